"""What dropped keyframes leave behind: a Gaussian prior on the calibration. The smoother asks when it is thinned.

It is the difference between the calibration's marginals before and after the drop. So the poses and the landmarks get
no dense prior, and can be linearised anew at each step.
"""

from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array
from .cholesky import cholesky, inverse_columns, solve
from .window import ANGLE, CALIBRATION_SIZE, DEPTH, GYRO, POSE_SIZE

# Only these entries get such a prior. The others belong to the present scene.
_LASTING = np.delete(np.arange(CALIBRATION_SIZE), np.arange(DEPTH, GYRO))
# A loss of less than this share of the information is rounding, and may even be negative.
_LEAST_LOSS = 1e-3


class Marginal(NamedTuple):
    information: Array
    gradient: Array
    """Both are of the lasting entries, with all else integrated out."""
    angle_covariance: Array
    """Of one keyframe, against what defines the frame."""


def marginal_of(hessian: Array, gradient: Array, keyframe: int) -> Marginal | None:
    """None if the system is singular."""
    factor = cholesky(hessian, np.zeros(len(gradient)))
    if factor is None:
        return None
    rows = len(gradient) - CALIBRATION_SIZE + _LASTING
    columns = inverse_columns(factor, rows)
    scale = np.linalg.norm(columns, axis=0)
    information = np.linalg.inv((columns / scale).T @ (columns / scale)) / np.outer(scale, scale)
    angle = inverse_columns(factor, POSE_SIZE * keyframe + ANGLE + np.arange(3))
    return Marginal(information, information @ solve(factor, gradient)[rows], angle.T @ angle)


def lost_prior(before: Marginal, after: Marginal, calibration: Array) -> tuple[Array, Array]:
    """The information and the pull of the cost x' information x / 2 - pull' x, over the whole calibration."""
    scale = 1 / np.sqrt(before.information.diagonal())
    losses, axes = np.linalg.eigh((before.information - after.information) * np.outer(scale, scale))
    axes = axes[:, losses > _LEAST_LOSS]
    losses = losses[losses > _LEAST_LOSS]
    lost_information = (axes * losses) @ axes.T / np.outer(scale, scale)
    lost_gradient = axes @ (((before.gradient - after.gradient) * scale) @ axes) / scale
    information = np.zeros((CALIBRATION_SIZE, CALIBRATION_SIZE))
    pull = np.zeros(CALIBRATION_SIZE)
    information[np.ix_(_LASTING, _LASTING)] = lost_information
    pull[_LASTING] = lost_information @ calibration[_LASTING] - lost_gradient
    return information, pull
