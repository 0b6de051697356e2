"""Decides how much of the stream to use, so that lag stays bounded."""

from ...core.numeric.compiled import Array, shared
from ...core.numeric.records import Record

# The work is cut by at most the first factor. From the second on, whole messages may be skipped too.
_HIGHEST_LEVEL = 16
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
# The queue is watched from the first share of `max_lag` on, and looked at each time that the second share has passed.
_LATE = 0.2
_LOOK = 0.16
# The level is raised once the queue has not shrunk at this many looks in a row.
_PATIENCE = 2
# A node that is later than allowed must catch up by this many seconds a second, or it counts as too slow.
_LEAST_GAIN = 0.5
# A message that takes this much longer than usual has met a stall of the computer. The usual is the mean of this many.
_STALL_SECONDS = 0.003
_USUAL_MESSAGES = 8


class Load(Record):
    """Shedding helps only while the queue does not shrink by itself. After a stall, the node catches up instead."""

    level: int
    """By what factor the work should shrink."""
    events_dropped: int
    messages_dropped: int
    looked_at: float
    changed_at: float
    called_at: float
    busy: float
    usual_work: float
    queued: int
    lag: float
    """Both at the last look."""
    strikes: int
    is_flushing: bool
    kept_until: int


@shared
def stride_for(load: Load, t: Array, now: float, lag: float, queued: int, max_lag: float) -> int:
    """Return n, to use every n-th of a message's events at `t`, or 0 to use none. `queued` messages wait behind it."""
    _adapt(load, now, lag, queued, max_lag)
    if not len(t) or load.level == 1:
        if load.level == 1:
            load.is_flushing = False
        return 1
    # Dropping a run of messages would lose the track, and searching costs more than was saved.
    may_skip = lag > 0.5 * max_lag and load.level >= _SKIPPING_LEVEL and 0 < t[-1] - load.kept_until < _LONGEST_HOLE_US
    # A hopeless backlog goes as a whole. Single messages out of it could not be tracked, and cost the most.
    load.is_flushing = lag > max_lag * (_LATE if load.is_flushing else _HOPELESS)
    if may_skip or load.is_flushing:
        load.messages_dropped += 1
        load.events_dropped += len(t)
        return 0
    load.kept_until = t[-1]
    stride = max(min(load.level, int(len(t) / max(t[-1] - t[0], 1) / _ENOUGH_RATE)), 1)
    load.events_dropped += len(t) - (len(t) + stride - 1) // stride
    return stride


@shared
def worked(load: Load, seconds: float) -> None:
    load.busy += seconds
    load.usual_work += (min(seconds, 2 * load.usual_work + _STALL_SECONDS) - load.usual_work) / _USUAL_MESSAGES


@shared
def _adapt(load: Load, now: float, lag: float, queued: int, max_lag: float) -> None:
    has_stalled = now - load.called_at > 3 * load.usual_work + _STALL_SECONDS
    load.called_at = now
    load.level = max(load.level, 1) if max_lag else 1
    if not max_lag or lag < _LATE * max_lag or not queued:
        load.queued = 0
        load.strikes = 0
    elif has_stalled or not load.queued:
        load.looked_at = now
        load.queued = queued
        load.lag = lag
    elif now - load.looked_at > _LOOK * max_lag:
        is_slow = lag > max_lag and load.lag - lag < _LEAST_GAIN * (now - load.looked_at)
        load.strikes = load.strikes + 1 if is_slow or queued >= load.queued else 0
        load.looked_at = now
        load.queued = queued
        load.lag = lag
        if load.strikes >= _PATIENCE:
            load.level = min(2 * load.level, _HIGHEST_LEVEL)
            load.changed_at = now
            load.busy = 0.0
    since = now - load.changed_at
    if not 0 <= since <= _CALM_PERIOD_SECONDS:
        if load.busy < _CALM_LOAD * since:
            load.level = max(load.level // (2 if load.busy > _CALM_LOAD * since / 2 else 4), 1)
        load.changed_at = now
        load.busy = 0.0
