"""Decides how much of the stream to use, so that lag stays bounded."""

from ..io.events import Events

_HIGHEST_LEVEL, _SKIPPING_LEVEL = 16, 4
_CALM_PERIOD = 0.3  # seconds after which the level may be lowered
_CALM_LOAD = 0.7  # and the share of a core used meanwhile, much of which is for each message and no level saves
_ENOUGH_RATE = 0.3  # events a microsecond; a sparser stream is not thinned further
_LONGEST_HOLE = 5_000  # microseconds of stream that prediction bridges safely
_HOPELESS = 20  # times the allowed lag
_LATE, _LOOK = 0.2, 0.16  # of the allowed lag: from which the queue is watched, and between two looks at it
_PATIENCE = 2  # looks in a row at which it has not shrunk
_STALL, _USUAL_MESSAGES = 0.003, 8  # seconds beyond the usual work on a message, which the host must have taken


class Load:
    """Shedding helps only while the queue does not shrink by itself. After a stall, the node catches up instead."""

    def __init__(self) -> None:
        self.level = 1
        """By what factor the work should shrink."""
        self.events_dropped = self.messages_dropped = 0
        self._looked_at = self._changed_at = self._called_at = 0.0
        self._busy = self._usual_work = 0.0
        self._queued = self._strikes = self._kept_until = 0

    def stride(self, events: Events, now: float, lag: float, queued: int, max_lag: float) -> int:
        """Return n, to use every n-th event of a message, or 0 to use none. `queued` messages wait behind it."""
        self._adapt(now, lag, queued, max_lag)
        if not events.size or self.level == 1:
            return 1
        first, last = int(events.t[0]), int(events.t[-1])
        # Dropping a run of messages would lose the track, and searching costs more than was saved.
        may_skip = lag > 0.5 * max_lag and self.level >= _SKIPPING_LEVEL and 0 < last - self._kept_until < _LONGEST_HOLE
        if may_skip or lag > _HOPELESS * max_lag:
            self.messages_dropped += 1
            self.events_dropped += events.size
            return 0
        self._kept_until = last
        stride = max(min(self.level, int(events.size / max(last - first, 1) / _ENOUGH_RATE)), 1)
        self.events_dropped += events.size - len(range(0, events.size, stride))
        return stride

    def worked(self, seconds: float) -> None:
        self._busy += seconds
        self._usual_work += (min(seconds, 2 * self._usual_work + _STALL) - self._usual_work) / _USUAL_MESSAGES

    def _adapt(self, now: float, lag: float, queued: int, max_lag: float) -> None:
        has_stalled, self._called_at = now - self._called_at > 3 * self._usual_work + _STALL, now
        if not max_lag:
            self.level = 1
        elif lag < _LATE * max_lag or not queued:
            self._queued = self._strikes = 0
        elif has_stalled or not self._queued:
            self._looked_at, self._queued = now, queued
        elif now - self._looked_at > _LOOK * max_lag:
            self._strikes = self._strikes + 1 if queued >= self._queued else 0
            self._looked_at, self._queued = now, queued
            if self._strikes >= _PATIENCE:
                self.level, self._changed_at, self._busy = min(2 * self.level, _HIGHEST_LEVEL), now, 0.0
        if not 0 <= (since := now - self._changed_at) <= _CALM_PERIOD:
            if self._busy < _CALM_LOAD * since:
                self.level = max(self.level // (2 if self._busy > _CALM_LOAD * since / 2 else 4), 1)
            self._changed_at, self._busy = now, 0.0
