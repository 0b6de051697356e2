"""Cuts the stream into packets, as long as the motion and the number of events call for."""

from ..compiled import Array, brief_kernel
from ..settings import Settings
from .camera import Optics
from .noise_filter import NoiseFilter, count_before
from .packet import Packet
from .silent_columns import SilentColumns
from .timeline import Timeline

_SHORTEST = 1_500  # microseconds; each packet has a fixed cost, and prediction bridges this at any speed
_FRUGAL_SHORTEST, _FRUGAL_PIXELS = 2_400, 2.5  # while the image has lately moved no farther in that time
_LONGEST = 10_000  # microseconds, so that a slow camera still gives 100 poses a second
_FEW_EVENTS, _MOST_PIXELS = 200, 4  # a packet with fewer events grows to this much motion
_ASSUMED_SPEED = 1.0  # rad/s, a calm turn; used until the speed is known
_OVERLOAD_PIXELS = 8  # of motion in a packet, which prediction still bridges
_PEAK_MEMORY = 1_000_000  # microseconds, a few periods of a shake
_MOST_EVENTS = 1_000_000  # bounds memory where time stands still
_START_BUDGETS = 3  # the first map is made of few packets


class Packetiser:
    def __init__(self, optics: Optics, timeline: Timeline) -> None:
        self._optics, self._timeline = optics, timeline
        self._filter, self.silent_columns = NoiseFilter(optics), SilentColumns(optics.camera)
        self._end, self._shortest = 0, _SHORTEST
        self.lacking = 0
        """Microseconds of events that the next packet probably lacks, at the least."""
        self._peak = 1e-6
        """The recent top speed in pixels a microsecond. A shaken camera is slow only where it turns round."""
        self.stride = 1
        """Set where the caller passes on only every n-th event."""
        self.is_frugal = False
        """Whether moderate motion gets fewer packets, which saves time and adds a little error."""
        self.overload = 1
        """Above 1, packets get longer and lighter."""

    def use(self, optics: Optics) -> None:
        """Take a refined lens for the same sensor."""
        self._optics, self._filter.pixels = optics, optics.pixels

    def cut(self, settings: Settings, speed: float | None, starting: bool, final: bool) -> Packet | None:
        """Return the next packet once it is complete. `speed` is in radians a second, where it is known."""
        self.lacking = 0 if settings.packet_events or settings.packet_duration else _SHORTEST - self._timeline.duration
        if self.lacking > 0 and not final and self._timeline.size <= _MOST_EVENTS:
            self.lacking += self._shortest - _SHORTEST
            return None
        pixels_per_us = (_ASSUMED_SPEED if speed is None else speed) * self._optics.focal * 1e-6
        budget = max(settings.event_budget // self.overload, min(settings.event_budget, 400))
        budget *= _START_BUDGETS if starting else 1
        self._peak = max(self._peak, pixels_per_us)
        bearable = 0 if speed is None else int(_OVERLOAD_PIXELS / self._peak)
        usual = _SHORTEST
        if self.is_frugal and speed is not None:
            usual = min(max(int(_FRUGAL_PIXELS / self._peak), _SHORTEST), _FRUGAL_SHORTEST)
        self._shortest = shortest = min(usual * self.overload, max(bearable, 2 * _SHORTEST))
        duration = round(settings.packet_duration * 1e6)
        count = _length(self._timeline.t, settings.packet_events, duration, budget, shortest, pixels_per_us, final)
        if count == 0:
            self.lacking += 0 if duration or settings.packet_events else shortest - _SHORTEST
            return None
        t, pixel = self._timeline.take(count)
        if starting:
            self.silent_columns.add(pixel)
        events, middle, begin, end, thinning, signal = self._filter.select(
            t, pixel, budget, settings.noise_filter, pixels_per_us
        )
        # Packets abut, so that their durations add up, except across a silence.
        begin, self._end = (self._end if 0 <= begin - self._end < _SHORTEST else begin), end
        self._peak = max(self._peak * (1 - (end - begin) / _PEAK_MEMORY), 1e-6)
        return Packet(middle, begin, end, events, thinning * self.stride, signal)


@brief_kernel
def _length(t: Array, events: int, duration: int, budget: int, shortest: int, pixels_per_us: float, final: bool) -> int:
    """Events in the next packet, or 0 while it is incomplete."""
    if len(t) == 0:
        return 0
    if events or duration:
        count = count_before(t, t[0] + (duration or 10 * _LONGEST))
        count = min(count, events) if events else count
    else:  # a pixel of motion or a full budget, whichever comes first
        per_pixel = int(1 / max(pixels_per_us, 1 / _LONGEST))
        count = min(count_before(t, t[0] + per_pixel), budget)
        count = max(count, min(count_before(t, t[0] + _MOST_PIXELS * per_pixel), _FEW_EVENTS))
        count = max(min(count, count_before(t, t[0] + _LONGEST)), count_before(t, t[0] + shortest))
    count = min(count, _MOST_EVENTS)
    return count if count < len(t) or final else 0
