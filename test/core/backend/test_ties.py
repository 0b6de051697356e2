"""Moving a stretch of keyframes that a loss has cut off, before it is tied to the old landmarks."""

import numpy as np
from scipy.spatial.transform import Rotation

from panotrack_ros.core.backend.ties import _bend
from panotrack_ros.core.features.landmarks import Observation
from panotrack_ros.core.smoothing.window import LEVER, Keyframe, Window

OLD, NEW = 0, 1


def cut_off_window():
    """Keyframes 0 and 1 see the old landmark. After a gap, 2 to 4 see the new one."""
    random = np.random.default_rng(0)
    window = Window(np.zeros(13), Keyframe.table(5))
    window.calibration[LEVER + 2] = 0.05
    window.keyframes["rotation"] = Rotation.random(5, random_state=1).as_matrix()
    window.keyframes["pivot"] = random.normal(0, 0.1, (5, 3))
    window.keyframes["turn"] = np.eye(3)
    window.keyframes["covariance"][2] = np.eye(3)
    window.observations = Observation.table(5)
    window.observations["keyframe"] = range(5)
    window.observations["landmark"] = OLD, OLD, NEW, NEW, NEW
    window.landmarks["direction"][:2] = window.landmarks["bearing"][:2] = (0, 0, 1), (0.6, 0, 0.8)
    window.landmarks["anchor"][:2] = window.positions[[0, 2]]
    window.landmarks["inverse_depth"] = 1
    return window


def seen_rays(window):
    landmarks = window.landmarks[window.observations["landmark"]]
    in_world = landmarks["direction"] + landmarks["anchor"] - window.positions
    return (in_world[:, None] @ window.keyframes["rotation"])[:, 0]


def test_a_stretch_turns_by_any_angle_and_still_sees_its_landmarks_where_it_did():
    window = cut_off_window()
    before = window.copy()
    turn = np.array([1.0, 2.0, -1.0])
    step = np.array([0.1, 0, 0])
    _bend(window, np.array([OLD]), turn, step)
    expected = Rotation.from_rotvec(turn).as_matrix() @ before.keyframes["rotation"][-1]
    np.testing.assert_allclose(window.keyframes["rotation"][-1], expected, atol=1e-9)
    np.testing.assert_allclose(window.keyframes["pivot"][-1], before.keyframes["pivot"][-1] + step)
    np.testing.assert_allclose(seen_rays(window), seen_rays(before), atol=1e-9)
    np.testing.assert_allclose(window.landmarks["bearing"][:2], window.landmarks["direction"][:2])
