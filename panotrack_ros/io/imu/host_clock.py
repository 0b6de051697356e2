"""Maps an IMU on the host's clock to events on the sensor's, by the event messages' headers."""

from ...core.sensing.imu import ImuSamples

# All in microseconds.
_WINDOW = 1_000_000  # the offset is the least delay seen in one to two of these
_APART = 250_000  # clocks that differ by less are one clock, and the rest is the IMU's delay
_SLEW = 2e-4  # of the time; crystals drift by less, and a step would look like a turn


class HostClock:
    def __init__(self) -> None:
        self._least: list[int] = []
        self._began = self._window_start = self._now = 0
        self._offset = 0.0

    def observe(self, header: int, first_event: int) -> None:
        """A driver stamps a message when its first events arrive, which is never before they happened."""
        delay = header - first_event
        if not header:
            return
        if not self._least or abs(delay - self._offset) > _APART:
            self._least, self._began, self._window_start = [delay], first_event, first_event
        elif first_event - self._window_start > _WINDOW:
            self._least, self._window_start = [self._least[-1], delay], first_event
        elif delay < self._least[-1]:
            self._least[-1] = delay
        change, most = min(self._least) - self._offset, _SLEW * abs(first_event - self._now)
        self._offset += change if first_event - self._began < _WINDOW / 4 else min(max(change, -most), most)
        self._now = first_event

    def mapped(self, samples: ImuSamples) -> ImuSamples:
        """On the events' clock. They stay as they are unless their times are nearer to the headers'."""
        if abs(self._offset) < _APART or not len(samples.t):
            return samples
        ahead = int(samples.t[0]) - self._now
        return (
            samples._replace(t=samples.t - round(self._offset)) if abs(ahead - self._offset) < abs(ahead) else samples
        )
