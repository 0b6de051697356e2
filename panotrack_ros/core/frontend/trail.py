"""Keeps the packets that the step has followed since the last clip, and says when they make the next one."""

from typing import NamedTuple

import numpy as np

from ..numeric.algebra import Matrix, Vector, norm, plus, set_matrix, set_vector, vector
from ..numeric.compiled import Array, f32, lean_kernel, stage
from ..numeric.records import Record, VectorField, copied
from ..sensing.packet import WEIGHT, Header, Packet, TrackedPacket

# Clips are at least this far apart. A hand's position can be extrapolated over about twice as long.
_SHORTEST_US = 35_000
# A camera that hardly moves gets a clip after this time.
_LONGEST_US = 200_000
_LONGEST_AT_REST_US = 1_000_000

# By this much motion the events outline the edges. With less, patches would not match.
_ENOUGH_TRAVEL_CELLS = 4.0
# A clip spans at most this share of the view's radius. With more, its events share too little of the view.
_MOST_TRAVEL = 0.15
# A camera that has turned by this share of that radius gets its next clip in half the time, or no landmark would be
# seen twice.
_REACH = 0.6
# More events in a clip would cost time and add no precision.
_MOST_EVENTS = 30_000
_MOST_PACKETS = 256


class TrailState(Record):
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
    forward_flow: float
    """As the last correction expects it of a camera that is not at rest."""
    has_gap: bool
    """Whether the camera has coasted since the last clip."""


class Trail(NamedTuple):
    marks: TrailState
    packets: Array
    events: Array

    @staticmethod
    def of(cell: float, radius: float, roll_lever: float) -> "Trail":
        marks = TrailState()
        marks.cell = cell
        marks.radius = radius
        marks.period = _SHORTEST_US
        marks.roll_lever = roll_lever
        return Trail(marks, TrackedPacket.table(_MOST_PACKETS), np.empty((6, 2 * _MOST_EVENTS + 16), f32))

    def take(self) -> tuple[Array, Array]:
        """The newest packets, as many as make a good event image, and their events."""
        first, first_event, count, events = _take(self.marks, self.packets)
        return copied(self.packets[first:count]), self.events[:, first_event:events].copy()

    def packets_after(self, t: int) -> list[Packet]:
        """Without their foreign events."""
        found: list[Packet] = []
        end = int(self.marks.events)
        for tracked in self.packets[: self.marks.packets][::-1]:
            if tracked.t <= t:
                break
            middle = int(tracked.t)
            half = int(tracked.duration) // 2
            count = int(tracked.count)
            if count:
                events = self.events[:, end - count : end]
                events = events.compress(events[WEIGHT] > 0, axis=1)
                found.append(
                    Packet(middle, middle - half, middle + half, events, float(tracked.thinning), float(tracked.signal))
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
    tracked = trail.packets[marks.packets]
    tracked.t = header.t
    tracked.duration = header.end - header.begin
    tracked.count = count
    tracked.thinning = header.thinning
    tracked.is_measured = is_measured
    tracked.signal = header.signal
    set_matrix(tracked.image, image)
    set_vector(tracked.image_rate, 0, rate)
    tracked.forward_flow = marks.forward_flow if norm(rate) else 0.0
    set_matrix(tracked.odometry, odometry)
    for row in range(len(events)):
        source = events[row]
        target = trail.events[row, marks.events :]
        for i in range(count):
            target[i] = source[i]
    marks.events = marks.events + count
    marks.packets = marks.packets + 1
    marks.travel += _travel(marks, tracked)
    set_vector(marks.turn, 0, plus(vector(marks.turn, 0), rate, tracked.duration * 1e-6))


@stage
def is_due(marks: TrailState, t: int, is_resting: bool) -> bool:
    if marks.travel > _ENOUGH_TRAVEL_CELLS * marks.cell:
        has_left = image_motion(marks, vector(marks.turn, 0)) > _REACH * marks.radius
        return t - marks.cut_at >= max(marks.period // (2 if has_left else 1), _SHORTEST_US)
    return marks.packets > 0 and t - marks.cut_at >= (
        _LONGEST_AT_REST_US if is_resting and not marks.travel else _LONGEST_US
    )


@stage
def image_motion(marks: TrailState, turn: Vector) -> float:
    """How far a turn about the camera's axes moves the image, as an angle."""
    return norm((turn[0], turn[1], turn[2] * marks.roll_lever))


@stage
def _travel(marks: TrailState, tracked: TrackedPacket) -> float:
    speed = image_motion(marks, vector(tracked.image_rate, 0))
    return max(speed, tracked.forward_flow) * tracked.duration * 1e-6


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
def _take(marks: TrailState, packets: Array) -> tuple[int, int, int, int]:
    count = marks.packets
    events = marks.events
    newest = packets[marks.packets - 1].t
    first = count
    first_event = events
    travel = 0.0
    while first > 0 and travel < _MOST_TRAVEL * marks.radius and events - first_event < _MOST_EVENTS:
        age = newest - packets[first - 1].t
        if age > (_SHORTEST_US if travel > _ENOUGH_TRAVEL_CELLS * marks.cell else _LONGEST_US):
            break
        first -= 1
        first_event -= packets[first].count
        travel += _travel(marks, packets[first])
    marks.packets = 0
    marks.events = 0
    marks.cut_at = newest
    marks.travel = 0.0
    marks.has_gap = False
    set_vector(marks.turn, 0, (0.0, 0.0, 0.0))
    return first, first_event, count, events
