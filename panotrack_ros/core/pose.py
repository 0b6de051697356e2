"""What the tracker gives out."""

from typing import Annotated, NamedTuple

import numpy as np

from .numeric.compiled import Array
from .numeric.records import MatrixField, Record, VectorField


class Pose(NamedTuple):
    t: int
    """Microseconds on the events' clock."""
    quaternion: tuple[float, float, float, float]
    """x, y, z, w of world from optical frame. The world has x forward and z up at the first pose."""
    angular_velocity: tuple[float, float, float]
    """rad/s about the optical frame's axes."""
    uncertainty: float
    """The orientation's standard deviation in the fixed frame, in radians: the expected size of its error."""


class Estimate(Record):
    """A pose with all that is known about it. The node and the command line take tables of these."""

    t: int
    quaternion: Annotated[Array, (4,)]
    angular_velocity: VectorField
    uncertainty: float
    covariance: MatrixField
    rate_covariance: MatrixField
    """Both about the optical frame's axes."""
    odometry: Annotated[Array, (4,)]
    """The quaternion that the turns add up to, without any correction."""
    frame: int
    """Counts the new beginnings, after each of which the fixed frame is another."""


def as_poses(estimates: Array) -> list[Pose]:
    t, quaternions, rates, uncertainties = (estimates[name].tolist() for name in Pose._fields)
    return list(map(Pose, t, map(tuple, quaternions), map(tuple, rates), uncertainties))


def widen(estimates: Array, variances: Array | float) -> None:
    """Add to the variance of each estimate's whole angle, alike about all axes."""
    estimates["covariance"] += np.multiply.outer(variances, np.eye(3) / 3)
    estimates["uncertainty"] = np.sqrt(estimates["uncertainty"] ** 2 + variances)
