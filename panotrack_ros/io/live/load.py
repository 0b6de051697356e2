"""Decides how much of the stream to use, so that lag stays bounded."""

from ...core.numeric.compiled import Array

# The work is cut by at most this factor.
_HIGHEST_LEVEL = 16
# From this factor on, whole messages may be skipped too.
_SKIPPING_LEVEL = 4
# The level is lowered after this long with less than this share of a core in use. Much of that is a cost for each
# message, which no level saves.
_CALM_PERIOD_SECONDS = 0.3
_CALM_LOAD = 0.7
# A stream of fewer events a microsecond is not thinned further.
_ENOUGH_RATE = 0.3
# At most this much of the stream is skipped at a time, which prediction bridges safely.
_LONGEST_HOLE_US = 5_000
# A backlog of this many times `max_lag` is dropped whole.
_HOPELESS = 10
# The queue is watched once it lags by this share of `max_lag`.
_LATE = 0.2
# It is looked at each time that this share has passed.
_LOOK = 0.16
# The level is raised once the queue has not shrunk at this many looks in a row.
_PATIENCE = 2
# A node that is later than allowed must catch up by this many seconds a second, or it counts as too slow.
_LEAST_GAIN = 0.5
# A message that takes this much longer than usual has met a stall of the computer. The usual is the mean of this many.
_STALL_SECONDS = 0.003
_USUAL_MESSAGES = 8


class Load:
    """Shedding helps only while the queue does not shrink by itself. After a stall, the node catches up instead."""

    def __init__(self) -> None:
        self.level = 1
        """By what factor the work should shrink."""
        self.events_dropped = 0
        self.messages_dropped = 0
        self._looked_at = 0.0
        self._changed_at = 0.0
        self._called_at = 0.0
        self._busy = 0.0
        self._usual_work = 0.0
        self._queued = 0
        self._lag = 0.0
        """Both at the last look."""
        self._strikes = 0
        self._is_flushing = False
        self._kept_until = 0

    def stride_for(self, t: Array, now: float, lag: float, queued: int, max_lag: float) -> int:
        """Return n to use every n-th of a message's events at `t`, or 0 for none. `queued` others wait behind it."""
        self._adapt(now, lag, queued, max_lag)
        if self.level == 1:
            self._is_flushing = False
        if self.level == 1 or not len(t):
            return 1
        # Dropping a run of messages would lose the track, and searching costs more than was saved.
        may_skip = (
            lag > 0.5 * max_lag
            and self.level >= _SKIPPING_LEVEL
            and 0 < t.item(-1) - self._kept_until < _LONGEST_HOLE_US
        )
        # A hopeless backlog goes as a whole. Single messages out of it could not be tracked, and cost the most.
        self._is_flushing = lag > max_lag * (_LATE if self._is_flushing else _HOPELESS)
        if may_skip or self._is_flushing:
            self.messages_dropped += 1
            self.events_dropped += len(t)
            return 0
        self._kept_until = t.item(-1)
        stride = max(min(self.level, int(len(t) / max(t.item(-1) - t.item(0), 1) / _ENOUGH_RATE)), 1)
        self.events_dropped += len(t) - (len(t) + stride - 1) // stride
        return stride

    def worked(self, seconds: float) -> None:
        self._busy += seconds
        self._usual_work += (min(seconds, 2 * self._usual_work + _STALL_SECONDS) - self._usual_work) / _USUAL_MESSAGES

    def _adapt(self, now: float, lag: float, queued: int, max_lag: float) -> None:
        has_stalled = now - self._called_at > 3 * self._usual_work + _STALL_SECONDS
        self._called_at = now
        if not max_lag:
            self.level = 1
        if not max_lag or lag < _LATE * max_lag or not queued:
            self._queued = 0
            self._strikes = 0
        elif has_stalled or not self._queued:
            self._looked_at = now
            self._queued = queued
            self._lag = lag
        elif now - self._looked_at > _LOOK * max_lag:
            is_slow = lag > max_lag and self._lag - lag < _LEAST_GAIN * (now - self._looked_at)
            self._strikes = self._strikes + 1 if is_slow or queued >= self._queued else 0
            self._looked_at = now
            self._queued = queued
            self._lag = lag
            if self._strikes >= _PATIENCE:
                self.level = min(2 * self.level, _HIGHEST_LEVEL)
                self._changed_at = now
                self._busy = 0.0
        since = now - self._changed_at
        if not 0 <= since <= _CALM_PERIOD_SECONDS:
            if self._busy < _CALM_LOAD * since:
                self.level = max(self.level // (2 if self._busy > _CALM_LOAD * since / 2 else 4), 1)
            self._changed_at = now
            self._busy = 0.0
