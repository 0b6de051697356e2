"""Relates the sensor's clock to the host's, by the event messages' headers. An IMU may be on either."""

from ..least_delay import LeastDelay

# The offset is the least delay that was seen within the last one to two of these.
_WINDOW_US = 1_000_000
# Clocks that differ by less are one clock, and the difference is the IMU's delay.
_APART_US = 250_000
# The offset changes by at most this share of the time. Crystals drift by less, and a step would look like a turn.
_SLEW = 2e-4


class HostClock:
    def __init__(self) -> None:
        self.offset = 0.0
        """Microseconds from event time to the headers' time."""
        self._least: LeastDelay | None = None
        self._began = 0
        self._now = 0

    def observe(self, header: int, first_event: int) -> None:
        """A driver stamps a message when its first events arrive, which is never before they happened."""
        if not header:
            return
        delay = header - first_event
        if not self._least or abs(delay - self.offset) > _APART_US or first_event < self._now - _APART_US:
            self._least = LeastDelay(_WINDOW_US, delay, first_event)
            self._began = first_event
        self._least.add(delay, first_event)
        change = self._least.value - self.offset
        most = _SLEW * abs(first_event - self._now)
        self.offset += change if first_event - self._began < _WINDOW_US / 4 else min(max(change, -most), most)
        self._now = first_event

    def offset_of(self, sample_time: int) -> int:
        """What to take from samples round this time. It is zero unless their times are nearer to the headers'."""
        ahead = sample_time - self._now
        return round(self.offset) if abs(self.offset) >= _APART_US and abs(ahead - self.offset) < abs(ahead) else 0
