import numpy as np
import pytest

from panotrack_ros.core.features.rivals import do_dispute


def ring(count, radius, centre=(0, 0)):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.c_[np.cos(angles), np.sin(angles)] * radius + centre


def disputes(winners, rivals, are_veterans=True):
    is_winner = np.arange(len(winners) + len(rivals)) < len(winners)
    return do_dispute(np.r_[winners, rivals], is_winner, ~is_winner, is_winner | are_veterans)


@pytest.mark.parametrize(
    ("winners", "rivals", "expected"),
    [
        (ring(40, 25), ring(8, 90), True),
        (ring(8, 90), ring(40, 25), False),
        (ring(20, 25), ring(12, 25, (100, 0)), True),
        (ring(40, 25), ring(5, 90), False),
    ],
    ids=["round an object", "an object in the room", "two compact groups", "too few"],
)
def test_only_a_group_all_over_the_view_is_surely_the_room(winners, rivals, expected):
    assert disputes(winners, rivals) == expected


def test_newcomers_cannot_dispute():
    assert not disputes(ring(20, 25), ring(12, 25, (100, 0)), are_veterans=False)
