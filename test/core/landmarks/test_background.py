import copy

import numpy as np
import pytest

from panotrack_ros.core.landmarks import background
from panotrack_ros.core.landmarks.pose_filter import Solution
from panotrack_ros.core.landmarks.verdict import Dispute, Verdict

RADIUS = 150


def ring(count, radius, centre=(0, 0)):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.c_[np.cos(angles), np.sin(angles)] * radius + centre


def choose(first, second, is_second_old=True):
    """Two groups of landmarks, each of which has a pose that the other misses by far."""
    group = np.r_[np.zeros(len(first)), np.ones(len(second))]

    def solve(votes):
        winner = float(votes[group == 1].sum() > votes[group == 0].sum())
        return Solution(winner, np.where(group == winner, 1.0, 100.0), None, None)

    everyone = np.ones(len(group), bool)
    voters = background.Voters(np.ones(len(group)), np.r_[first, second], everyone, (group == 0) | is_second_old)
    return background.choose(solve, voters, RADIUS, dissent=0.9)


@pytest.mark.parametrize(("on_object", "in_room"), [(40, 8), (8, 40)])
def test_the_room_is_the_group_that_lies_round_the_other(on_object, in_room):
    choice = choose(ring(on_object, 25), ring(in_room, 90))
    assert (choice.is_clear, choice.solution.placement, choice.others.sum()) == (True, 1, on_object)


def test_two_compact_groups_are_undecided_unless_one_is_new():
    groups = ring(20, 25), ring(12, 25, (100, 0))
    assert not choose(*groups).is_clear
    assert choose(*groups, is_second_old=False).is_clear


def test_a_dispute_withholds_poses_and_then_gives_up_unless_the_groups_agree_again():
    dispute, both = Dispute(), np.arange(10)
    dispute.note(both, both[:6], is_clear=False)
    assert dispute.verdict(True, 0.03) is Verdict.AMBIGUOUS
    mended = copy.deepcopy(dispute)
    dispute.note(both[:0], both[:6], is_clear=True)
    assert dispute.verdict(True, 1.0) is Verdict.REFUTED
    mended.note(both[:0], both, is_clear=True)
    assert mended.verdict(True, 0.03) is Verdict.SOUND
