"""The packets since the last clip, and when they make the next."""

from typing import NamedTuple

import numpy as np

from ..numeric.algebra import Matrix, Vector, norm, plus, set_matrix, set_vector, vector
from ..numeric.compiled import Array, f32, lean_kernel, stage
from ..numeric.records import Record, VectorField, copied
from ..sensing.packet import WEIGHT, Header, Packet, Passage

# All in microseconds.
_SHORTEST = 35_000  # a hand's position can be extrapolated over about two of these
_LONGEST = 200_000  # for a camera that hardly moves
_LONGEST_AT_REST = 1_000_000

_ENOUGH_TRAVEL = 4.0  # cells, by which the events outline the edges
_MOST_TRAVEL = 0.15  # of the view's radius; with more, a frame's events share too little of the view
_REACH = 0.6  # of that radius; a camera that has turned farther needs its next frame in half the time
_MOST_EVENTS = 30_000  # more would cost time and add no precision
_MOST_PACKETS = 256


class Marks(Record):
    cell: float
    radius: float
    roll_lever: float
    period: int
    packets: int
    events: int
    cut_at: int
    travel: float
    turn: VectorField
    """The image's since the last clip: the length of its path, and its sum."""
    has_gap: bool
    """Whether the camera has coasted since the last clip."""


class Trail(NamedTuple):
    marks: Marks
    packets: Array
    events: Array

    @staticmethod
    def of(cell: float, radius: float, roll_lever: float) -> "Trail":
        marks = Marks()
        marks.cell = cell
        marks.radius = radius
        marks.period = _SHORTEST
        marks.roll_lever = roll_lever
        return Trail(marks, Passage.table(_MOST_PACKETS), np.empty((6, 2 * _MOST_EVENTS + 16), f32))

    def take(self) -> tuple[Array, Array]:
        """The newest packets, as many as make a good frame, and their events."""
        first, first_event, count, events = _take(self.marks, self.packets)
        return copied(self.packets[first:count]), self.events[:, first_event:events].copy()

    def packets_after(self, t: int) -> list[Packet]:
        """Without their foreign events."""
        found: list[Packet] = []
        end = int(self.marks.events)
        for passage in self.packets[: self.marks.packets][::-1]:
            if passage.t <= t:
                break
            middle = int(passage.t)
            half = int(passage.duration) // 2
            count = int(passage.count)
            if count:
                events = self.events[:, end - count : end]
                events = events.compress(events[WEIGHT] > 0, axis=1)
                found.append(
                    Packet(middle, middle - half, middle + half, events, float(passage.thinning), float(passage.signal))
                )
            end -= count
        return found[::-1]


@lean_kernel
def extend(
    trail: Trail, header: Header, events: Array, image: Matrix, rate: Vector, odometry: Matrix, is_measured: bool
) -> None:
    marks = trail.marks
    count = min(header.count + header.foreign, _MOST_EVENTS)
    while marks.packets == _MOST_PACKETS or marks.events + count > trail.events.shape[1]:
        _drop_older_half(trail)
    passage = trail.packets[marks.packets]
    passage.t = header.t
    passage.duration = header.end - header.begin
    passage.count = count
    passage.thinning = header.thinning
    passage.is_measured = is_measured
    passage.signal = header.signal
    set_matrix(passage.image, image)
    set_vector(passage.image_rate, 0, rate)
    set_matrix(passage.odometry, odometry)
    for row in range(len(events)):
        source = events[row]
        target = trail.events[row, marks.events :]
        for i in range(count):
            target[i] = source[i]
    marks.events = marks.events + count
    marks.packets = marks.packets + 1
    marks.travel += _travel(marks, passage)
    set_vector(marks.turn, 0, plus(vector(marks.turn, 0), rate, passage.duration * 1e-6))


@stage
def is_due(marks: Marks, t: int, is_resting: bool) -> bool:
    if marks.travel > _ENOUGH_TRAVEL * marks.cell:
        has_left = image_motion(marks, vector(marks.turn, 0)) > _REACH * marks.radius
        return t - marks.cut_at >= max(marks.period // (2 if has_left else 1), _SHORTEST)
    return marks.packets > 0 and t - marks.cut_at >= (_LONGEST_AT_REST if is_resting and not marks.travel else _LONGEST)


@stage
def image_motion(marks: Marks, turn: Vector) -> float:
    """How far a turn about the camera's axes moves the image, as an angle."""
    return norm((turn[0], turn[1], turn[2] * marks.roll_lever))


@stage
def _travel(marks: Marks, passage: Passage) -> float:
    return image_motion(marks, vector(passage.image_rate, 0)) * passage.duration * 1e-6


@stage
def _drop_older_half(trail: Trail) -> None:
    marks = trail.marks
    dropped = (trail.marks.packets + 1) // 2
    events = 0
    for k in range(marks.packets):
        if k < dropped:
            events += trail.packets[k].count
        else:
            trail.packets[k - dropped] = trail.packets[k]
    marks.events = marks.events - events
    marks.packets = marks.packets - dropped
    for row in range(len(trail.events)):
        for i in range(marks.events):
            trail.events[row, i] = trail.events[row, events + i]


@lean_kernel
def _take(marks: Marks, packets: Array) -> tuple[int, int, int, int]:
    count = marks.packets
    events = marks.events
    newest = packets[marks.packets - 1].t
    first = count
    first_event = events
    travel = 0.0
    while first > 0 and travel < _MOST_TRAVEL * marks.radius and events - first_event < _MOST_EVENTS:
        age = newest - packets[first - 1].t
        if age > (_SHORTEST if travel > _ENOUGH_TRAVEL * marks.cell else _LONGEST):
            break
        first -= 1
        first_event -= packets[first].count
        travel += _travel(marks, packets[first])
    marks.packets = marks.events = 0
    marks.cut_at = newest
    marks.travel = 0.0
    marks.has_gap = False
    set_vector(marks.turn, 0, (0.0, 0.0, 0.0))
    return first, first_event, count, events
