"""The slow tier's algorithm: predict a frame's pose, follow the landmarks, and now and then add a keyframe."""

import copy
import math

import numpy as np

from ..compiled import Array
from ..geometry import angle_between, orthonormal, turned
from ..landmarks.aperture import hidden_part
from ..landmarks.background import NARROW, spread
from ..landmarks.confirmation import CONFIRMING_SHARE, FAR, Evidence, is_striking
from ..landmarks.following import FEWEST, Followed, LandmarkFollower
from ..landmarks.frames import Clip, Frame, develop
from ..landmarks.pose_filter import Guess
from ..landmarks.scene import DIRECTION, PROBATION, Odometry, Placement, Scene
from ..landmarks.verdict import Verdict
from ..sensing.camera import Optics
from ..settings import Settings
from .bundle import Bundle
from .history import History, Past
from .keyframes import Keyframes
from .priors import TEMPER, Travel

_LEAST_SIGNAL = 700  # clustered events; with fewer, as a camera stops, patches match noise
# Cells by which the packet tracker may slip in a frame. While something moves, few landmarks may be left to mend it.
_SLIP, _WARY_SLIP = 2.0, 0.8
_KEYFRAME_DEVIATION = 0.15  # cells by which the last keyframe may be off from the landmarks round it
_ODOMETRY_DRIFT = 0.05  # radians of standard deviation after turning one radian
_LONGEST_STEP = 0.3  # seconds; after longer without a frame, the camera has rested
_BLIND_SHARE = 0.15  # of the visible motion, by which the camera may also have moved along an edge
_BLINDEST = math.radians(3)  # the standard deviation from that at which poses are withheld
_BRIEF_LOSS = 1.2  # seconds, in which a camera before a lone edge has seldom turned to another


