"""Holds the packets that no map explains, and finds the motion that they show by themselves. The starter owns it."""

import math
from collections import deque
from collections.abc import Sequence

from ..sensing.packet import Packet
from ..sensing.view import View
from .velocity import Motion, estimate_motion

SLIGHT_TURN = math.radians(0.6)

# With fewer events, the earlier half cannot be registered to the later half.
_FEWEST_EVENTS = 400
# This many events show any edges that there are. If they show none, they are noise or flicker.
_PLENTY_EVENTS = 10_000
# Older packets are dropped beyond this many events, which bounds the cost of an estimate.
_MOST_EVENTS = 60_000
# The events must grow by this factor between two estimates, so that all estimates together cost a few times the last.
_GROWTH = 1.3
# For noise, the correlation of the two halves stays well below this.
_LEAST_AGREEMENT = 0.3
# For flicker, it stays below this.
_CLEAR_AGREEMENT = 0.45
# Edges that have moved less than this in the finest view stand still, since a registration's noise is as large.
_UNMOVED_CELLS = 0.5
# Two estimates in a row must have about one direction, or they may be chance. Their speeds differ as a hand sets off.
_LEAST_COSINE = 0.85


class Backlog:
    def __init__(self, views: Sequence[View]) -> None:
        self.views = views
        self.packets: deque[Packet] = deque()
        self._follows_flicker = False
        self.clear()

    def clear(self) -> None:
        self.packets.clear()
        self._size = 0
        self._fresh = 0
        self._excess = 0.0
        self._estimate: Motion | None = None
        self.unturned_until: int | None = None
        """Up to this time, edges have shown that the camera turned by less than `SLIGHT_TURN`."""
        self.is_incoherent = False
        """Whether plenty of events showed no edges, moving or still."""
        self.is_still = False
        """Whether plenty of events showed edges that stand still, as flickering lamps do."""

    def add(self, packet: Packet, span: int) -> list[Packet]:
        """Keep the last `span` microseconds; return the packets that this pushes out."""
        self.packets.append(packet)
        self._size += packet.size
        self._fresh += packet.size
        self._excess += _excess(packet)
        expired = []
        while len(self.packets) > 1 and (self._size > _MOST_EVENTS or self.packets[0].t < packet.t - span):
            expired.append(self.packets.popleft())
            self._size -= expired[-1].size
            self._excess -= _excess(expired[-1])
        return expired

    def drop_quiet(self) -> list[Packet]:
        """Remove and return all packets if together they are no more than noise or flicker."""
        quiet = list(self.packets) if self._excess <= 0 or self.is_incoherent else []
        if quiet:
            self._follows_flicker = self.is_incoherent
            self.clear()
        return quiet

    def motion(self, now: bool = False) -> Motion | None:
        """The motion that the events show. Unless `now`, it waits until there is much to add to the last estimate."""
        if self._size < _FEWEST_EVENTS or (self._fresh < self._size * (1 - 1 / _GROWTH) and not now):
            return None
        self._fresh = 0
        before = self._estimate
        motion = estimate_motion(self.packets, self.views)
        self._estimate = motion
        self.is_incoherent = motion.agreement < _LEAST_AGREEMENT and self._size > _PLENTY_EVENTS
        self.is_still = motion.travel < _UNMOVED_CELLS * self.views[-1].cell and self._size > _PLENTY_EVENTS
        seconds = (motion.packet.end - motion.packet.begin) * 1e-6
        if motion.agreement > _CLEAR_AGREEMENT and math.hypot(*motion.velocity) * seconds < SLIGHT_TURN:
            self.unturned_until = motion.packet.end
        if motion.agreement < _LEAST_AGREEMENT or before is None or before.agreement < _LEAST_AGREEMENT:
            return None
        if self._follows_flicker and motion.agreement < _CLEAR_AGREEMENT:
            return None
        # Flicker registers now and then by chance, but not twice alike.
        least = _LEAST_COSINE * math.hypot(*motion.velocity) * math.hypot(*before.velocity)
        return motion if motion.velocity @ before.velocity > least or motion.travel < self.views[-1].cell else None


def _excess(packet: Packet) -> float:
    """Clustered events beyond what noise gives now and then. Its running sum is a CUSUM test."""
    return packet.signal - 1.5 * math.sqrt(packet.size + 1) - 0.1 * packet.size
