"""Measures an event image against the smoother's prediction, and leaves all estimating to the `Estimator`."""

import math

import numpy as np

from ..features.aperture import discount_along_edges
from ..features.blindness import Blindness
from ..features.event_image import EventImage
from ..features.following import Follower, Search
from ..features.landmarks import Landmark, Observation
from ..numeric.compiled import Array
from ..numeric.geometry import angle_between, orthonormal
from ..seam import Clip, Finding, Verdict
from ..smoothing.estimator import Measurement, NewLandmarks
from ..smoothing.smoother import Smoother
from ..smoothing.window import Window
from .ambiguity import Ambiguity
from .room_check import RoomCheck

# The landmarks of this many of the newest keyframes, and of their neighbours, are searched for.
_RECENT_KEYFRAMES = 4
# A patch is searched for only near its prediction. If the front end's turn is less certain than this, older landmarks
# may lie outside their search windows.
_MAX_TURN_SIGMA_CELLS = 5.0
# Without a gyro, an object may have dragged the front end this far since the last image.
_DRAG_SIGMA_CELLS = 2.0
# The front end's turn is off by this share.
_SLIP_SHARE = 0.02
# It is off by this share more if no landmark bears it out.
_UNSUPPORTED_SLIP_SHARE = 0.1
# The track is refuted after this many images in a row without the landmarks that should be in them.
_REFUTING_IMAGES = 3
# A turn along parallel edges has about this share of the visible one's speed, and keeps its direction for this long.
_HIDDEN_SHARE = 0.5
_HIDDEN_SECONDS = 0.3
# From this hiddenness on, no IMU is blamed for a misfit.
_NOTICEABLE_HIDDENNESS = 0.1
# Fewer patches on something that moves may be mismatches.
_FEWEST_MOVERS = 3


class Measurer:
    def __init__(self, follower: Follower, may_trust_gyro: bool) -> None:
        self.follower = follower
        self.room_check = RoomCheck(may_trust_gyro)
        self.ambiguity = Ambiguity()
        self.blindness = Blindness()
        self.finding = Finding(Verdict.OPEN, np.zeros(0))
        self._hidden_axis = np.zeros(3)
        self._odometry = np.eye(3)
        """The front end's orientation at the newest keyframe."""
        self._images_since_break = 0
        self._images_without_landmarks = 0

    @property
    def recent_keyframes(self) -> int:
        """How many of the newest keyframes are so well tied to each other that they can share landmarks."""
        return min(_RECENT_KEYFRAMES, self._images_since_break + 1)

    @property
    def is_settled(self) -> bool:
        return self._images_since_break >= _RECENT_KEYFRAMES

    @property
    def is_refuted(self) -> bool:
        return self._images_without_landmarks >= _REFUTING_IMAGES

    @property
    def is_sure(self) -> bool:
        """Whether the last image showed the room's turn about all three axes."""
        return self.finding.verdict is Verdict.ROOM and math.hypot(*self._hidden_axis) < _NOTICEABLE_HIDDENNESS

    def measure(
        self, clip: Clip, event_image: EventImage, smoother: Smoother, turn_covariance: Array, samples: Array
    ) -> tuple[Measurement, Search]:
        """`turn_covariance` is the front end's since the newest keyframe, and `samples` are the gyro's."""
        window = smoother.window
        is_first = len(window.keyframes) == 0
        has_gyro = smoother.gyro is not None and not clip.rejected[1]
        cell = event_image.view.cell
        turn = orthonormal((clip.world_from_odometry if is_first else self._odometry.T) @ event_image.odometry)
        self._odometry = event_image.odometry
        self._images_since_break += 1
        if clip.image_variance > (_MAX_TURN_SIGMA_CELLS * cell) ** 2:
            self._images_since_break = 0

        guess = smoother.predict(event_image.t, turn)
        drag_sigma = 0.0 if has_gyro else _DRAG_SIGMA_CELLS * cell
        guess_sigma = math.sqrt(clip.covariance.trace() + drag_sigma**2)
        is_near = window.neighbours(self.recent_keyframes - 1)[1]
        if window.landmarks["is_saved"][0] and smoother.is_placed and self._images_since_break:
            is_near |= window.landmarks["is_saved"]
        near = np.flatnonzero(is_near)
        search = self.follower.seek(event_image, window.landmarks, near, guess, guess_sigma, is_steered=has_gyro)
        self._judge(clip, event_image, window, search, samples)
        sees_movers = len(self.follower.movers(window.landmarks, search)) >= _FEWEST_MOVERS
        self.ambiguity.add(search, window.landmarks, sees_movers, has_gyro)

        rotation = search.rotation if search.is_inlier.any() else guess.rotation
        covariance = turn_covariance.copy()
        # How far the front end was off shows how little its turn is worth, as when it has followed an object.
        dragged_by = angle_between(rotation, guess.rotation)
        if dragged_by > _DRAG_SIGMA_CELLS * cell:
            covariance += np.eye(3) * dragged_by**2
        seconds = 0.0 if is_first else (event_image.t - window.keyframes["t"][-1]) * 1e-6
        if not is_first and not has_gyro:
            covariance += np.eye(3) * _slip(clip, event_image, search, angle_between(turn, np.eye(3)), seconds) ** 2
            if self._images_without_landmarks >= _REFUTING_IMAGES - 1:
                self._images_since_break = 0
        inliers = search.inliers
        if len(inliers):
            self._hidden_axis = discount_along_edges(inliers)
        hidden = self._hidden_turn_covariance(clip, rotation, seconds)
        covariance += hidden
        self.blindness.add(search, window.landmarks, 0.0 if has_gyro else math.hypot(*self._hidden_axis), hidden)
        return Measurement(event_image.t, turn, covariance, event_image.sweep, rotation, inliers), search

    def new_landmarks(self, event_image: EventImage, window: Window, search: Search) -> NewLandmarks:
        """For the parts of the view that have none. The image must be the window's newest keyframe."""
        # The first image has shown enough for a map. Without landmarks, nothing would tie the frame to the later ones.
        if not event_image.has_travelled and len(window.keyframes) > 1:
            return NewLandmarks(Landmark.table(0), Observation.table(0))
        return NewLandmarks(*self.follower.replenish(event_image, window.landmarks, search, window.viewpoint()))

    def _judge(self, clip: Clip, event_image: EventImage, window: Window, search: Search, samples: Array) -> None:
        """Note what the search says about the room, and about things that move in it."""
        self.finding = self.room_check.add(clip, event_image, search, samples)
        self.follower.learn(window.landmarks, search)
        if not search.is_refuted:
            self._images_without_landmarks = 0
        elif clip.is_measured:
            self._images_without_landmarks += 1

    def _hidden_turn_covariance(self, clip: Clip, rotation: Array, seconds: float) -> Array:
        """Before parallel edges, the front end has guessed the turn along them. No gyro must be fitted to that."""
        rate = _HIDDEN_SHARE * math.hypot(*clip.packets["image_rate"].mean(0))
        axis = rotation @ self._hidden_axis
        return np.outer(axis, axis) * rate**2 * _HIDDEN_SECONDS * seconds


def _slip(clip: Clip, event_image: EventImage, search: Search, angle: float, seconds: float) -> float:
    """The radians by which the front end's turn of this `angle` may be off, beyond its own covariance."""
    travel = angle + seconds if event_image.has_travelled else angle
    share = _SLIP_SHARE
    # A camera at rest sees no landmarks, and that says nothing against its last turn.
    if clip.packets["image_rate"][-1].any():
        share += _UNSUPPORTED_SLIP_SHARE * (1 - search.support)
    return share * travel
