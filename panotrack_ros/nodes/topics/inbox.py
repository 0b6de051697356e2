"""The queue of event messages. It is ours, since not every RMW tells how long a message has waited in its own."""

import time
from collections import deque

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from ...io.messages.decoder import EVENT_TYPES
from .subscription import MatchingSubscription

# This many messages can wait here, and as many again in DDS.
DEPTH = 1000
# After a shorter wait, the message was there already, and perhaps not alone.
_BLOCKED_SECONDS = 1e-4
# DDS is looked at this often during a backlog, so a message's arrival may be noted this late.
_REFILL_SECONDS = 0.002
# Taking messages stops after this long, so that a flood cannot keep them from being tracked.
_LONGEST_FILL_SECONDS = 0.001


class Inbox:
    def __init__(self, node: Node) -> None:
        self.subscription = MatchingSubscription(node, "events", EVENT_TYPES, DEPTH)
        self.messages: deque[tuple[bytes, float]] = deque()
        """Each with the wall time of its arrival."""
        self.wake_at = 0.0
        """By the wall clock. Waking costs more than a small message does, so an empty inbox sleeps until then."""
        # An executor's turn for each message would cost more than tracking it.
        self._wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)
        self._filled_at = 0.0

    def has_message(self, seconds: float) -> bool:
        """Whether there is one, or one comes within `seconds`."""
        if self.messages:
            if time.monotonic() - self._filled_at > _REFILL_SECONDS:
                self._fill(DEPTH)
            return True
        handle = self.subscription.handle
        if not handle:
            time.sleep(seconds)
            return False
        if (pause := self.wake_at - time.time()) > 0:
            time.sleep(min(pause, seconds))
            self._fill(DEPTH)
        if not self.messages:
            start = time.monotonic()
            self._wait_set.clear_entities()
            self._wait_set.add_subscription(handle)
            self._wait_set.wait(int(seconds * 1e9))
            self._fill(1 if time.monotonic() - start > _BLOCKED_SECONDS else DEPTH)
        return bool(self.messages)

    def _fill(self, most: int) -> None:
        start = self._filled_at = time.monotonic()
        while len(self.messages) < most and self._filled_at - start < _LONGEST_FILL_SECONDS:
            if not (taken := self.subscription.take()):
                return
            now = time.time()
            received = taken[1]["received_timestamp"] * 1e-9
            self.messages.append((taken[0], received if 0 < received < now else now))
            self._filled_at = time.monotonic()
