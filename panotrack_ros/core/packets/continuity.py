"""Tells a gap in the stream from a camera that has come to rest. Both are a time without events.

The events of a camera that stops fade out, and a sensor's noise goes on. So a stream that ends at its full rate has
broken off, whether the camera was turning or still. The packetiser keeps these books, and the step reads them.
"""

from ..numeric.compiled import Array, shared, stage
from ..numeric.records import Record

# The rate just before a silence is taken over this many events.
_LAST_EVENTS = 16
# It is compared with the rate over this many.
_EARLIER_EVENTS = 4096
# Braking makes the last events at least five times as sparse as the earlier ones. Chance stays below this factor.
_FADING = 2.5
# A silence in which fewer events were due may be chance.
_MISSED_EVENTS = 30


class Continuity(Record):
    events: int
    last_event_at: int
    last_interval_us: float
    earlier_interval_us: float
    """The mean time between two events: among the last few, and among the last few thousand."""


@stage
def note_events(continuity: Continuity, t: Array) -> None:
    """Take the times of a packet's events, before any is filtered out."""
    previous = continuity.last_event_at if continuity.events else t[0]
    continuity.events += len(t)
    earlier_events = min(continuity.events, _EARLIER_EVENTS)
    continuity.last_interval_us = _mean_interval(continuity.last_interval_us, previous, t, _LAST_EVENTS)
    continuity.earlier_interval_us = _mean_interval(continuity.earlier_interval_us, previous, t, earlier_events)
    continuity.last_event_at = t[-1]


@shared
def is_gap(continuity: Continuity, dropped_after: int, until: int) -> bool:
    """Whether events are missing from the silence that lasts `until` that time.

    `dropped_after` is the time of the last event that is known to have been followed by a loss.
    """
    if dropped_after >= continuity.last_event_at:
        return True
    has_faded = continuity.last_interval_us > _FADING * continuity.earlier_interval_us
    return not has_faded and until - continuity.last_event_at > _MISSED_EVENTS * continuity.last_interval_us


@stage
def _mean_interval(earlier_mean: float, previous: int, t: Array, count: int) -> float:
    """Over the last `count` events. The earlier mean stands in for those that the packet lacks."""
    if len(t) > count:
        return float(t[-1] - t[-1 - count]) / count
    return float(t[-1] - previous + (count - len(t)) * earlier_mean) / count
