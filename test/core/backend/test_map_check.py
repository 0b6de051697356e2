"""When the pose passes from the first map to the smoother."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from panotrack_ros import Settings
from panotrack_ros.core.backend.map_check import MapCheck
from panotrack_ros.core.seam import DrawnMap
from panotrack_ros.core.sensing.camera import Camera, Optics
from panotrack_ros.core.smoothing.priors import usual_step_variance
from panotrack_ros.core.smoothing.smoother import COVARIANCE_FACTOR, Smoother
from panotrack_ros.core.smoothing.window import ANGLE, PIVOT, POSE_SIZE

OPTICS = Optics(Camera(240, 180, 200, 200, 120, 90))
FIRST_MAP = DrawnMap(None, OPTICS, 0, 0, np.eye(3), centre=np.zeros(3))
SECONDS = 2


def checked(step=(0, 0, 0), sigma=0.001, apart_deg=0.0, images=40, check=None, has_gyro=False):
    """For a camera that is a `step` from the map's centre, give or take `sigma`. Both are in depths."""
    smoother = Smoother(OPTICS, Settings())
    smoother.append(SECONDS * 1_000_000, np.eye(3), np.zeros((3, 3)))
    smoother.window.keyframes["pivot"] = step
    variances = np.zeros(len(smoother.covariance))
    variances[ANGLE:PIVOT] = math.radians(0.1) ** 2
    variances[PIVOT:POSE_SIZE] = sigma**2
    smoother.covariance = np.diag(variances)
    check = check or MapCheck()
    for _ in range(images):
        check.add(smoother, FIRST_MAP, Rotation.from_euler("y", apart_deg, degrees=True).as_matrix(), has_gyro)
    return check


@pytest.mark.parametrize("case", [{}, {"step": (0.003, 0, 0), "apart_deg": 0.2}])
@pytest.mark.parametrize("has_gyro", [False, True])
def test_the_map_leads_while_the_camera_only_turns(case, has_gyro):
    assert checked(**case, has_gyro=has_gyro).is_confirmed


@pytest.mark.parametrize(
    "case",
    [{"step": (0.004, 0, 0), "sigma": 0.0002}, {"step": (0.015, 0, 0)}, {"step": (0, 0, 0.015)}, {"apart_deg": 2}],
)
def test_the_smoother_leads_soon_after_a_clear_step_or_a_disagreement(case):
    assert checked(**case, images=3, check=checked(images=5)).smoother_weight == 1


def test_the_odds_change_by_the_bayes_factor():
    step = 0.005, -0.004, 0.003
    if_still = COVARIANCE_FACTOR * 0.001**2
    if_moving = if_still + usual_step_variance(SECONDS, 0)
    factor = multivariate_normal.pdf(step, cov=np.eye(3) * if_moving, mean=[0] * 3)
    factor /= multivariate_normal.pdf(step, cov=np.eye(3) * if_still, mean=[0] * 3)
    prior = checked(sigma=1e3).smoother_weight
    posterior = checked(step).smoother_weight
    assert posterior / (1 - posterior) == pytest.approx(factor * prior / (1 - prior), rel=1e-3)


def test_a_camera_that_passes_its_first_place_is_not_taken_for_one_that_never_left():
    assert checked(images=10, check=checked((0.02, 0, 0))).is_refuted


def test_what_a_faulty_gyro_said_against_the_map_is_forgotten():
    assert checked(check=checked((0.05, 0, 0), has_gyro=True)).is_confirmed
