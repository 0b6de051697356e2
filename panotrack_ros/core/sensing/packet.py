"""A packet: the events that give one pose."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array, helper
from ..numeric.records import MatrixField, Record, VectorField

RAY_X, RAY_Y, RAY_Z, WEIGHT, DELAY, POLARITY = range(6)
"""The rows of a packet's events: the unit ray, the weight, the seconds after the packet's time, and -1, 1 or 0."""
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
    gap_us: int = 0
    """For how long before it the stream's events are missing."""

    @property
    def size(self) -> int:
        return int(self.events.shape[1])


class Header(Record):
    """A `Packet` as the kernels hold it, beside an array whose first `count` columns are its events."""

    t: int
    begin: int
    end: int
    count: int
    thinning: float
    signal: float
    gap_us: int
    foreign: int
    """How many events of foreign tiles follow those."""


class TrackedPacket(Record):
    """A packet, as the front end followed it. Its rotations are sums of turns, free of any correction."""

    t: int
    duration: int
    count: int
    thinning: float
    signal: float
    is_measured: bool
    """Whether a fit or rest gave the rotations."""
    image: MatrixField
    """The apparent rotation."""
    image_rate: VectorField
    forward_flow: float
    """In radians a second: how fast the image spread as the camera moved ahead, which its rate does not show."""
    odometry: MatrixField
    """The camera's own."""


@helper
def has_edges(header: Header) -> bool:
    """Whether more of its events lie in clusters than noise or flicker gives now and then."""
    return clear_signal(header) > 0


@helper
def clear_signal(header: Header) -> float:
    """By how many."""
    return header.signal - 2 * math.sqrt(header.count + 1) - 0.1 * header.count


def merged(packets: Sequence[Packet]) -> Packet:
    sizes = [packet.size for packet in packets]
    total = max(sum(sizes), 1)
    t = packets[0].t + sum((packet.t - packets[0].t) * packet.size for packet in packets) // total
    events = np.concatenate([packet.events for packet in packets], axis=1)
    events[DELAY] += np.repeat([(packet.t - t) * 1e-6 for packet in packets], sizes)
    thinning = sum(packet.thinning * packet.size for packet in packets) / total
    signal = sum(packet.signal for packet in packets)
    return Packet(t, packets[0].begin, packets[-1].end, events, thinning, signal)
