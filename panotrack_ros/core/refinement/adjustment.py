"""One bundle over the whole run, with far more keyframes and landmarks than the slow tier can afford."""

import copy
import functools
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from ..compiled import Array, f32
from ..landmarks.scene import (
    ACROSS,
    ANCHOR,
    DIRECTION,
    INVERSE_DEPTH,
    POINT_SIZE,
    SIGHTING_SIZE,
    Keyframe,
    Placement,
    Scene,
)
from ..landmarks.sightings import cross_rows, directions_of
from ..structure.bundle import OUTLIER, Bundle
from ..structure.estimator import Estimator
from ..structure.history import Past, joined

_MOST_KEYFRAMES, _MOST_LANDMARKS = 150, 4000  # a step then takes under a second and 100 MB
STEPS = (100.0, 20.0, 5.0, *(OUTLIER,) * 7)  # outlier thresholds; old frames are far off at first


class WholeScene(Scene):
    """Its keyframes' slots are their indices, and its landmarks are in the order of `serials`."""

    def __init__(self, live: Scene, serials: Array, keyframes: int) -> None:
        super().__init__(live.lens)
        self.lever, self.nearness, self.serials = live.lever, live.nearness, serials
        self.points, self.seen_by = np.zeros((len(serials), POINT_SIZE)), np.ones(len(serials), np.int64)
        self.sightings = np.zeros((len(serials), keyframes, SIGHTING_SIZE), f32)
        self.seen = np.zeros((len(serials), keyframes), bool)

    def seen_in_each(self, ids: Array, slots: Array) -> Array:
        return self.seen

    def turn(self, rotation: Array) -> None:
        """Take the landmarks into another world frame."""
        self.points[:, :INVERSE_DEPTH] = (self.points[:, :INVERSE_DEPTH].reshape(-1, 3) @ rotation.T).reshape(
            len(self.points), -1
        )

    def find(self, frame: Past) -> tuple[Array, Array]:
        """The indices and sightings of those of a frame's landmarks that the scene holds."""
        ids = np.searchsorted(self.serials, frame.serials).clip(max=len(self.serials) - 1)
        known = self.serials[ids] == frame.serials
        return ids[known], frame.sightings[known]


def adjust(estimator: Estimator, frames: list[Past], may_translate: bool, report: Callable[[], None]) -> Bundle | None:
    """Its scene is a `WholeScene`. None where too little was seen."""
    chosen = _keyframes_among(frames)
    serials, counts = np.unique(np.concatenate([frame.serials for frame in chosen]), return_counts=True)
    kept = np.argsort(-counts, kind="stable")[: min(_MOST_LANDMARKS, int((counts > 1).sum()))]
    if len(chosen) < 3 or not len(kept):
        return None
    live, old = estimator.scene, estimator.keyframes.bundle
    scene = WholeScene(live, np.sort(serials[kept]), len(chosen))
    depths = dict(zip(live.serials[live.is_alive], live.points[live.is_alive, INVERSE_DEPTH], strict=True))
    for slot, (frame, pose) in enumerate(zip(chosen, _first_guesses(chosen, frames, live), strict=True)):
        ids, sightings = scene.find(frame)
        new = ~scene.seen[ids].any(1)
        directions = directions_of(sightings[new], scene.lens, pose.rotation)
        across = cross_rows(pose.rotation[:, 1], directions)
        scene.points[ids[new], DIRECTION : DIRECTION + 3], scene.points[ids[new], ANCHOR : ANCHOR + 3] = (
            directions,
            pose.position,
        )
        scene.points[ids[new], ACROSS : ACROSS + 3] = across / np.linalg.norm(across, axis=1, keepdims=True)
        scene.seen[ids, slot], scene.sightings[ids, slot] = True, sightings
        nothing = np.zeros(0)
        scene.keyframes.append(
            Keyframe(frame.t, slot, *pose, nothing, nothing, nothing, estimator.follower.optics, frame.odometry)
        )
    scene.points[:, INVERSE_DEPTH] = [depths.get(serial, live.nearness) for serial in scene.serials]
    bundle = Bundle(scene, False, may_translate and estimator.keyframes.translates)
    bundle.hypotheses, bundle.travel = copy.copy(old.hypotheses), copy.copy(old.travel)
    bundle.gyro.adopt(old.gyro.calibration, {frame.t: frame.span for frame in chosen})
    for count, outlier in enumerate(STEPS):
        bundle.step(outlier, learn=count >= 3)
        report()
    return bundle


def _keyframes_among(frames: list[Past]) -> list[Past]:
    """Evenly spread, but with each frame that ties old landmarks to new ones: where a loop closed, or after a loss."""
    last_seen: dict[int, int] = {}
    ties, stride = [], max(len(frames) / _MOST_KEYFRAMES, 1)
    for index, frame in enumerate(frames):
        serials = frame.serials.tolist()
        ties.append(sum(index - last_seen.get(serial, index) > 30 * stride for serial in serials))
        last_seen |= dict.fromkeys(serials, index)
    edges = np.unique(np.r_[0, np.arange(1, len(frames), stride).astype(int), len(frames)])
    ends = [
        begin + int(np.argmax([100 * (ties[k] >= 5) + len(frames[k].serials) / 10 + k / 2 for k in range(begin, end)]))
        for begin, end in pairwise(edges)
    ]
    return [functools.reduce(joined, frames[begin + 1 : end + 1]) for begin, end in pairwise([-1, *ends])]


def _first_guesses(chosen: list[Past], frames: list[Past], live: Scene) -> list[Placement]:
    """Correct each as the slow tier has since corrected the keyframes round it."""
    then = {frame.t: frame.pose.rotation for frame in frames}
    known = [keyframe for keyframe in live.keyframes if keyframe.t in then]
    if len(known) < 2:
        return [frame.pose for frame in chosen]
    times, wanted = np.array([keyframe.t for keyframe in known]), np.array([frame.t for frame in chosen])
    corrections = Slerp(times, Rotation.from_matrix([keyframe.rotation @ then[keyframe.t].T for keyframe in known]))
    rotations = corrections(wanted.clip(times[0], times[-1])).as_matrix() @ [frame.pose.rotation for frame in chosen]
    pivots = np.array([keyframe.position - keyframe.rotation @ live.lever for keyframe in known])
    positions = np.stack([np.interp(wanted, times, column) for column in pivots.T], 1) + rotations @ live.lever
    # Before the oldest keyframe that is left, only the estimates of the time are known.
    return [
        Placement(rotation, position if frame.t >= times[0] else frame.pose.position)
        for frame, rotation, position in zip(chosen, rotations, positions, strict=True)
    ]
