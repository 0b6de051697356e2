import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from panotrack_ros.core.frontend.bridge import MeasuredPose, bridge
from panotrack_ros.core.frontend.start import Placed
from panotrack_ros.core.sensing.packet import Packet

FOOTHOLD = MeasuredPose(1_000_000, Rotation.from_euler("x", 0.7).as_matrix(), np.array([0.0, 1, 0]))


def bridged(milliseconds, rate):
    t = FOOTHOLD.t + 1000 * milliseconds
    first = Placed(Packet(t, t, t, np.zeros((6, 0)), 1.0, 0.0), np.eye(3), np.array(rate, float))
    return bridge(FOOTHOLD, first, 200)


def test_a_steady_acceleration_is_bridged_exactly_and_a_longer_time_less_surely():
    rotation, variance = bridged(50, (0, 1.4, 0))
    assert Rotation.from_matrix(FOOTHOLD.rotation.T @ rotation).as_rotvec() == pytest.approx((0, 0.06, 0))
    assert bridged(200, (0, 1.4, 0))[1] > 10 * variance


@pytest.mark.parametrize(("milliseconds", "rate"), [(2, (0, -1, 0)), (600, (0, 1, 0))])
def test_another_motion_or_a_long_time_is_not(milliseconds, rate):
    assert bridged(milliseconds, rate) is None
