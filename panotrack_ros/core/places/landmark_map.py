"""The landmarks of a room, as one run leaves them for the next.

Lengths are in a unit of their own, in which the mean inverse depth of the first run's landmarks is 1.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..features.landmarks import Landmark, moved_rigidly
from ..numeric.compiled import Array
from ..numeric.records import joined
from ..smoothing.window import Window

# A map of this many landmarks takes 3 MB on disk. Each one also costs the back end a little time in every image.
MOST_SAVED_LANDMARKS = 6000
MOST_SAVED_KEYFRAMES = 400
# The smoother's variance of a depth leaves out the errors that neighbours share, which reach this share of the depth.
_SHARED_DEPTH_ERROR = 0.12
# A saved landmark counts as found this often, which is too seldom for its absence to refute a track.
_FIRST_MATCHES = 2
# Landmarks compete for room in the map with those in the same cube of this side, which is about 7 degrees wide.
_CROWDING_SIDE = 0.12
# A point that is further away than one over this is as good as infinitely far.
_LEAST_INVERSE_DEPTH = 0.05


@dataclass(frozen=True)
class LandmarkMap:
    keyframe_rotations: Array
    keyframe_positions: Array
    """Where the camera has been."""
    landmarks: Array
    """A table of `anchored` landmarks."""
    patches: Array
    centre: Array
    """The position from which the panorama is drawn."""
    is_first_panorama: bool
    """Whether that panorama was drawn by a camera that only turned, so that it is more precise than the landmarks."""
    orientation_sigma: float
    """Radians by which the keyframes may be off against the first."""
    given_lens: Array
    lens: Array
    """The lens of the run that began the map: as it was given, and after self-calibration."""
    lever: Array

    def sigma_at(self, position: Array) -> float:
        """Radians by which the map itself makes a pose there wrong.

        The depths share an error that no number of landmarks averages out. It scales the parallax of a step aside.
        """
        step = float(np.linalg.norm(self.keyframe_positions - position, axis=1).min())
        return math.hypot(self.orientation_sigma, _SHARED_DEPTH_ERROR * step)

    def turned(self, rotation: Array) -> "LandmarkMap":
        """The same map in the frame that `rotation` leads to."""
        return replace(
            self,
            keyframe_rotations=rotation @ self.keyframe_rotations,
            keyframe_positions=self.keyframe_positions @ rotation.T,
            landmarks=moved_rigidly(self.landmarks, rotation, np.zeros(3)),
            centre=rotation @ self.centre,
        )

    def grown_by(self, visit: "LandmarkMap") -> "LandmarkMap":
        """No saved landmark moves, so the frame stays where it was. A full map thins out its crowded places."""
        landmarks = joined(self.landmarks, visit.landmarks)
        kept = least_crowded(landmarks, MOST_SAVED_LANDMARKS)
        rotations = np.concatenate([self.keyframe_rotations, visit.keyframe_rotations])
        positions = np.concatenate([self.keyframe_positions, visit.keyframe_positions])
        keyframes = np.linspace(0, len(positions) - 1, min(len(positions), MOST_SAVED_KEYFRAMES)).astype(int)
        return replace(
            self,
            keyframe_rotations=rotations[keyframes],
            keyframe_positions=positions[keyframes],
            landmarks=landmarks.take(kept),
            patches=np.concatenate([self.patches, visit.patches])[kept],
        )


def anchored(window: Window, rows: Array) -> Array:
    """These landmarks of a window, each as seen from the middle of the keyframes that saw it.

    From there, an error of its depth does not change its direction. So the two can have priors of their own.
    """
    landmarks = window.landmarks.take(rows)
    observations = window.observations
    positions = window.positions[observations["keyframe"]]
    counts = np.bincount(observations["landmark"], minlength=len(window.landmarks))[rows]
    sums = [np.bincount(observations["landmark"], column, len(window.landmarks))[rows] for column in positions.T]
    anchors = np.stack(sums, 1) / np.maximum(counts, 1)[:, None]
    rays = rays_from(landmarks, anchors)
    lengths = np.linalg.norm(rays, axis=1)
    shared_error = _SHARED_DEPTH_ERROR * np.maximum(landmarks["inverse_depth"], window.inverse_depth)
    return saved_landmarks(
        directions=rays,
        across=landmarks["across"],
        anchors=anchors,
        inverse_depths=landmarks["inverse_depth"] / lengths,
        sigmas=np.sqrt(landmarks["variance"] + shared_error**2) / lengths,
        cells=landmarks["cell"] / lengths,
    )


def saved_landmarks(
    directions: Array, across: Array, anchors: Array, inverse_depths: Array, sigmas: Array, cells: Array
) -> Array:
    """A table of landmarks that the smoother holds near these values. `sigmas` are those of the inverse depths."""
    landmarks = Landmark.table(len(directions))
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    across = across - directions * (across * directions).sum(1, keepdims=True)
    landmarks["is_alive"] = landmarks["is_saved"] = True
    landmarks["direction"] = landmarks["bearing"] = directions
    landmarks["across"] = across / np.linalg.norm(across, axis=1, keepdims=True)
    landmarks["anchor"] = landmarks["viewpoint"] = anchors
    landmarks["inverse_depth"] = landmarks["saved_inverse_depth"] = inverse_depths
    landmarks["variance"] = landmarks["saved_variance"] = landmarks["prior_variance"] = sigmas**2
    landmarks["cell"] = cells
    landmarks["matches"] = _FIRST_MATCHES
    return landmarks


def rays_from(landmarks: Array, position: Array) -> Array:
    """Rows of the way from a position to each landmark, in units of its distance from its anchor."""
    return np.asarray(landmarks["direction"] + (landmarks["anchor"] - position) * landmarks["inverse_depth"][:, None])


def least_crowded(landmarks: Array, count: int) -> Array:
    """The rows of up to so many, in their order. The first in each part of the room comes before any second."""
    inverse_depths = np.maximum(landmarks["inverse_depth"], _LEAST_INVERSE_DEPTH)[:, None]
    points = landmarks["anchor"] + landmarks["direction"] / inverse_depths
    # Far points are compared by their direction, so that each cube spans about the same angle.
    distances = np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1)
    cubes = np.floor(points / distances * (1 + np.log(distances) / math.e) / _CROWDING_SIDE)
    cube_of = np.unique(cubes, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(cube_of, kind="stable")
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(cube_of[order], cube_of[order])
    return np.sort(np.argsort(ranks, kind="stable")[:count])
