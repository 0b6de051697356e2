"""What the tracker gives out."""

from typing import NamedTuple


class Pose(NamedTuple):
    t: int
    """Microseconds on the events' clock."""
    quaternion: tuple[float, float, float, float]
    """x, y, z, w of world from optical frame. The world has x forward and z up at the first pose."""
    angular_velocity: tuple[float, float, float]
    """rad/s about the optical frame's axes."""
    uncertainty: float
    """The orientation's standard deviation in the fixed frame, in radians: the expected size of its error."""
