"""The least delay of recent messages, which is the offset between two clocks plus a latency that cannot be seen."""


class LeastDelay:
    """The minimum over the present window and the one before, so it follows a drift. Times are in microseconds."""

    def __init__(self, window_us: int, delay: int, now: int) -> None:
        self._window_us = window_us
        self._window_start = now
        self._in_window = delay
        self.value = delay

    def add(self, delay: int, now: int) -> None:
        if now - self._window_start > self._window_us:
            self._window_start = now
            self.value = self._in_window
            self._in_window = delay
        if delay < self._in_window:
            self._in_window = delay
        if delay < self.value:
            self.value = delay
