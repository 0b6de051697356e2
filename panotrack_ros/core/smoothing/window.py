"""The smoother's state: keyframes, landmarks, their observations, and the calibration."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..features.following import MOST_LANDMARKS, Viewpoint
from ..features.landmarks import POSITION_FIELDS, Landmark, Observation, moved_rigidly
from ..inertial import calibration as gyro
from ..numeric.compiled import Array
from ..numeric.records import MatrixField, Record, VectorField, copied, joined
from ..sensing.lens import CX, CY, FX, FY, K1, K2

ANGLE = 0
PIVOT = 3
POSE_SIZE = 6
"""A keyframe's part of the state vector: a turn in the world's axes, and a step of the point that it turns about."""
LEVER = 0
FOCAL = 3
CENTRE = 4
RADIAL = 6
DEPTH = 8
RELIEF = 9
GYRO = 34
CALIBRATION_SIZE = GYRO + gyro.SIZE
"""The calibration, which follows the keyframes.

The lever leads from the pivot to the lens. FOCAL is the logarithm of a factor on the given focal length, and CENTRE and
RADIAL add to the given cx, cy, k1 and k2. DEPTH is the relief's constant term, and RELIEF holds the other coefficients
of that smooth inverse depth over all directions.
"""
_ADDITIVE = np.array([CX, CY, K1, K2])
# With fewer observations of saved landmarks, the window could turn about them.
_FEWEST_SAVED = 8
# Two keyframes are neighbours if they share this many landmarks.
_COVISIBLE = 3


class Keyframe(Record):
    t: int
    rotation: MatrixField
    pivot: VectorField
    turn: MatrixField
    """The front end's, since the keyframe before."""
    covariance: MatrixField
    """Of that turn."""
    sweep: VectorField
    """The camera's own turn while the image was taken."""


@dataclass
class Window:
    """Lengths have no known unit, but inverse depths begin at one."""

    given_lens: Array
    keyframes: Array = field(default_factory=lambda: Keyframe.table(0))
    landmarks: Array = field(default_factory=lambda: Landmark.table(MOST_LANDMARKS))
    observations: Array = field(default_factory=lambda: Observation.table(0))
    """In the order of their landmarks."""
    calibration: Array = field(default_factory=lambda: np.eye(CALIBRATION_SIZE)[DEPTH].copy())
    inverse_depth: float = 1.0
    """The landmarks' mean. The unit of length drifts, so only its product with a length has a meaning."""

    def copy(self) -> "Window":
        keyframes, landmarks, observations = map(copied, (self.keyframes, self.landmarks, self.observations))
        return Window(self.given_lens, keyframes, landmarks, observations, self.calibration.copy(), self.inverse_depth)

    @property
    def lens(self) -> Array:
        lens = self.given_lens.copy()
        calibration = self.calibration
        lens[FX : FY + 1] *= math.exp(calibration[FOCAL])
        lens[_ADDITIVE] += calibration[CENTRE:DEPTH]
        return lens

    def lens_change(self, lens: Array) -> Array:
        """The entries from FOCAL up to DEPTH that would give this lens."""
        return np.r_[math.log(lens[FX] / self.given_lens[FX]), (lens - self.given_lens)[_ADDITIVE]]

    @property
    def lever(self) -> Array:
        return self.calibration[LEVER:FOCAL]

    @property
    def positions(self) -> Array:
        return np.asarray(self.keyframes["pivot"] + self.keyframes["rotation"] @ self.lever)

    @property
    def sees_saved_landmarks(self) -> bool:
        """Whether they are enough to define the frame."""
        return bool(np.count_nonzero(self.landmarks["is_saved"][self.observations["landmark"]]) >= _FEWEST_SAVED)

    def viewpoint(self, index: int = -1) -> Viewpoint:
        rotation = self.keyframes["rotation"][index].copy()
        return Viewpoint(rotation, self.keyframes["pivot"][index] + rotation @ self.lever, self.lens)

    def seen_in(self, index: int) -> Array:
        return np.asarray(self.observations["landmark"][self.observations["keyframe"] == index % len(self.keyframes)])

    def observe(self, observations: Array) -> None:
        """Add observations to the newest keyframe."""
        if len(observations):
            observations["keyframe"] = len(self.keyframes) - 1
            both = joined(self.observations, observations)
            self.observations = both.take(np.argsort(both["landmark"], kind="stable"))

    def neighbours(self, recent: int) -> tuple[Array, Array]:
        """Masks of the keyframes that share landmarks with the last ones, and of all that those keyframes see."""
        landmarks = self.observations["landmark"]
        keyframes = self.observations["keyframe"]
        is_seen = np.zeros(len(self.landmarks), bool)
        is_seen[landmarks[keyframes >= len(self.keyframes) - recent]] = True
        is_near = np.bincount(keyframes[is_seen[landmarks]], minlength=len(self.keyframes)) >= _COVISIBLE
        is_seen[landmarks[is_near[keyframes]]] = True
        return is_near, is_seen

    def keep(self, is_kept: Array) -> None:
        """Drop the other keyframes, joining the turns across them, and the landmarks that only they saw."""
        keyframes = copied(self.keyframes)
        turns = keyframes["turn"]
        covariances = keyframes["covariance"]
        for k in np.flatnonzero(~is_kept[:-1]):
            turns[k + 1] = turns[k] @ turns[k + 1]
            covariances[k + 1] += covariances[k]
        self.keyframes = keyframes.compress(is_kept)
        self.observations = self.observations.compress(is_kept[self.observations["keyframe"]])
        self.observations["keyframe"] = (np.cumsum(is_kept) - 1)[self.observations["keyframe"]]
        is_seen = np.bincount(self.observations["landmark"], minlength=len(self.landmarks)) > 0
        self.landmarks["is_alive"] = is_seen | self.landmarks["is_saved"]

    def move_to(self, viewpoint: Viewpoint) -> None:
        """Turn and shift the keyframes and their own landmarks as one body, until the newest is at that viewpoint."""
        rotation, position, _ = self.viewpoint()
        turn = viewpoint.rotation @ rotation.T
        shift = viewpoint.position - turn @ position
        keyframes = self.keyframes
        keyframes["rotation"] = turn @ keyframes["rotation"]
        keyframes["pivot"] = keyframes["pivot"] @ turn.T + shift
        keyframes["covariance"] = turn @ keyframes["covariance"] @ turn.T
        is_own = ~self.landmarks["is_saved"]
        self.landmarks[is_own] = moved_rigidly(self.landmarks.compress(is_own), turn, shift)

    def carry_landmarks(self, rotations: Array, positions: Array) -> tuple[Array, Array]:
        """The keyframes have left these poses. Each observed landmark follows the first that saw it. Returns both."""
        ids, first = np.unique(self.observations["landmark"], return_index=True)
        home = self.observations["keyframe"][first]
        turns = (self.keyframes["rotation"] @ rotations.transpose(0, 2, 1))[home]
        for name in ("direction", "across"):
            self.landmarks[name][ids] = (turns @ self.landmarks[name][ids, :, None])[..., 0]
        self.landmarks["anchor"][ids] += (self.positions - positions)[home]
        return ids, home

    def mirror(self) -> None:
        """Negate all lengths, which changes no image."""
        self.keyframes["pivot"] *= -1
        for name in (*POSITION_FIELDS, "inverse_depth"):
            self.landmarks[name] *= -1
        self.calibration[LEVER:FOCAL] *= -1
        self.calibration[DEPTH:GYRO] *= -1
        self.inverse_depth *= -1
