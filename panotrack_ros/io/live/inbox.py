"""The queue of event messages. It is ours, since not every RMW tells how long a message has waited in its own."""

from typing import NamedTuple

from ...core.numeric.compiled import Array, shared, stage
from ...core.numeric.records import Record
from .rcl import Rcl, SerialisedMessage, free, sleep, steady_time, take, wait, wall_time

# This many messages can wait here, and as many again in DDS.
DEPTH = 1000
# Only a backlog uses more buffers than this, so the others are freed after use.
_KEPT_BUFFERS = 8
# After a shorter wait, the message was there already, and perhaps not alone.
_BLOCKED_SECONDS = 1e-4
# DDS is looked at this often during a backlog, so a message's arrival may be noted this late.
_REFILL_SECONDS = 0.002
# Taking messages stops after this long, so that a flood cannot keep them from being tracked.
_LONGEST_FILL_SECONDS = 0.001


class Ring(Record):
    subscription: int
    oldest: int
    count: int
    filled_at: float
    wake_at: float
    """By the wall clock. Waking costs more than a small message does, so an empty inbox sleeps until then."""


class Inbox(NamedTuple):
    ring: Ring
    slots: Array

    @staticmethod
    def empty() -> "Inbox":
        return Inbox(Ring(), SerialisedMessage.table(DEPTH))


@stage
def has_message(inbox: Inbox, rcl: Rcl, seconds: float) -> bool:
    """Whether there is a message, or one comes within `seconds`."""
    ring = inbox.ring
    if not ring.subscription:
        sleep(rcl, seconds)
        return False
    pause = 0.0 if ring.count else ring.wake_at - wall_time(rcl)
    if pause > 0:
        sleep(rcl, min(pause, seconds))
        _fill(inbox, rcl, DEPTH)
    if not ring.count:
        start = steady_time(rcl)
        wait(rcl, ring.subscription, seconds)
        _fill(inbox, rcl, 1 if steady_time(rcl) - start > _BLOCKED_SECONDS else DEPTH)
    elif steady_time(rcl) - ring.filled_at > _REFILL_SECONDS:
        _fill(inbox, rcl, DEPTH)
    return ring.count > 0


@stage
def _fill(inbox: Inbox, rcl: Rcl, most: int) -> None:
    """For a short time only, since a flood can come faster than fresh memory takes it."""
    ring = inbox.ring
    start = steady_time(rcl)
    ring.filled_at = start
    while ring.count < most and ring.filled_at - start < _LONGEST_FILL_SECONDS:
        if not take(rcl, ring.subscription, inbox.slots, (ring.oldest + ring.count) % DEPTH):
            return
        ring.count = ring.count + 1
        ring.filled_at = steady_time(rcl)


@stage
def release(inbox: Inbox, rcl: Rcl) -> None:
    """Be done with the oldest message."""
    if inbox.ring.oldest >= _KEPT_BUFFERS:
        free(rcl, inbox.slots, inbox.ring.oldest)
    skip(inbox.ring)


@shared
def skip(ring: Ring) -> None:
    ring.count -= 1
    ring.oldest = (ring.oldest + 1) % DEPTH if ring.count else 0
