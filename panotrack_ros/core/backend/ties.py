"""Ties the newest keyframe to old landmarks, on a copy of the smoother, so that a false place can be taken back."""

import math

import numpy as np

from ..features.event_image import EventImage
from ..features.following import Follower, Viewpoint
from ..features.landmarks import DIRECTION_FIELDS, POSITION_FIELDS
from ..numeric.compiled import Array
from ..numeric.geometry import rotation_matrices, rotation_vector
from ..smoothing.smoother import Smoother
from ..smoothing.turns import ODOMETRY_SHARE
from ..smoothing.window import Window

# The landmarks are sought this far round a located place.
_REACH_CELLS = 8
# A located place is off by about this much.
_SIGMA_CELLS = 4.0
# Fewer landmarks tie nothing, since a few match anywhere.
_FEWEST = 4
# If the information along the landmarks' edges is below this share of that across them, they fit in many places.
_PARALLEL = 0.1
# The robust kernel narrows from step to step, as the loop's error is spread over the keyframes.
_ROBUST_WIDTHS = 400.0, 50.0, 10.0, 4.0, 4.0
# The cost may rise by this much for each new observation. With more, the place is false.
_COST_OF_A_TIE = 3.0
# It may rise by this much for the loop itself.
_SURPRISE = 40.0


def tied(
    smoother: Smoother, follower: Follower, event_image: EventImage, guess: Viewpoint, share: float
) -> Smoother | None:
    """A smoother whose newest keyframe, at about this viewpoint, sees a `share` of the old landmarks in view."""
    window = smoother.window
    landmarks = window.landmarks
    is_sound = landmarks["is_alive"] & (landmarks["matches"] > 1) & (landmarks["strikes"] == 0)
    old = np.flatnonzero(is_sound & ~window.neighbours(1)[1])
    search = follower.seek(
        event_image, window.landmarks, old, guess, _SIGMA_CELLS * event_image.view.cell, _REACH_CELLS, False
    )
    ties = search.inliers
    if len(ties) < max(_FEWEST, share * len(search.ids)):
        return None
    weak, strong = np.linalg.eigvalsh(np.einsum("nij,nik->jk", ties["whitening"], ties["whitening"]))
    if weak < _PARALLEL * strong:
        return None
    twin = smoother.copy()
    rotation, position, _ = window.viewpoint()
    turn = rotation_vector(search.rotation @ rotation.T)
    _bend(twin.window, ties["landmark"], turn, guess.position - position - (guess.rotation - rotation) @ window.lever)
    twin.window.observe(ties)
    for outlier in _ROBUST_WIDTHS:
        twin.step(learns=outlier < _ROBUST_WIDTHS[0], outlier=outlier)
    observations = twin.window.observations
    is_tie = (observations["keyframe"] == len(window.keyframes) - 1) & np.isin(
        observations["landmark"], ties["landmark"]
    )
    if np.median(observations["weight"][is_tie]) <= 0.5:
        return None
    # A saved landmark brings priors of its own into the cost, and a place among such has been proved by resection.
    if landmarks["is_saved"][ties["landmark"]].mean() > 0.5:
        return twin
    allowed_cost = smoother.cost_under_priors_of(twin) + _COST_OF_A_TIE * len(ties) + _SURPRISE
    return twin if twin.cost < allowed_cost else None


def _bend(window: Window, old: Array, turn: Array, step: Array) -> None:
    """Share a move of the newest keyframe out among those since the old landmarks, as their odometry is uncertain."""
    keyframes = window.keyframes
    observations = window.observations
    last = observations["keyframe"][np.isin(observations["landmark"], old)].max(initial=0)
    squared_swings = 2 * (1 - keyframes["turn"][:, 2, 2])
    variances = np.trace(keyframes["covariance"], axis1=1, axis2=2) + ODOMETRY_SHARE**2 * squared_swings
    shares = np.cumsum(variances * (np.arange(len(keyframes)) > last))
    shares /= shares[-1] + 1e-30
    old_positions = window.positions
    rotations = _parts_of(turn, shares)
    strides = np.diff(keyframes["pivot"], axis=0, prepend=0)
    pivots = np.cumsum(_turned(rotations, strides), axis=0)
    keyframes["pivot"] = pivots + np.outer(shares, keyframes["pivot"][-1] + step - pivots[-1])
    keyframes["rotation"] = rotations @ keyframes["rotation"]
    _carry_landmarks(window, old_positions, turn, shares)


def _carry_landmarks(window: Window, old_positions: Array, turn: Array, shares: Array) -> None:
    """Each moves with the keyframes that saw it. After a loss they may have turned by any angle."""
    landmarks = window.landmarks
    observations = window.observations.compress(~landmarks["is_saved"][window.observations["landmark"]])
    rows, first, owners, counts = np.unique(
        observations["landmark"], return_index=True, return_inverse=True, return_counts=True
    )
    rotations = _parts_of(turn, np.bincount(owners, shares[observations["keyframe"]], len(rows)) / counts)
    homes = observations["keyframe"][first]
    for name in DIRECTION_FIELDS:
        landmarks[name][rows] = _turned(rotations, landmarks[name][rows])
    for name in POSITION_FIELDS:
        offsets = landmarks[name][rows] - old_positions[homes]
        landmarks[name][rows] = window.positions[homes] + _turned(rotations, offsets)


def _parts_of(turn: Array, shares: Array) -> Array:
    """(n, 3, 3): the rotations by these shares of a rotation vector."""
    angle = math.hypot(*turn) + 1e-12
    return rotation_matrices(np.c_[np.outer(np.sin(shares * angle / 2), turn / angle), np.cos(shares * angle / 2)])


def _turned(rotations: Array, vectors: Array) -> Array:
    return np.asarray((rotations @ vectors[..., None])[..., 0])
