import numpy as np
import pytest
from support import SMALL

from panotrack_ros.core.motion import Motion
from panotrack_ros.core.sensing.camera import Optics
from panotrack_ros.core.sensing.packet import Packet
from panotrack_ros.core.sensing.view import pyramid
from panotrack_ros.core.tracking.alignment import Fit
from panotrack_ros.core.tracking.judging import Judge
from panotrack_ros.core.tracking.rest import Rest, may_have_stopped


def packet(begin=0, signal=400):
    return Packet(begin + 500, begin, begin + 1000, np.zeros((5, 400), np.float32), 1.0, signal)


def fit(contrast=0.5, significance=10.0):
    return Fit(np.zeros((7, 0)), np.zeros(3), np.eye(3), contrast, significance, 0.0)


@pytest.mark.parametrize(
    ("candidate", "signal", "from_rest", "after_miss", "accepted"),
    [
        (fit(significance=3.5), 400, False, False, True),
        (fit(significance=3.5), 400, False, True, False),
        (fit(significance=6), 10, False, False, False),
        (fit(contrast=0.1), 400, False, False, False),
        (fit(contrast=0.15), 400, False, False, True),
        (fit(contrast=0.15), 400, True, False, False),
    ],
)
def test_what_the_judge_accepts_after_a_good_fit(candidate, signal, from_rest, after_miss, accepted):
    judge = Judge()
    assert judge.accepts(fit(), packet(), False, False)
    assert judge.accepts(candidate, packet(signal=signal), from_rest, after_miss) == accepted


def test_a_marginal_fit_is_not_mapped():
    judge = Judge()
    assert judge.accepts(fit(), packet(), False, False) and judge.is_fit_to_map
    assert judge.accepts(fit(contrast=0.15), packet(), False, False) and not judge.is_fit_to_map


def test_rest_ends_with_one_clear_fit_or_two_weak_ones():
    rest = Rest(pyramid(Optics(SMALL), 130))
    assert [rest.is_ended_by(packet(begin), fit(significance=5)) for begin in (0, 10**6, 1_010_000)] == [0, 0, 1]
    assert rest.is_ended_by(packet(5 * 10**6), fit(significance=9))


@pytest.mark.parametrize(
    ("speed", "deviation", "significance", "stopped"),
    [(0.05, 0.002, 20, True), (0.5, 0.002, 20, False), (0.5, 0.002, 5, True), (0.05, 0.03, 20, False)],
)
def test_only_a_slow_and_certain_camera_may_have_stopped(speed, deviation, significance, stopped):
    motion = Motion.begin(0, np.eye(3), np.array([speed, 0, 0]), deviation)
    assert may_have_stopped(motion, significance, 200) == stopped
