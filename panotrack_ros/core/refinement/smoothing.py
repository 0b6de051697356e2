"""Every frame's pose from the adjusted landmarks, with the pivot's path smoothed both ways in time."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation, Slerp

from ..compiled import Array
from ..landmarks.pose_filter import linearise
from ..structure.bundle import Bundle
from ..structure.history import Past
from .adjustment import WholeScene

_OUTLIERS = (20.0, 5.0, 3.0, 3.0)  # standard deviations at which a sighting's weight is halved, for each iteration
_SLIP = 0.004  # radians by which the packet tracker's turn between two frames may be off, parallax aside
_LEAST_AGILITY = 1e-4  # depths squared per second cubed
_GUESS = 0.05  # radians and depths; it only keeps frames without landmarks solvable


class Path(NamedTuple):
    t: Array
    rotations: Array
    positions: Array


def smooth(bundle: Bundle, frames: list[Past]) -> Path:
    scene = bundle.scene
    assert isinstance(scene, WholeScene)
    t, rotations, positions = _first_guess(scene, frames)
    sightings = [scene.find(frame) for frame in frames]
    own = np.diag(np.repeat([_GUESS**-2, (scene.nearness / _GUESS) ** 2 if bundle.translates else 1e14], 3))
    bend = _acceleration(t, np.array([max(frame.agility, _LEAST_AGILITY) for frame in frames]) * scene.scale**2)
    for outlier in _OUTLIERS:
        blocks, descent = np.empty((len(t), 6, 6)), np.empty((len(t), 6))
        for k, (ids, seen) in enumerate(sightings):
            errors, slopes = linearise(scene.points, ids, seen, rotations[k], positions[k], scene.lens)
            weighted = (slopes / (1 + (errors * errors).sum(1) / outlier**2)[:, None, None]).reshape(-1, 6)
            blocks[k], descent[k] = weighted.T @ slopes.reshape(-1, 6) + own, -errors.ravel() @ weighted
        ties, misfits = _turns(bundle, frames, rotations, positions)
        priors = sparse.vstack([sparse.kron(bend, np.eye(3, 6, 3)), ties]).tocsr()
        residuals = np.r_[(bend @ (positions - rotations @ scene.lever)).ravel(), misfits]
        hessian = sparse.bsr_matrix((blocks, np.arange(len(t)), np.arange(len(t) + 1))) + priors.T @ priors
        step = spsolve(hessian.tocsc(), descent.ravel() - priors.T @ residuals, "NATURAL").reshape(-1, 6)
        rotations, positions = Rotation.from_rotvec(step[:, :3]).as_matrix() @ rotations, positions + step[:, 3:]
    return Path(t, rotations, positions)


def _first_guess(scene: WholeScene, frames: list[Past]) -> Path:
    t, then = np.array([frame.t for frame in frames]), np.array([frame.pose.rotation for frame in frames])
    times, now = np.array([each.t for each in scene.keyframes]), np.array([each.rotation for each in scene.keyframes])
    corrections = Slerp(times, Rotation.from_matrix(now @ then[np.searchsorted(t, times)].transpose(0, 2, 1)))
    rotations = corrections(t.clip(times[0], times[-1])).as_matrix() @ then
    pivots = np.array([each.position for each in scene.keyframes]) - now @ scene.lever
    return Path(
        t, rotations, np.stack([np.interp(t, times, column) for column in pivots.T], 1) + rotations @ scene.lever
    )


def _acceleration(t: Array, agilities: Array) -> sparse.spmatrix:
    """The changes of velocity along a path, in standard deviations."""
    steps = np.diff(t) * 1e-6
    before, after = 1 / steps[:-1], 1 / steps[1:]
    weights = (agilities[1:-1] * (steps[:-1] + steps[1:]) / 2) ** -0.5
    return sparse.diags(
        [before * weights, -(before + after) * weights, after * weights], [0, 1, 2], (len(t) - 2, len(t))
    )


def _turns(bundle: Bundle, frames: list[Past], rotations: Array, positions: Array) -> tuple[sparse.spmatrix, Array]:
    """Tie each frame to the one before: by the gyro, or else by how the image moved. Returns slopes and errors."""
    count, calibration = len(frames) - 1, bundle.gyro.calibration
    turns, weights, parallax = np.empty((count, 3, 3)), np.zeros(count), np.zeros((count, 3, 3))
    for k, (before, after) in enumerate(pairwise(frames)):
        if after.span and calibration:
            span = after.span.under(calibration.model)
            turns[k], weights[k] = (
                span.rotation,
                (span.variance + (1e-4 * np.linalg.norm(span.rate) + 1e-4) ** 2) ** -0.5,
            )
        else:
            (x, y, z), seconds = rotations[k, :, 2] * bundle.scene.nearness, (after.t - before.t) * 1e-6
            turns[k], parallax[k] = before.apparent.T @ after.apparent, ((0, z, -y), (-z, 0, x), (y, -x, 0))
            weights[k] = after.is_continuous / _SLIP / max(seconds / 0.03, 1)
    errors = Rotation.from_matrix(rotations[:-1] @ turns @ rotations[1:].transpose(0, 2, 1)).as_rotvec()
    errors += (parallax @ np.diff(positions, axis=0)[..., None])[..., 0]
    weights /= np.sqrt(1 + (errors * errors).sum(1) * (weights / 5) ** 2)
    slopes = np.concatenate([np.broadcast_to(np.eye(3), parallax.shape), -parallax], 2) * weights[:, None, None]
    columns = np.c_[np.arange(count), np.arange(1, count + 1)].ravel()
    blocks = np.stack([slopes, -slopes], 1).reshape(-1, 3, 6)
    return sparse.bsr_matrix((blocks, columns, 2 * np.arange(count + 1))), (errors * weights[:, None]).ravel()
