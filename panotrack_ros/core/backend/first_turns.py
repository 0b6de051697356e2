"""Revises the first turns of a frame. The front end knew no depths then, and took all parallax for a turn."""

import itertools

import numpy as np

from ..features.following import Viewpoint
from ..numeric.compiled import Array
from ..numeric.geometry import angle_between, rotation_vector, turned
from ..smoothing.window import Window

# The frame is tied to its first pose while the window has this many keyframes. Later ones say little about that time.
TYING_KEYFRAMES = range(3, 9)
# The parallax before the first keyframe is extrapolated from that up to this keyframe.
_BASE = 2


def revisions(window: Window) -> Array:
    """For each keyframe, its time and the rotation vector that leads from the front end's odometry to it."""
    keyframes = window.keyframes
    odometry = itertools.accumulate(keyframes["turn"], np.matmul)
    turns = [rotation_vector(solved @ own.T) for solved, own in zip(keyframes["rotation"], odometry, strict=True)]
    return np.column_stack([keyframes["t"], turns])


def tie_to_first_pose(window: Window) -> None:
    """No landmark was seen before the first keyframe, so that turn is taken to be as wrong as the next ones."""
    turns = window.keyframes["turn"]
    before = angle_between(turns[0], np.eye(3))
    after = sum(angle_between(turn, np.eye(3)) for turn in turns[1 : _BASE + 1])
    first, later = revisions(window)[[0, _BASE], 1:]
    turn = turned(np.eye(3), (later - first) * before / max(after, before, 1e-6) - first, 1.0)
    rotation, position, lens = window.viewpoint()
    window.move_to(Viewpoint(turn @ rotation, turn @ position, lens))
