"""What the slow tier knows: a bounded number of landmarks and keyframes, and which saw which.

The scale of lengths cannot be known. Their unit is the one in which inverse depths have a fixed spread. In a
furnished room that is about the distance to the walls, and before a flat wall several times more.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compiled import Array, f32
from ..geometry import orthonormal
from ..sensing.camera import Optics
from .patches import SIDE

MOST_LANDMARKS = 900  # some sixty for each of the views that cover the sphere
MOST_KEYFRAMES = 48  # a full turn then has one every eight degrees

DIRECTION, ANCHOR, ACROSS, VIEWPOINT = 0, 3, 6, 9
INVERSE_DEPTH, DEPTH_VARIANCE, POINT_SIZE = range(12, 15)
"""The columns of `Scene.points`. A landmark is at anchor + direction / inverse depth, and `across` is along its
patch's rows. The variance is that of the inverse depth. The viewpoint is the mean position that it was seen from,
and so where its direction is best known."""
PIXEL_U, PIXEL_V, WHITE_UU, WHITE_UV, WHITE_VU, WHITE_VV, SIGHTING_SIZE = range(7)
"""The columns of a sighting: the pixel, and the matrix that turns its error into standard deviations."""

PROBATION = 3  # hits before a landmark is trusted
DEPTH_SPREAD = 0.8  # the standard deviation of the prior of inverse depths, about their mean

_SLOT_BITS = 1 << np.arange(MOST_KEYFRAMES + 1)
_RECENT = 4  # keyframes that are never dropped, since the newest landmarks rest on them
_BASELINE_WEIGHT = 4.0  # radians of turning that one depth of travel counts as, when keyframes are compared
_ROLL_WEIGHT = 0.3  # a roll keeps most of the view
_SPARSEST = 0.5  # of the view's radius; rather than thin keyframes further, forget the oldest


class Placement(NamedTuple):
    """Where the camera is."""

    rotation: Array
    position: Array


class Odometry(NamedTuple):
    """The frames' summed rotation and its summed variance. Their differences tie one keyframe to the next."""

    rotation: Array
    variance: float

    def advanced(self, turn: Array, variance: float) -> "Odometry":
        return Odometry(orthonormal(self.rotation @ turn), self.variance + variance)


@dataclass
class Keyframe:
    t: int
    slot: int
    """Its column in `Scene.sightings`."""
    rotation: Array
    position: Array
    events: Array
    sweep: Array
    movers: Array
    """The world directions of what was moving."""
    optics: Optics
    """What the events' rays were made with."""
    odometry: Odometry


