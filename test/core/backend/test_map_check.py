"""When the pose passes from the first map to the smoother."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from panotrack_ros import Settings
from panotrack_ros.core.backend.map_check import MapCheck
from panotrack_ros.core.sensing.camera import Camera, Optics
from panotrack_ros.core.smoothing.smoother import Smoother

WIDE = Optics(Camera(240, 180, 200, 200, 120, 90))
NARROW = Optics(Camera(240, 180, 900, 900, 120, 90))


def weight(step=(0, 0, 0), sigma=0.01, apart_deg=0.0, optics=WIDE):
    """For a camera that is a `step` from the map's centre, give or take `sigma`. Both are in depths."""
    smoother = Smoother(optics, Settings())
    smoother.append(0, np.eye(3), np.zeros(3), np.zeros((3, 3)))
    smoother.window.keyframes["pivot"] = step
    smoother.covariance = np.diag(np.r_[[math.radians(0.1) ** 2] * 3, np.full(len(smoother.covariance) - 3, sigma**2)])
    check = MapCheck()
    check.add(smoother, Rotation.from_euler("y", apart_deg, degrees=True).as_matrix(), optics, False, np.zeros(3))
    return check.smoother_weight


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ({}, 0),
        ({"step": (0.004, 0, 0), "apart_deg": 0.2}, 0),
        ({"step": (0.004, 0, 0), "sigma": 0.0003}, 1),
        ({"step": (0.015, 0, 0)}, 1),
        ({"step": (0, 0, 0.015)}, 1),
        ({"step": (0, 0, 0.015), "optics": NARROW}, 0),
        ({"apart_deg": 2}, 1),
    ],
)
def test_the_smoother_leads_after_a_step_that_is_clear_or_large_or_a_disagreement(case, expected):
    assert weight(**case) == expected
