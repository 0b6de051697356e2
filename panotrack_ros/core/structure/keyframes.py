"""Grows the scene: adds keyframes and landmarks, closes loops, and adjusts everything after each keyframe."""

import numpy as np

from ..compiled import Array, f32
from ..geometry import angle_between
from ..landmarks import patches
from ..landmarks.following import FEWEST, Followed, LandmarkFollower
from ..landmarks.frames import Frame
from ..landmarks.scene import DEPTH_SPREAD, DEPTH_VARIANCE, INVERSE_DEPTH, Keyframe, Odometry, Placement, Scene
from ..landmarks.sightings import new_landmarks
from ..sensing.packet import DELAY, WEIGHT
from ..settings import Settings
from .bundle import Bundle
from .reversal import Reversal

YOUNG = 24  # keyframes, up to which a step is cheap and the estimate still changes much
_SHORTEST_SPAN, _USUAL_SPAN = 60_000, 150_000  # microseconds between keyframes
_TURN = 0.2  # of the view's radius, after which the shortest span will do
_MOST_KEPT_EVENTS = 12_000  # of a keyframe, for redrawing the map
# Cells between new landmarks, and how many in view are then enough. The closer spacing serves a sparse scene.
_SPACINGS = ((22.0, 60), (11.0, 40))
_FAINTEST = 0.04  # a corner's score; a few stray events give less
_MOVER_MARGIN = 28  # cells round a moving patch in which no landmark is made
_LOOP_STEPS = (1e3, 30.0, 5.0, 2.5)  # outlier thresholds, from none at all, since the loop's sightings are far off
_CALM_STEPS = 3  # keyframes between two adjustments while all is calm, and between two fits of the prior
_LOOP_GAP = 2.0  # cells; a smaller correction needs no such steps


class Keyframes:
    def __init__(self, scene: Scene, follower: LandmarkFollower, settings: Settings) -> None:
        self._scene, self._follower = scene, follower
        self.bundle = Bundle(scene, settings.self_calibrate, settings.translation)
        self._reversal = Reversal(scene, self.bundle)
        self.count = self.loops_closed = self.upheavals = 0
        self.translates = False
        """Whether the camera is known to translate."""
        self.learns_travel = True
        self.newborn = np.zeros(0, int)
        self._inherited_variance = 0.0

    @property
    def variance(self) -> float:
        """Of the newest keyframe's orientation in the world."""
        return self._inherited_variance + float(self.bundle.variances[1])

    def is_due(self, t: int, rotation: Array) -> bool:
        if not (keyframes := self._scene.keyframes):
            return True
        has_turned = angle_between(keyframes[-1].rotation, rotation) > _TURN * self._follower.optics.radius
        return t - keyframes[-1].t >= (_SHORTEST_SPAN if has_turned or len(keyframes) < YOUNG / 2 else _USUAL_SPAN)

    def add(self, frame: Frame, followed: Followed, odometry: Odometry, local: Array) -> Placement:
        """Returns the frame's pose after the adjustment. `local` marks the landmarks that were looked for."""
        scene, follower = self._scene, self._follower
        is_calm = frame.is_calm
        stride = -(-frame.events.shape[1] // _MOST_KEPT_EVENTS) or 1
        events = np.array(frame.events[:, ::stride], f32, order="C")
        events[WEIGHT] *= stride
        events[DELAY] = 0
        movers = follower.movers.directions.copy()
        keyframe = Keyframe(
            frame.t, scene.free_slot, *followed.pose, events, frame.sweep, movers, frame.optics, odometry
        )
        scene.keyframes.append(keyframe)
        scene.note(keyframe.slot, followed.ids, followed.sightings)
        if self.bundle.gyro.calibration:
            self.bundle.gyro.set_caution(scene.keyframes, self.count, self.translates)
        self.bundle.gyro.note(scene.keyframes)
        self.count += 1
        closes_loop, remote = False, ~local
        remote[followed.ids] = False
        knows_the_view = is_calm and (~local[followed.ids]).sum() >= 2 * FEWEST
        if not knows_the_view and (loop := follower.recognise(frame, followed.pose, remote)):
            scene.note(keyframe.slot, loop.ids, loop.sightings)
            follower.in_view = follower.followed = np.r_[followed.ids, loop.ids]
            closes_loop = angle_between(loop.correction, np.eye(3)) > _LOOP_GAP * frame.view.cell
        else:
            self._add_landmarks(frame, keyframe, followed.taken)
        is_settled = len(scene.keyframes) >= YOUNG and not self.translates and not len(movers)
        spacing = (_CALM_STEPS if is_calm else 1) * (2 if is_settled else 1)
        if len(scene.keyframes) > 1 and (closes_loop or self.count % spacing == 0):
            self._adjust(keyframe, closes_loop, is_calm)
        oldest = scene.keyframes[0]
        if dropped := scene.thin(frame.optics.radius):
            self.bundle.gyro.drop(dropped, next(other for other in scene.keyframes if other.t > dropped.t))
        if dropped is oldest:
            self._inherited_variance += float(self.bundle.variances[0])
        return Placement(keyframe.rotation, keyframe.position)

    def _add_landmarks(self, frame: Frame, keyframe: Keyframe, taken: Array) -> None:
        scene, follower, corners = self._scene, self._follower, taken
        usable = follower.usable.copy() if len(follower.movers.cells) else follower.usable
        for column, row in np.maximum(follower.movers.cells - _MOVER_MARGIN, 0).astype(int):
            usable[row : row + 2 * _MOVER_MARGIN, column : column + 2 * _MOVER_MARGIN] = False
        for spacing, most in _SPACINGS:
            if (wanted := most - len(corners)) > 0:
                more = patches.detect(frame.image, usable, np.ascontiguousarray(corners), spacing, _FAINTEST, wanted)
                corners = np.concatenate([corners, more])
        points, templates, sightings = new_landmarks(
            frame.image, np.ascontiguousarray(corners[len(taken) :]), keyframe.rotation, keyframe.position,
            scene.lens, frame.optics.lens, frame.view.grid,
        )  # fmt: skip
        points[:, INVERSE_DEPTH], points[:, DEPTH_VARIANCE] = scene.nearness_of(follower.in_view), DEPTH_SPREAD**2
        self.newborn = scene.add_landmarks(points, templates, frame.t)
        scene.note(keyframe.slot, self.newborn, sightings)
        follower.followed = np.r_[follower.followed, self.newborn]

    def _adjust(self, newest: Keyframe, closes_loop: bool, is_calm: bool) -> None:
        scene, pivot = self._scene, self._follower.filter
        self.loops_closed += closes_loop
        self.upheavals += closes_loop
        if not self.learns_travel:  # or a growing nearness would widen it again
            self.bundle.travel.calm(scene.scale)
        for outlier in _LOOP_STEPS if closes_loop else ():
            self.bundle.step(outlier)
        if len(scene.keyframes) < YOUNG and not is_calm:
            self.bundle.step()
        self.bundle.step(learn=self.learns_travel and (self.count % _CALM_STEPS == 0 or self.count <= 20))
        if self.translates and self._reversal.try_if_due():
            axis = newest.rotation[:, 2]
            pivot.state[3:] = 2 * (axis @ pivot.state[3:]) * axis - pivot.state[3:]
            self.upheavals += 1
        pivot.least_agility = self.bundle.travel.agility
        pivot.state[:3] = newest.position - newest.rotation @ scene.lever
