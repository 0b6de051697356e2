"""The pipeline's state machine. Whether a pose goes out does not depend on the mode, but on its covariance."""

from enum import Enum, auto


class Mode(Enum):
    STARTING = auto()
    """There is no frame yet. Events gather until they show enough motion for a map."""
    TRACKING = auto()
    """Packets are fitted to the map."""
    LOST = auto()
    """The filter coasts, on the gyro if there is one, and events gather as at the start."""
    SEARCHING = auto()
    """Packets are fitted to a provisional map, while the back end looks for its place."""


class Trigger(Enum):
    MOTION = auto()
    """The gathered events have shown their angular velocity."""
    LOSS = auto()
    """Packets no longer fit, or the landmarks contradict them."""
    MAP = auto()
    """A correction has brought a map: the old one that was recognised, or a redrawn one."""
    RESTART = auto()
    """A start was refuted, or there has been no pose for `restart_after` seconds of good events."""


TRANSITIONS = {
    (Mode.STARTING, Trigger.MOTION): Mode.TRACKING,
    (Mode.TRACKING, Trigger.LOSS): Mode.LOST,
    (Mode.TRACKING, Trigger.MAP): Mode.TRACKING,
    (Mode.TRACKING, Trigger.RESTART): Mode.STARTING,
    (Mode.LOST, Trigger.MOTION): Mode.SEARCHING,
    (Mode.LOST, Trigger.RESTART): Mode.STARTING,
    (Mode.SEARCHING, Trigger.LOSS): Mode.LOST,
    (Mode.SEARCHING, Trigger.MAP): Mode.TRACKING,
    (Mode.SEARCHING, Trigger.RESTART): Mode.STARTING,
}
