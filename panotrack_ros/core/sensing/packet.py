"""A packet: the events that give one pose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled import Array

RAY_X, RAY_Y, RAY_Z, WEIGHT, DELAY, POLARITY = range(6)
"""The rows of a packet's events: the unit ray, the weight, the seconds after the packet's time, and -1, 1 or 0."""
SHIFT, FLOW = range(2)
RAY = slice(RAY_X, RAY_Z + 1)


class Packet(NamedTuple):
    t: int
    """Steady time in microseconds, at the events' mean."""
    begin: int
    end: int
    events: Array
    """One column for each event."""
    thinning: float
    """How many events of the stream each one stands for."""
    signal: float
    """How many of the events lie in clusters, beyond what chance explains."""
    parallax: Array | None = None
    """Where translation has been taken out of the events: the camera-frame turns that are most like the image's
    SHIFT by it, and like its FLOW in a second."""

    @property
    def size(self) -> int:
        return int(self.events.shape[1])


def merged(packets: Sequence[Packet]) -> Packet:
    sizes = [packet.size for packet in packets]
    total = max(sum(sizes), 1)
    t = packets[0].t + sum((packet.t - packets[0].t) * packet.size for packet in packets) // total
    events = np.concatenate([packet.events for packet in packets], axis=1)
    events[DELAY] += np.repeat([(packet.t - t) * 1e-6 for packet in packets], sizes)
    thinning = sum(packet.thinning * packet.size for packet in packets) / total
    signal = sum(packet.signal for packet in packets)
    return Packet(t, packets[0].begin, packets[-1].end, events, thinning, signal, packets[-1].parallax)
