"""Weighs "the camera slides" against "the camera turns" while a window is young.

The front end can only call a first motion a turn. From there the solver may settle on a turn and a step ahead, and the
landmarks that would refute that are soon dropped. So it is also begun from a camera that has not turned at all. What
it finds then revises the first turns.
"""

import itertools
from dataclasses import replace

import numpy as np

from ..features.following import Viewpoint
from ..numeric.compiled import Array
from ..numeric.geometry import angle_between, rotation_vector, turned
from .smoother import COVARIANCE_FACTOR, Smoother
from .window import GYRO, RELIEF, Window

FEWEST_KEYFRAMES = 3
"""Fewer say too little about the depths to tell a turn from a slide."""
# The slide is tried while the window has this many keyframes.
_KEYFRAMES = range(FEWEST_KEYFRAMES, 9)
# It takes one step with each of these widths of the robust kernel.
_ROBUST_WIDTHS = 100.0, 30.0, 4.0, 4.0, 4.0
# Its travel has at least these standard deviations, in depths.
_LEAST_SPREADS = np.array([0.0, 0.1, 0.0])
# It must lower the cost by this much, since its wider prior costs nothing and a patch's errors repeat.
_CLEAR = 120.0


def better_of_turn_and_slide(smoother: Smoother) -> Smoother:
    window = smoother.window
    if len(window.keyframes) not in _KEYFRAMES or window.sees_saved_landmarks or not smoother.travel.is_free:
        return smoother
    rival = smoother.copy()
    rival.travel = replace(rival.travel, variances=np.maximum(rival.travel.variances, _LEAST_SPREADS**2))
    _take_as_slide(rival.window)
    for outlier in _ROBUST_WIDTHS:
        rival.step(outlier=outlier)
    return rival if rival.cost < smoother.cost - _CLEAR else smoother


def revisions(window: Window) -> Array:
    """For each keyframe, its time and the rotation vector that leads from the front end's odometry to it."""
    keyframes = window.keyframes
    odometry = itertools.accumulate(keyframes["turn"], np.matmul)
    turns = [rotation_vector(solved @ own.T) for solved, own in zip(keyframes["rotation"], odometry, strict=True)]
    return np.column_stack([keyframes["t"], turns])


def tie_to_first_pose(smoother: Smoother) -> None:
    """No landmark was seen before the first keyframe, so that turn is taken to be as wrong as the next ones.

    Their revision counts as far as it stands out from the smoother's own uncertainty.
    """
    window = smoother.window
    if len(window.keyframes) not in _KEYFRAMES:
        return
    before, *after = (angle_between(turn, np.eye(3)) for turn in window.keyframes["turn"][:FEWEST_KEYFRAMES])
    first, later = revisions(window)[[0, FEWEST_KEYFRAMES - 1], 1:]
    revision = later - first
    revision *= revision @ revision / (revision @ revision + COVARIANCE_FACTOR * smoother.angle_covariance.trace())
    turn = turned(np.eye(3), revision * before / max(sum(after), before, 1e-6) - first, 1.0)
    rotation, position, lens = window.viewpoint()
    window.move_to(Viewpoint(turn @ rotation, turn @ position, lens))


def _take_as_slide(window: Window) -> None:
    """Replace each turn by the sideways step that moves the image most like it."""
    keyframes = window.keyframes
    rotations = keyframes["rotation"].copy()
    positions = window.positions
    axis = rotations[0, :, 2]
    steps = positions - positions[0] + (rotations[:, :, 2] - axis) / window.inverse_depth
    keyframes["pivot"] = keyframes["pivot"][0] + steps - np.outer(steps @ axis, axis)
    keyframes["rotation"] = rotations[0]
    window.calibration[RELIEF:GYRO] = 0
    ids, _ = window.carry_landmarks(rotations, positions)
    window.landmarks["inverse_depth"][ids] = window.inverse_depth