class Scene:
    def __init__(self, lens: Array) -> None:
        self.lens = lens.copy()
        self.lever = np.zeros(3)
        """From the point that the camera turns about to its lens, in the camera's axes."""
        self.nearness = 1.0
        """The mean inverse depth."""
        self.keyframes: list[Keyframe] = []
        self.points = np.zeros((MOST_LANDMARKS, POINT_SIZE))
        self.templates = np.zeros((MOST_LANDMARKS, SIDE, SIDE), f32)
        self.is_alive = np.zeros(MOST_LANDMARKS, bool)
        self.hits = np.zeros(MOST_LANDMARKS, int)
        """Frames in which it was found where it should be."""
        self.misses = np.zeros(MOST_LANDMARKS, int)
        """Frames since then in which it should have been, and was not."""
        self.last_seen = np.zeros(MOST_LANDMARKS, np.int64)
        self.seen_by = np.zeros(MOST_LANDMARKS, np.int64)
        """A bit for the slot of each keyframe that saw it."""
        self.serials, self._born = np.zeros(MOST_LANDMARKS, int), 0
        """Unlike its index, a landmark's serial number is never used again."""
        self.offsets = np.zeros((MOST_LANDMARKS, 2))
        """For a landmark that has strayed, how far it was last found from its place, in its patch's cells."""
        self.sightings = np.zeros((MOST_LANDMARKS, MOST_KEYFRAMES + 1, SIGHTING_SIZE), f32)

    @property
    def free_slot(self) -> int:
        return min(set(range(MOST_KEYFRAMES + 1)) - {keyframe.slot for keyframe in self.keyframes})

    @property
    def scale(self) -> float:
        """The scene's usual depth."""
        return 1 / self.nearness

    def note(self, slot: int, ids: Array, sightings: Array) -> None:
        self.seen_by[ids] |= 1 << slot
        self.sightings[ids, slot] = sightings

    def add_landmarks(self, points: Array, templates: Array, t: int) -> Array:
        """Where room is short, those that were seen longest ago give way."""
        ids = np.argsort(np.where(self.is_alive, self.last_seen, -1), kind="stable")[: len(points)]
        self.remove(ids)
        self.points[ids], self.templates[ids], self.is_alive[ids] = points, templates, True
        self.hits[ids], self.misses[ids], self.last_seen[ids] = 0, 0, t
        self.serials[ids], self._born = self._born + np.arange(len(ids)), self._born + len(ids)
        return ids

    def remove(self, ids: Array) -> None:
        self.is_alive[ids] = self.seen_by[ids] = self.offsets[ids] = 0

    def disown(self, ids: Array, directions: Array) -> None:
        """Remove landmarks that have begun to move, and mark where they stood in the keyframes that saw them."""
        for keyframe in self.keyframes if len(ids) else ():
            keyframe.movers = np.concatenate([keyframe.movers, directions[self.seen_by[ids] >> keyframe.slot & 1 == 1]])
        self.remove(ids)

    def rays_from(self, position: Array, ids: Array) -> Array:
        """World directions to landmarks. Their length is the distance, relative to that from the anchor."""
        points = self.points[ids]
        baseline = points[:, ANCHOR : ANCHOR + 3] - position
        return points[:, DIRECTION : DIRECTION + 3] + points[:, INVERSE_DEPTH, None] * baseline

    def directions_from(self, position: Array, ids: Array) -> Array:
        rays = self.rays_from(position, ids)
        return np.asarray(rays / np.sqrt((rays * rays).sum(1, keepdims=True)))

    def nearness_of(self, ids: Array) -> float:
        return float(self.points[ids, INVERSE_DEPTH].mean()) if len(ids) else self.nearness

    def neighbours(self, ids: Array, least: int) -> Array:
        """A mask of the landmarks in all keyframes that saw at least `least` of `ids`."""
        shared = (self.seen_by[ids, None] & _SLOT_BITS != 0).sum(0)
        return np.asarray(self.seen_by & _SLOT_BITS[shared >= least].sum() != 0)

    def seen_in_each(self, ids: Array, slots: Array) -> Array:
        return np.asarray(self.seen_by[ids, None] >> slots & 1 == 1)

    def seen_in(self, keyframe: Keyframe) -> Array:
        return np.flatnonzero(self.seen_by & 1 << keyframe.slot)

    def thin(self, view_radius: float) -> Keyframe | None:
        """Where there are too many keyframes, drop and return the one that is most like another."""
        if len(self.keyframes) <= MOST_KEYFRAMES:
            return None
        rotations = np.array([keyframe.rotation for keyframe in self.keyframes])
        positions = np.array([keyframe.position for keyframe in self.keyframes])
        places = np.hstack(
            [rotations[:, :, 2], _ROLL_WEIGHT * rotations[:, :, 0], _BASELINE_WEIGHT / self.scale * positions]
        )
        squares = (places * places).sum(1)
        distances = np.sqrt(np.abs(squares[:, None] + squares - 2 * places @ places.T))
        seen = (self.seen_by[self.is_alive, None] & _SLOT_BITS[[k.slot for k in self.keyframes]] != 0).astype(f32)
        shared = seen.T @ seen
        distances[shared < 0.3 * np.diag(shared)[:, None]] = 9.0  # alike in pose, but not known to be
        np.fill_diagonal(distances, 9.0)
        # The two nearest count, so that dropping one of a chain leaves no wide gap.
        gaps = np.partition(distances, 1, axis=1)[1:-_RECENT, :2].mean(1)
        dropped = self.keyframes.pop(1 + int(gaps.argmin()) if gaps.min() < _SPARSEST * view_radius else 0)
        self.seen_by &= ~(1 << dropped.slot)
        self.is_alive &= self.seen_by != 0
        return dropped
