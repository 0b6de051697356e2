"""What the tracker gives out."""

from typing import Annotated, NamedTuple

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
