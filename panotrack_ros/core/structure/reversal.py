"""Tries the scene inside out.

A camera that moves to the left before near things on a far wall sees almost what one sees that moves to the right
before far things in a near wall. The first faint parallax picks one of the two, and no small step leads to the other.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..geometry import turned
from ..landmarks.scene import ACROSS, ANCHOR, DIRECTION, INVERSE_DEPTH, Scene
from ..landmarks.sightings import cross_rows
from .bundle import OUTLIER, Bundle, Fitted

_STEPS = (30.0, 5.0, OUTLIER, OUTLIER)  # outlier thresholds; the reflection is rough at first
_GROWTH = 1.25  # of the count of keyframes between two trials, so that all trials cost a few times the last
_FIRST_TRIAL = 2
_DECISIVE, _FEWEST_TO_DECIDE = 150.0, 12  # a trial that loses by this much, after so many keyframes, is the last
_FORWARD_ODDS, _CLEAR_LEVER = 10.0, 0.02  # log-odds, depths: a camera usually sits before the point it turns about
_RELUCTANCE, _MARGIN = 15.0, 0.03  # log-odds, and a share of the cost, so that the scene does not flip to and fro


class _State(NamedTuple):
    points: Array
    poses: list[tuple[Array, Array]]
    lens: Array
    lever: Array
    nearness: float
    fitted: Fitted


class Reversal:
    def __init__(self, scene: Scene, bundle: Bundle) -> None:
        self._scene, self._bundle = scene, bundle
        self._count, self._next_trial = 0, float(_FIRST_TRIAL)

    def try_if_due(self) -> bool:
        """Call after each keyframe while the camera translates. Returns whether the scene was reversed."""
        self._count += 1
        if self._count < self._next_trial:
            return False
        self._next_trial = self._count * _GROWTH + 1
        self._bundle.step()
        cost, straight = self._cost(), self._saved()
        _reflect(self._scene)
        reversed_cost, inside_out = self._settled(), self._saved()
        self._restore(straight)
        if reversed_cost > cost + _DECISIVE and self._count > _FEWEST_TO_DECIDE:
            self._next_trial = math.inf
        # The trial may have gained only by its further steps, so the scene as it was gets those too.
        if reversed_cost > cost - _RELUCTANCE or reversed_cost > (1 - _MARGIN) * self._settled() - _RELUCTANCE:
            return False
        self._restore(inside_out)
        return True

    def _settled(self) -> float:
        for outlier in _STEPS:
            self._bundle.step(outlier)
        return self._cost()

    def _saved(self) -> _State:
        scene, bundle = self._scene, self._bundle
        poses = [(keyframe.rotation, keyframe.position) for keyframe in scene.keyframes]
        return _State(scene.points.copy(), poses, scene.lens, scene.lever, scene.nearness, bundle.fitted())

    def _restore(self, state: _State) -> None:
        scene = self._scene
        scene.points[:], poses, scene.lens, scene.lever, scene.nearness, fitted = state
        for keyframe, pose in zip(scene.keyframes, poses, strict=True):
            keyframe.rotation, keyframe.position = pose
        self._bundle.restore(fitted)

    def _cost(self) -> float:
        return self._bundle.cost - _FORWARD_ODDS * math.tanh(self._scene.lever[2] / self._scene.scale / _CLEAR_LEVER)


def _reflect(scene: Scene) -> None:
    """Reverse all sideways travel and the order of depths, and turn each keyframe so that its image stays."""
    keyframes, waiting = scene.keyframes, scene.seen_by != 0
    position, turn, before = keyframes[0].position, np.zeros(3), keyframes[0].position
    for keyframe in keyframes:
        axis, step, before = keyframe.rotation[:, 2], keyframe.position - before, keyframe.position
        reflected = 2 * (axis @ step) * axis - step
        position, turn = position + reflected, turn + scene.nearness * cross_rows(reflected - step, axis)
        rotation, ids = turned(np.eye(3), turn, 1.0), scene.seen_in(keyframe)
        ids = ids[waiting[ids]]
        waiting[ids] = False
        rays = scene.rays_from(keyframe.position, ids) @ rotation.T
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        across = cross_rows(cross_rows(rays, scene.points[ids, ACROSS : ACROSS + 3] @ rotation.T), rays)
        scene.points[ids, ACROSS : ACROSS + 3] = across / np.linalg.norm(across, axis=1, keepdims=True)
        scene.points[ids, DIRECTION : DIRECTION + 3], scene.points[ids, ANCHOR : ANCHOR + 3] = rays, position
        scene.points[ids, INVERSE_DEPTH] = 2 * scene.nearness - scene.points[ids, INVERSE_DEPTH]
        keyframe.rotation, keyframe.position = rotation @ keyframe.rotation, position
    scene.lever = -scene.lever
