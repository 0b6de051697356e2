"""Decides how much of the stream to use, so that lag stays bounded."""

import math

from ..io.events import Events

_HIGHEST_LEVEL = 16
_CALM_PERIOD = 0.3  # seconds without lag before the level is lowered
_CALM_LOAD = 0.5  # and the share of them spent working
_ENOUGH_RATE = 0.3  # events a microsecond; a sparser stream is not thinned further
_LONGEST_HOLE = 5_000  # microseconds of stream that prediction bridges safely
_HOPELESS = 20  # times the allowed lag
_STARVED = 4  # times the allowed lag for which a host may keep it exceeded; a single stall is over sooner


class Load:
    """Shedding helps only against lag that our own work causes. After a stall of the host, it catches up instead."""

    def __init__(self, now: float) -> None:
        self.level = 1
        """By what factor the work should shrink."""
        self.events_dropped = self.messages_dropped = 0
        self._changed, self._busy, self._lag = now, 0.0, 0.0
        self._kept_until, self._late_since = 0, math.inf

    def stride(self, events: Events, now: float, waited: float, worked: float, max_lag: float) -> int:
        """Return n, to use every n-th event of a message, or 0 to use none.

        The message has `waited` so many seconds, and the tracker `worked` on others for so many of them.
        """
        self._late_since = min(self._late_since, now) if waited > max_lag / 2 else math.inf
        lag = waited if now - self._late_since > _STARVED * max_lag else worked
        self._adapt(now, lag, max_lag)
        if not events.size or self.level == 1:
            return 1
        first, last = int(events.t[0]), int(events.t[-1])
        # Dropping a run of messages would lose the track, and searching costs more than was saved.
        if lag > _HOPELESS * max_lag or (lag > 0.6 * max_lag and 0 < last - self._kept_until < _LONGEST_HOLE):
            self.messages_dropped += 1
            self.events_dropped += events.size
            return 0
        self._kept_until = last
        stride = max(min(self.level, int(events.size / max(last - first, 1) / _ENOUGH_RATE)), 1)
        self.events_dropped += events.size - len(range(0, events.size, stride))
        return stride

    def worked(self, seconds: float) -> None:
        self._busy += seconds

    def _adapt(self, now: float, lag: float, max_lag: float) -> None:
        since = now - self._changed
        if not max_lag:
            self.level = 1
        elif lag > 0.4 * max_lag and since > 0.15 * max_lag:
            # A burst is no overload, so it takes a second look at which the lag has hardly fallen.
            if self._lag and since < max_lag + lag and lag > self._lag - since / 4:
                self.level = min(2 * self.level, _HIGHEST_LEVEL)
            self._changed, self._busy, self._lag = now, 0.0, lag
        elif not 0 <= since <= _CALM_PERIOD:
            if self._busy < _CALM_LOAD * since:
                self.level = max(self.level // (2 if self._busy > _CALM_LOAD * since / 2 else 4), 1)
            self._changed, self._busy, self._lag = now, 0.0, 0.0
