"""Frames: the events of some tens of milliseconds as one sharp image."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, f32, kernel
from ..geometry import product, turned
from ..motion import Motion
from ..sensing.camera import Optics
from ..sensing.packet import DELAY, RAY_X, RAY_Y, RAY_Z, WEIGHT, Packet
from ..sensing.view import View

_RADIUS = 150  # cells at most from the axis to a corner; the thinned events fill no finer image
_SHORTEST = 30_000  # microseconds; a hand's position can be extrapolated over about two of these
_CALM = 130_000  # microseconds between frames while the slow tier only keeps watch
_LONGEST = 200_000  # microseconds, for a camera that hardly moves
_ENOUGH_TRAVEL = 3.0  # cells, by which the events outline the edges
_MOST_TRAVEL = 0.15  # of the view's radius; with more, the frame's events share too little of the view
_MOST_EVENTS = 30_000  # more would cost time and add no precision
_MOST_PACKETS = 500  # kept while no frame is cut
_EDGE_LAG = 0.25  # pixels by which an event trails its edge, as in mapping
_CRAWL = 0.03  # rad/s, below which the direction of that lag is uncertain


def frame_cell(optics: Optics) -> float:
    return max(optics.radius / _RADIUS, 1 / optics.focal)


def frame_view(optics: Optics) -> View:
    return View(optics, frame_cell(optics))


class Clip(NamedTuple):
    """The packets of one frame, each with the rotation that the image seemed to make."""

    packets: list[Packet]
    motions: list[Motion]
    optics: Optics
    is_continuous: bool
    """Whether the camera was followed all the way from the clip before."""
    is_calm: bool
    """Whether turning alone explains the events, so that the slow tier only keeps watch."""
    is_quiet: bool
    """Whether the packets have lately fitted as they do under a pure turn."""
    dissent: float
    """The packet tracker's, at the end."""

    @property
    def signal(self) -> float:
        return sum(packet.signal for packet in self.packets)

    @property
    def middle(self) -> int:
        """The index of the packet at which half of the events have come."""
        counts = np.cumsum([packet.size for packet in self.packets])
        return int(np.searchsorted(counts, counts[-1] / 2))


class Frame(NamedTuple):
    t: int
    apparent: Array
    """The packet tracker's rotation, which takes all image motion for turning."""
    events: Array
    """As in a packet, but all moved to the time `t`, and weighted up for thinning."""
    image: Array
    sweep: Array
    """The camera-frame rotation vector whose length is the image's travel during the frame."""
    seconds: float
    optics: Optics
    view: View
    is_calm: bool
    is_quiet: bool
    dissent: float

    @property
    def has_travelled(self) -> bool:
        """Whether the image moved enough to show all its edges."""
        return math.hypot(*self.sweep) > _ENOUGH_TRAVEL * self.view.cell / 2


class Clipper:
    """Gathers followed packets until they make a frame."""

    def __init__(self, optics: Optics, cell: float) -> None:
        self.optics, self._cell = optics, cell
        self.interrupt()

    def use(self, optics: Optics) -> None:
        if optics is not self.optics:
            self.optics = optics
            self._begin()

    def interrupt(self) -> None:
        self._is_continuous = False
        self._begin()

    def add(self, packet: Packet, motion: Motion) -> None:
        if self._entries and packet.begin - self._entries[-1][0].end > _SHORTEST:  # the camera has rested
            self._begin()
        travel = motion.speed * (packet.end - packet.begin) * 1e-6
        self._entries.append((packet, motion, travel))
        self._travel += travel
        if len(self._entries) > 2 * _MOST_PACKETS:
            del self._entries[:_MOST_PACKETS]

    def is_due(self, is_calm: bool) -> bool:
        span = self._entries[-1][0].end - self._entries[0][0].begin
        return span >= (_LONGEST if self._travel <= _ENOUGH_TRAVEL * self._cell else _CALM if is_calm else _SHORTEST)

    def cut(self, is_calm: bool, is_quiet: bool, dissent: float) -> Clip:
        """The newest packets, as many as make a good frame."""
        packets, motions, travel, events = [], [], 0.0, 0
        for packet, motion, step in reversed(self._entries):
            packets.append(packet)
            motions.append(motion)
            travel, events = travel + step, events + packet.size
            is_enough = travel > _ENOUGH_TRAVEL * self._cell and packets[0].end - packet.begin >= _SHORTEST
            if is_enough or travel > _MOST_TRAVEL * self.optics.radius or events > _MOST_EVENTS:
                break
        clip = Clip(packets[::-1], motions[::-1], self.optics, self._is_continuous, is_calm, is_quiet, dissent)
        self._is_continuous = True
        self._begin()
        return clip

    def _begin(self) -> None:
        self._entries: list[tuple[Packet, Motion, float]] = []
        self._travel = 0.0


