"""Tells a camera that has stopped from one that is lost, and notices when it sets off again."""

from collections.abc import Sequence

from ..motion import Motion
from ..sensing.packet import Packet
from ..sensing.view import View
from .alignment import Fit
from .backlog import Backlog
from .judging import SIGNIFICANT_IN_NOISE

_STILL = 0.1  # rad/s; a hand that holds a camera still stays below this
_SLOW = 0.7  # rad/s; in a faint scene the events fade at up to this speed, before the camera has stopped
_FAINT = 12.0  # standard errors of a fit's contrast; a clear view gives more
_WIDEST_DEVIATION = 0.012  # radians; with more, the view went blank and the camera may still move
_WIDEST_DEVIATION_TEXELS = 1.5  # the same for coarse sensors, whose every pose is less certain

_CONFIRMATION_SPAN = 30_000  # microseconds, or three packets at rest; two chance fits seldom come so close
_WATCH_SPAN = 300_000  # microseconds of unexplained events, in which even a crawl crosses a few pixels
_UNMOVED, _MOVED = 0.5, 2.0  # cells of the finest view: within a registration's noise, and well beyond it
_CONCLUSIVE_EVENTS = 10_000  # fewer may show no motion only because they are few


def may_have_stopped(motion: Motion, significance: float, map_scale: float) -> bool:
    """Whether a stop would explain it if events ceased after this motion, whose fit had this significance."""
    is_slow = motion.speed < (_SLOW if significance < _FAINT else _STILL)
    return is_slow and motion.deviation < max(_WIDEST_DEVIATION, _WIDEST_DEVIATION_TEXELS / map_scale)


class Rest:
    """One spell of rest. It watches the events that the map does not explain."""

    def __init__(self, views: Sequence[View]) -> None:
        self._backlog, self._cell = Backlog(views), views[-1].cell
        self._last_fit_end: int | None = None
        self._shows_no_motion = False
        self.has_moved = False
        """Whether the events show edges on the move that the map does not know."""

    @property
    def is_certain(self) -> bool:
        """Whether all events so far are noise, flicker or edges that stand still."""
        return self._shows_no_motion or not self._backlog.packets

    def watch(self, packet: Packet) -> None:
        """Take a packet that did not fit the map."""
        self._backlog.add(packet, _WATCH_SPAN)
        self._backlog.drop_quiet()
        if drift := self._backlog.drift():
            self.has_moved = drift.travel > _MOVED * self._cell
            self._shows_no_motion = drift.travel < _UNMOVED * self._cell and drift.packet.size > _CONCLUSIVE_EVENTS
        elif self._backlog.is_incoherent:
            self._shows_no_motion = True

    def is_ended_by(self, packet: Packet, fit: Fit) -> bool:
        """Over minutes of rest, noise does fit now and then. A weak fit needs a second one, of other events."""
        before, self._last_fit_end = self._last_fit_end, packet.end
        is_confirmed = before is not None and packet.begin - before < _CONFIRMATION_SPAN
        return fit.significance > SIGNIFICANT_IN_NOISE or is_confirmed
