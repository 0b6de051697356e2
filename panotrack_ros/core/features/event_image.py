"""Draws a clip's events, which span some tens of milliseconds, as one sharp image. The landmarks are measured in it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..mapping.projection import CRAWL
from ..numeric.algebra import apply, matrix, norm, product, transposed, vector
from ..numeric.compiled import Array, f32, kernel
from ..packets.tiles import tiles_of_cells
from ..sensing.camera import Optics
from ..sensing.packet import DELAY, RAY_X, RAY_Y, RAY_Z, WEIGHT
from ..sensing.view import View, blurred, image_cell, view_of

# An edge has passed by this much when a pixel fires. Left in, it would make opposite sweeps disagree.
_LAG_PIXELS = 0.3
# With less motion only the strongest edges have fired, and no patch is sought.
_LEAST_TRAVEL_CELLS = 1.5


class EventImage(NamedTuple):
    t: int
    image_rotation: Array
    odometry: Array
    events: Array
    """As in a packet, but all moved to the time `t`, and weighted up for thinning."""
    image: Array
    sweep: Array
    """The camera-frame rotation vector whose length is how far the view moved during the clip."""
    optics: Optics
    view: View
    is_usable: Array
    """For each cell, whether most of a patch round it lies on the sensor, and in no foreign tile."""
    forward_travel: float
    """The angle by which the image spread during the clip. A camera that drives ahead fires by that alone."""

    @property
    def has_travelled(self) -> bool:
        return math.hypot(*self.sweep, self.forward_travel) > _LEAST_TRAVEL_CELLS * self.view.cell

    def rays(self, cells: Array) -> Array:
        """(3, n), for rows of a column and a row in the image."""
        if not len(cells):
            return np.zeros((3, 0), f32)
        columns, rows = cells.astype(int).T
        return np.ascontiguousarray(self.view.rays[:, rows * self.view.shape[1] + columns])


def draw_event_image(packets: Array, events: Array, optics: Optics, is_foreign: Array) -> EventImage:
    """`packets` is a table of tracked packets, and `events` are theirs. `is_foreign` has an entry for each tile."""
    events = events.copy()
    counts = packets["count"]
    view = view_of(optics, image_cell(optics))
    sweep = np.zeros(3)
    middle = int(np.searchsorted(np.cumsum(counts), events.shape[1] / 2)) if counts.any() else len(packets) // 2
    _compensate(events, packets, middle, _LAG_PIXELS / optics.focal, sweep)
    image = np.sqrt(view.draw(events, np.zeros(3)))  # evens out the noise of counting, and strong and weak edges
    events[WEIGHT] *= np.repeat(packets["thinning"].astype(f32), counts)
    t, rotation, odometry = (packets[name][middle] for name in ("t", "image", "odometry"))
    is_usable = _on_sensor(view)
    if is_foreign.any():
        is_usable = is_usable & (
            blurred(is_foreign[tiles_of_cells(view, optics)].reshape(view.shape).astype(f32), 3) < 0.2
        )
    forward_travel = float(packets["forward_flow"] @ packets["duration"]) * 1e-6
    return EventImage(int(t), rotation, odometry, events, image, sweep, optics, view, is_usable, forward_travel)


@functools.lru_cache(maxsize=2)
def _on_sensor(view: View) -> Array:
    is_seen = (view.coverage / view.shrink**2 > 0.5 * np.median(view.coverage[view.coverage > 0])).astype(f32)
    return np.asarray(blurred(is_seen, 3) > 0.8)


@kernel
def _compensate(events: Array, packets: Array, middle: int, lag: float, sweep: Array) -> None:
    """Turn each packet's rays into the image's axes, and undo the motion within the packet."""
    start = 0
    to_image = transposed(matrix(packets[middle].image))
    travel = 0.0
    for k in range(len(packets)):
        packet = packets[k]
        r = product(to_image, matrix(packet.image))
        r00 = f32(r[0][0])
        r01 = f32(r[0][1])
        r02 = f32(r[0][2])
        r10 = f32(r[1][0])
        r11 = f32(r[1][1])
        r12 = f32(r[1][2])
        r20 = f32(r[2][0])
        r21 = f32(r[2][1])
        r22 = f32(r[2][2])
        rate = apply(r, vector(packet.image_rate, 0))
        wx = f32(rate[0])
        wy = f32(rate[1])
        wz = f32(rate[2])
        xs = events[RAY_X, start:]
        ys = events[RAY_Y, start:]
        zs = events[RAY_Z, start:]
        delays = events[DELAY, start:]
        for i in range(packet.count):
            a = xs[i]
            b = ys[i]
            c = zs[i]
            x = r00 * a + r01 * b + r02 * c
            y = r10 * a + r11 * b + r12 * c
            z = r20 * a + r21 * b + r22 * c
            fx = wy * z - wz * y
            fy = wz * x - wx * z
            fz = wx * y - wy * x
            dt = delays[i] - f32(lag) / (np.sqrt(fx * fx + fy * fy + fz * fz) + f32(CRAWL))
            xs[i] = x + fx * dt
            ys[i] = y + fy * dt
            zs[i] = z + fz * dt
            delays[i] = 0
        start = start + packet.count
        travel = travel + norm(rate) * packet.duration * 1e-6
        for axis in range(3):
            sweep[axis] += rate[axis] * packet.duration
    length = norm(vector(sweep, 0)) + 1e-12
    for axis in range(3):
        sweep[axis] *= travel / length
