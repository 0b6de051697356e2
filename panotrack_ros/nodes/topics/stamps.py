"""Maps the sensor's clock to ROS time. All times are in microseconds."""

_WINDOW = 500_000  # the offset is the least delay seen in one to two of these
_JUMP = 250_000
_SAME_CLOCK = (-20_000, 100_000)  # delays at which event time counts as ROS time
_SAME_RECORDING = 1_000_000
_OLDEST_POSE = 5_000_000


class Stamps:
    """The least delay from an event to its arrival is the clocks' offset, plus a latency that cannot be seen.

    Taking it over a short window follows drift. Where the two clocks agree, stamps are event time exactly.
    """

    def __init__(self, mapping: bool) -> None:
        self._mapping = mapping
        self._least: list[int] = []
        self._window_start = self._now = self._newest = self._last = 0
        self.offset = 0
        """What is added to event time."""

    def observe(self, newest: int, header: int, now: int, simulated: bool) -> None:
        """Note that the event at `newest` arrived at ROS time `now`, in a message stamped `header`."""
        delay, went_back = now - newest, newest < self._newest
        if not self._least or went_back or now < self._now - _JUMP or delay > min(self._least) + _JUMP:
            self._least, self._window_start = [delay], now
        elif now - self._window_start > _WINDOW:
            self._least, self._window_start = [self._least[-1], delay], now
        self._least[-1] = min(self._least[-1], delay)
        # /clock is coarse and races the events, so under simulated time the header tells whose clock they are on.
        recorded = simulated and (
            now == 0 or (header > 0 and abs(header - newest) < _SAME_RECORDING and abs(delay) < 3600e6)
        )
        low, high = _SAME_CLOCK if self.offset == 0 else (_SAME_CLOCK[0] // 2, _SAME_CLOCK[1] // 2)
        self.offset = 0 if not self._mapping or recorded or low < min(self._least) < high else min(self._least)
        began_again = newest + self.offset < self._last - _JUMP or (went_back and self.offset == 0)
        if began_again:
            self._last = 0
        self._now, self._newest = now, newest

    def of_event(self, t: int) -> int | None:
        """The stamp for event time `t`, or None if it would not rise or belongs to a clock that has since jumped."""
        return self._rising(t + self.offset) if self._newest - _OLDEST_POSE < t <= self._newest else None

    def of_sample(self, t: int) -> int | None:
        """The stamp for an IMU's time `t`, which is on the events' clock but past the newest event."""
        return self._rising(t + self.offset)

    def of_silence(self, now: int) -> int | None:
        """The stamp that an event would get if it arrived at ROS time `now`."""
        return self._rising(now - self._now + self._newest + self.offset)

    def _rising(self, stamp: int) -> int | None:
        if not self._last < stamp < 2**31 * 1_000_000:
            return None
        self._last = stamp
        return stamp
