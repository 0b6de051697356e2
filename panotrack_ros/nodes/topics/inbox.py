"""The queue of event messages. It is ours, since not every RMW tells how long a message has waited in its own."""

import time
from collections import deque
from typing import NamedTuple

from .subscription import MatchingSubscription

DEPTH = 1000  # messages, here and again in DDS
_BLOCKED = 1e-4  # seconds; a shorter wait means that the message was there already, and perhaps not alone
_REFILL = 0.002  # seconds, which is how late the arrival of a message may be noted


class Letter(NamedTuple):
    data: bytes
    arrival: float
    """By `time.time()`: when DDS received it or, where that is not told, when it was taken from there."""


class Inbox:
    def __init__(self, subscription: MatchingSubscription) -> None:
        self._subscription = subscription
        self._letters: deque[Letter] = deque()
        self._filled_at = 0.0

    def __len__(self) -> int:
        return len(self._letters)

    def next(self, seconds: float, not_before: float = 0.0) -> Letter | None:
        """The oldest message, or None if none comes within `seconds`.

        If none is at hand, it sleeps until the time `not_before`. Waking costs more than a small message does.
        """
        if not self._subscription.is_open:
            time.sleep(seconds)
            return None
        if not self._letters and (pause := not_before - time.time()) > 0:
            time.sleep(min(pause, seconds))
            self._fill()
        if not self._letters:
            start = time.monotonic()
            self._subscription.wait(seconds)
            if time.monotonic() - start > _BLOCKED:
                return self._take()
        if not self._letters or time.monotonic() - self._filled_at > _REFILL:
            self._fill()
        return self._letters.popleft() if self._letters else None

    def rest(self) -> list[Letter]:
        """All that have come so far."""
        letters, self._letters = self._letters, deque()
        self._fill()
        return [*letters, *self._letters]

    def clear(self) -> None:
        self._letters.clear()

    def _fill(self) -> None:
        while len(self._letters) < DEPTH and (letter := self._take()):
            self._letters.append(letter)
        self._filled_at = time.monotonic()

    def _take(self) -> Letter | None:
        if not (taken := self._subscription.take()):
            return None
        now = time.time()
        return Letter(taken[0], min(taken[1].get("received_timestamp", 0) * 1e-9 or now, now))
