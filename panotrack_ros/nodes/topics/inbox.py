"""The queue of event messages. It is ours, since not every RMW tells how long a message has waited in its own."""

import time
from collections import deque
from typing import NamedTuple

from .subscription import MatchingSubscription

DEPTH = 1000  # messages, here and again in DDS
_BLOCKED = 1e-4  # seconds; a shorter wait means that the message was there already, and perhaps not alone


class Letter(NamedTuple):
    data: bytes
    arrival: float
    """By `time.time()`: when DDS received it or, where that is not told, when it was taken from there."""
    taken: float
    """By `time.thread_time()`, which stands still while the host keeps this thread from running."""


class Inbox:
    def __init__(self, subscription: MatchingSubscription) -> None:
        self._subscription = subscription
        self._letters: deque[Letter] = deque()

    def next(self, seconds: float) -> Letter | None:
        """The oldest message, or None if none comes within `seconds`."""
        if not self._subscription.is_open:
            time.sleep(seconds)
            return None
        if not self._letters:
            start = time.monotonic()
            self._subscription.wait(seconds)
            if time.monotonic() - start > _BLOCKED:
                return self._take()
        while len(self._letters) < DEPTH and (letter := self._take()):
            self._letters.append(letter)
        return self._letters.popleft() if self._letters else None

    def clear(self) -> None:
        self._letters.clear()

    def _take(self) -> Letter | None:
        if not (taken := self._subscription.take()):
            return None
        now = time.time()
        return Letter(taken[0], min(taken[1].get("received_timestamp", 0) * 1e-9 or now, now), time.thread_time())
