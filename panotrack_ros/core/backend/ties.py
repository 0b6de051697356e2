"""Ties the newest keyframe to old landmarks, on a copy of the smoother, so that a false place can be taken back."""

import numpy as np

from ..features.event_image import EventImage
from ..features.following import Follower, Viewpoint
from ..numeric.algebra import apply, exp, matrix, product, scaled, set_matrix, set_vector, vector
from ..numeric.compiled import Array, kernel
from ..numeric.geometry import rotation_vector
from ..smoothing.smoother import Smoother
from ..smoothing.window import Window

# The landmarks are sought this far round a located place, which is off by about the second distance.
_REACH_CELLS = 8
_SIGMA_CELLS = 4.0
# Fewer landmarks tie nothing, since a few match anywhere.
_FEWEST = 4
# If the information along the landmarks' edges is below this share of that across them, they fit in many places.
_PARALLEL = 0.1
# The robust kernel narrows from step to step, as the loop's error is spread over the keyframes.
_ROBUST_WIDTHS = 400.0, 50.0, 10.0, 4.0, 4.0
# The cost may rise by this much for each new observation, and by the second for the loop itself. With more, the place
# is false.
_COST_OF_A_TIE = 3.0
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
    variances = (
        np.trace(keyframes["covariance"], axis1=1, axis2=2) + (0.03 * np.linalg.norm(keyframes["swing"], axis=1)) ** 2
    )
    shares = np.cumsum(variances * (np.arange(len(keyframes)) > last))
    shares /= shares[-1] + 1e-30
    counts = np.bincount(observations["landmark"], minlength=len(window.landmarks))
    own = np.bincount(observations["landmark"], shares[observations["keyframe"]], len(counts)) / np.maximum(counts, 1)
    own[window.landmarks["is_saved"]] = 0
    _turn(keyframes, shares, window.landmarks, own, turn)
    keyframes["pivot"] += np.outer(shares, step)
    window.landmarks["anchor"] += np.outer(own, step)


@kernel
def _turn(keyframes: Array, shares: Array, landmarks: Array, own_shares: Array, turn: Array) -> None:
    for k in range(len(keyframes)):
        set_matrix(
            keyframes[k].rotation, product(exp(scaled(vector(turn, 0), shares[k])), matrix(keyframes[k].rotation))
        )
    for k in range(len(landmarks)):
        rotation = exp(scaled(vector(turn, 0), own_shares[k]))
        landmark = landmarks[k]
        set_vector(landmark.direction, 0, apply(rotation, vector(landmark.direction, 0)))
        set_vector(landmark.across, 0, apply(rotation, vector(landmark.across, 0)))