class Estimator:
    def __init__(self, optics: Optics, settings: Settings) -> None:
        self.scene = Scene(optics.lens)
        self.follower = LandmarkFollower(self.scene, optics, settings.translation)
        self.keyframes = Keyframes(self.scene, self.follower, settings)
        self.pose, self.verdict = Placement(np.eye(3), np.zeros(3)), Verdict.SOUND
        self.hidden_part: Array | None = None
        """Projects a camera-frame turn on the axis that the view tells next to nothing about."""
        self._may_translate = settings.translation
        self.history: History | None = None
        self._frame: Frame | None = None
        self._odometry = Odometry(np.eye(3), 0.0)
        self.is_felt = False
        """Whether the gyro led to the last frame's pose."""
        self._frame_variance = self._blind_deviation = self._drift = 0.0
        self._seen_velocity = np.zeros(3)
        self.has_corners, self._tries = True, 0

    @property
    def variance(self) -> float:
        """Of the last frame's orientation in the world."""
        return (self.keyframes.variance + self._frame_variance) * (TEMPER if self.keyframes.translates else 1)

    def update(self, clip: Clip, rotation: Array) -> Frame:
        """`rotation` is the packet tracker's, for the first clip and for those after a loss."""
        follower = self.follower
        if clip.optics is not follower.optics:
            follower.use(clip.optics)
        frame, before = develop(clip, follower.view), self._frame
        seconds = (frame.t - before.t) * 1e-6 if before else 0.0
        if not self.has_corners and frame.has_travelled:
            self.hidden_part = hidden_part(frame, follower.usable, self.hidden_part is not None)
        resumes, felt = before is not None and (not clip.is_continuous or self._tries > 0), None
        if resumes:
            if self.history:
                self.history.is_broken = True
            self._tries = self._tries + 1 if clip.is_continuous else 1
            if not self._resume(frame, rotation, seconds):
                return frame
        else:
            felt = self._feel(before.t, frame.t) if before else None
            is_watched = self.hidden_part is None and clip.signal >= _LEAST_SIGNAL
            self._predict(before.apparent.T @ frame.apparent if before else rotation, seconds, is_watched)
        self._frame, self.is_felt = frame, felt is not None
        search = self.pose
        if felt is not None:
            self.pose, self._frame_variance = Placement(felt, search.position), self._drift**2
            search = self.pose if len(follower.movers.cells) else search
        if clip.signal < _LEAST_SIGNAL and not resumes:
            return frame
        if (
            self.hidden_part is None
            and self._blind_deviation > _SLIP * frame.view.cell
            and not (resumes or self.is_felt)
        ):
            if self._regain(frame):
                self._follow(frame, self.pose, seconds, resumes)
        elif self.hidden_part is None:
            self._follow(frame, search, seconds, resumes)
        elif not self.is_felt:
            self._abstain(frame, self.hidden_part, seconds if resumes else min(seconds, _LONGEST_STEP))
        return frame

    def _follow(self, frame: Frame, search: Placement, seconds: float, resumes: bool) -> None:
        follower, cell = self.follower, frame.view.cell
        if self.is_felt:
            guess = Guess(self.pose, math.hypot(self._drift, _KEYFRAME_DEVIATION * cell), None)
        else:
            slip = _WARY_SLIP if follower.movers.were_seen_lately(frame.t) else _SLIP
            guess = Guess(self.pose, slip * cell, self._parallax(self.pose.rotation))
        local = follower.local()
        # Calm frames are too far apart to form a chain, and a gyro may have bridged a gap in it.
        knows_all = frame.is_calm or (self.is_felt and self.variance < (_SLIP * cell) ** 2)
        knows_all |= len(follower.in_view) < 2 * FEWEST and follower.movers.were_seen_lately(
            frame.t
        )  # it may hide them
        followed = follower.follow(frame, search, guess, self.scene.is_alive if knows_all else local, seconds)
        self.pose, self._frame_variance, self.verdict = followed.pose, followed.variance, followed.verdict
        self.has_corners, self._blind_deviation = followed.corners >= FEWEST, 0.0
        self._seen_velocity = frame.sweep / frame.seconds
        if self.is_felt and self.verdict is Verdict.REFUTED:  # the gyro vouches for a fresh start
            follower.interrupt(self.pose)
            self.verdict, resumes = Verdict.SOUND, True
        if self.is_felt and len(follower.in_view) < FEWEST:
            local[:] = False
        if self.verdict is Verdict.SOUND and (resumes or self.keyframes.is_due(frame.t, self.pose.rotation)):
            self.pose, self._drift = self.keyframes.add(frame, followed, self._odometry, local), 0.0
        if self.history:
            self._remember(self.history, frame, followed)

    def _remember(self, history: History, frame: Frame, followed: Followed) -> None:
        if self.verdict is not Verdict.SOUND:
            history.is_broken |= not self.is_felt
            return
        scene, ids, sightings = self.scene, followed.ids, followed.sightings
        if scene.keyframes[-1].t == frame.t:  # with its new landmarks, and those of a loop
            ids = scene.seen_in(scene.keyframes[-1])
            sightings = scene.sightings[ids, scene.keyframes[-1].slot]
        span = self.keyframes.bundle.gyro.span(history.frames[-1].t, frame.t) if history.frames else None
        movers, agility = (
            self.follower.movers.directions @ self.pose.rotation,
            self.follower.filter.agility * scene.nearness**2,
        )
        history.add(
            Past(
                frame.t,
                self.pose,
                frame.apparent,
                self._odometry,
                scene.serials[ids],
                sightings,
                movers,
                agility,
                span,
                True,
            )
        )

    def _feel(self, begin: int, end: int) -> Array | None:
        """The rotation that the gyro leads to."""
        gyro = self.keyframes.bundle.gyro
        if not (span := gyro.span(begin, end)):
            self._drift = math.sqrt(self._frame_variance)
            return None
        self._drift += gyro.drift(span)
        return orthonormal(self.pose.rotation @ span.rotation)

    def stop_translating(self, bundle: Bundle) -> None:
        """Adopt what `Bundle.turning_only` gave."""
        turning, self.keyframes.bundle.gyro.calibration = bundle.scene, bundle.gyro.calibration
        scene, travel, old = self.scene, self.keyframes.bundle.travel, self.scene.keyframes[-1]
        scene.points[:], scene.keyframes, scene.lever = turning.points, turning.keyframes, turning.lever
        correction = scene.keyframes[-1].rotation @ old.rotation.T
        self.pose = Placement(orthonormal(correction @ self.pose.rotation), np.zeros(3))
        self.follower.movers.turn(correction)
        travel.calm(scene.scale)
        self.follower.filter.halt(travel.agility)
        self.follower.filter.translates, self.keyframes.learns_travel = False, False

    def allow_translation(self, is_shown: bool) -> None:
        if not self.keyframes.learns_travel:
            self.keyframes.bundle.travel = Travel()
        self.keyframes.translates, self.keyframes.learns_travel = is_shown, True
        self.follower.filter.translates = self._may_translate

    def _predict(self, turn: Array, seconds: float, is_watched: bool) -> None:
        """The image made this `turn`, as the packet tracker saw. The filter says how much of it was translation."""
        pivot = self.follower.filter
        # Unwatched, the position of a camera that seems only to turn would soon excuse any mismatch.
        if seconds and (is_watched or self.keyframes.translates):
            pivot.predict(min(seconds, _LONGEST_STEP))
        self._odometry = self._odometry.advanced(turn, _ODOMETRY_DRIFT**2 * (angle_between(turn, np.eye(3)) + 0.02))
        rotation = orthonormal(self.pose.rotation @ turn)
        position = pivot.state[:3] + rotation @ self.scene.lever
        self.pose = Placement(
            turned(rotation, self._parallax(rotation) @ (position - self.pose.position), 1.0), position
        )

    def _parallax(self, rotation: Array) -> Array:
        """The matrix that gives, for a step, the turn that leaves the image where it was."""
        x, y, z = rotation[:, 2] * self.scene.nearness_of(self.follower.in_view)
        return np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])

    def _abstain(self, frame: Frame, hidden: Array, seconds: float) -> None:
        """Patches of parallel edges would slide and invent motion. Take the packet tracker's word, and doubt it."""
        x, y, z = frame.sweep / frame.seconds * min(seconds, _LONGEST_STEP)
        # It may also have kept the speed that it had along the edge when that could last be seen.
        kept = math.hypot(*hidden @ self._seen_velocity) * min(seconds, _BRIEF_LOSS) / 4
        self._blind_deviation += max(_BLIND_SHARE * math.hypot(x, y, z * frame.optics.radius / 2), kept)
        self._odometry = self._odometry.advanced(np.eye(3), (_BLIND_SHARE * self._blind_deviation) ** 2)
        self._frame_variance = self._blind_deviation**2
        self.follower.filter.state[3:] *= 0.5
        is_unknown = self._blind_deviation > _BLINDEST or self.follower.is_disputed
        self.verdict = Verdict.AMBIGUOUS if is_unknown else Verdict.SOUND

    def _regain(self, frame: Frame) -> bool:
        """The hidden axis shows again, and the pose may be beyond a match's reach. False if it is plainly wrong."""
        scene, follower = self.scene, self.follower
        known = scene.is_alive & (scene.hits >= PROBATION)
        if found := follower.recognise(frame, self.pose, known):
            self.pose = self.pose._replace(rotation=found.correction @ self.pose.rotation)
            follower.followed = found.ids
        elif self.verdict is Verdict.AMBIGUOUS:
            near, sought = follower.confirm(frame, self.pose, known)
            if sought >= 2 * FEWEST and len(near) < CONFIRMING_SHARE * sought:
                self._tries, self.verdict = 1, Verdict.UNCONFIRMED
        return self.verdict is not Verdict.UNCONFIRMED

    def _resume(self, frame: Frame, rotation: Array, seconds: float) -> bool:
        """After a loss, go on only if the landmarks that should be in view are."""
        scene, follower, last = self.scene, self.follower, self.pose
        follower.interrupt(last)
        bridged = copy.deepcopy(follower.filter)
        bridged.skip(seconds, scene.scale)
        pose = Placement(rotation, bridged.state[:3] + rotation @ scene.lever)
        known = scene.is_alive & (scene.hits >= PROBATION)
        if found := follower.recognise(frame, pose, known):
            pose = pose._replace(rotation=found.correction @ rotation)
        near, sought = follower.confirm(frame, pose, scene.is_alive)
        self.hidden_part = None if found else hidden_part(frame, follower.usable, not is_striking(len(near), sought))
        turn = angle_between(last.rotation, rotation)
        looks_the_same_way = float(rotation[:, 2] @ last.rotation[:, 2]) > math.cos(NARROW * frame.optics.radius)
        self.verdict = Evidence(
            sought,
            len(near),
            is_wide=self._is_wide(near, known),
            is_recognised=found is not None,
            is_widely_recognised=found is not None and self._is_wide(found.ids, known),
            hides_an_axis=self.hidden_part is not None,
            dissent=follower.dissent(frame),
            is_far=turn > FAR,
            has_just_left=seconds < _BRIEF_LOSS and looks_the_same_way and turn < math.pi / 2,
            has_seen_movers=follower.movers.were_seen_lately(frame.t),
            landmarks=int(scene.is_alive.sum()),
            trusted_landmarks=int(known.sum()),
        ).verdict(self._tries)
        if self.verdict is not Verdict.SOUND:
            return False
        self.has_corners &= self.hidden_part is None
        self._tries = 0
        follower.filter, follower.followed, self.pose = bridged, near, pose
        self._odometry = self._odometry.advanced(last.rotation.T @ self.pose.rotation, _ODOMETRY_DRIFT**2)
        return True

    def _is_wide(self, found: Array, known: Array) -> bool:
        """Whether landmarks span enough of the view, or of all that is known, not to be one look-alike or object."""
        if not len(found) or not known.any():
            return False
        width, whole = (spread(self.scene.points[ids, DIRECTION : DIRECTION + 3]) for ids in (found, known))
        return width > min(NARROW * self.follower.optics.radius, 0.6 * whole)