def develop(clip: Clip, view: View) -> Frame:
    packets, middle = clip.packets, clip.motions[clip.middle]
    events = np.concatenate([packet.events for packet in packets], axis=1)
    velocities = np.array([motion.velocity for motion in clip.motions])
    _compensate(
        events,
        np.array([packet.size for packet in packets]),
        np.array([motion.rotation for motion in clip.motions]),
        velocities,
        np.array([(packet.t - motion.t) * 1e-6 for packet, motion in zip(packets, clip.motions, strict=True)]),
        np.ascontiguousarray(middle.rotation.T),
        _EDGE_LAG / clip.optics.focal,
    )
    image = np.sqrt(view.draw(events, np.zeros(3)))  # evens out the noise of counting, and strong and weak edges
    events[WEIGHT] *= np.repeat(f32([packet.thinning for packet in packets]), [packet.size for packet in packets])
    turns = velocities * np.array([(packet.end - packet.begin) * 1e-6 for packet in packets])[:, None]
    axis = turns[np.argmax((turns * turns).sum(1))] @ middle.rotation
    sweep = axis * (np.linalg.norm(turns, axis=1).sum() / (np.linalg.norm(axis) + 1e-12))
    seconds = (packets[-1].end - packets[0].begin + 1) * 1e-6
    return Frame(middle.t, middle.rotation, events, image, sweep, seconds, clip.optics, view, *clip[-3:])


@kernel
def _compensate(
    events: Array, sizes: Array, rotations: Array, velocities: Array, ahead: Array, to_frame: Array, lag: float
) -> None:
    """Turn each packet's rays into the frame's axes, and undo the motion within the packet."""
    start = 0
    for k in range(len(sizes)):
        r = product(to_frame, turned(rotations[k], velocities[k], ahead[k]))
        r00, r01, r02, r10, r11 = f32(r[0, 0]), f32(r[0, 1]), f32(r[0, 2]), f32(r[1, 0]), f32(r[1, 1])
        r12, r20, r21, r22 = f32(r[1, 2]), f32(r[2, 0]), f32(r[2, 1]), f32(r[2, 2])
        vx, vy, vz = velocities[k, 0], velocities[k, 1], velocities[k, 2]
        wx = f32(to_frame[0, 0] * vx + to_frame[0, 1] * vy + to_frame[0, 2] * vz)
        wy = f32(to_frame[1, 0] * vx + to_frame[1, 1] * vy + to_frame[1, 2] * vz)
        wz = f32(to_frame[2, 0] * vx + to_frame[2, 1] * vy + to_frame[2, 2] * vz)
        xs, ys, zs, delays = events[RAY_X, start:], events[RAY_Y, start:], events[RAY_Z, start:], events[DELAY, start:]
        for i in range(sizes[k]):
            a, b, c = xs[i], ys[i], zs[i]
            x, y, z = r00 * a + r01 * b + r02 * c, r10 * a + r11 * b + r12 * c, r20 * a + r21 * b + r22 * c
            fx, fy, fz = wy * z - wz * y, wz * x - wx * z, wx * y - wy * x
            dt = delays[i] - f32(lag) / (np.sqrt(fx * fx + fy * fy + fz * fz) + f32(_CRAWL))
            xs[i], ys[i], zs[i], delays[i] = x + fx * dt, y + fy * dt, z + fz * dt, 0
        start += sizes[k]
