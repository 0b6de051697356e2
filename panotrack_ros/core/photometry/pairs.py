"""Joins each event to the one before it at its pixel. Between the two, the brightness changed by one threshold."""

from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array, f32, i64, long_lean_kernel, u32, u64
from ..sensing.camera import Optics
from ..sensing.packet import WEIGHT
from ..sensing.timeline import POLARITY_BITS

LONGEST_GAP_US = 30_000
"""Events between two knots that are further apart have no pose."""
# A pair reaches back over at most this much motion. A faint edge gives a pixel one event, and a pair that reached back
# to the edge before could not say where between them the brightness had changed.
_LONGEST_TEXELS = 20.0
# Of a step that took longer, at least this share is taken to lie within that reach.
_LEAST_SHARE = 0.5
# A pixel is hot if it fires twice as often as this quantile of the pixels does.
_BUSY_QUANTILE = 0.95


class Pairs(NamedTuple):
    moments: Array
    """(n, 2): the earlier and the later one, as a `Gaze` counts them."""
    pixels: Array
    steps: Array
    """The change of the brightness, in thresholds."""
    rays: Array
    """For each pixel of the sensor: its ray and its weight."""
    width: int
    """The sensor's."""


def pairs_of(t: Array, pixel: Array, knots: Array, optics: Optics) -> Pairs:
    """Of events as the timeline has them."""
    times = knots["t"].copy()
    follows = np.diff(times, prepend=times[0] - 2 * LONGEST_GAP_US) <= LONGEST_GAP_US
    indices = np.arange(len(knots))
    travelled = np.cumsum(knots["travel"] + 1e-6)
    reach = np.interp(travelled - _LONGEST_TEXELS, travelled, indices)
    reach = np.maximum(reach, np.maximum.accumulate(indices * ~follows)).astype(f32)
    history = np.zeros((len(optics.pixels), 2), f32)
    history[:, 0] = -len(knots)
    pairs = np.empty((len(t), 2), f32), np.empty(len(t), np.uint32), np.empty(len(t), f32)
    count = _join(t, pixel, times, follows, reach, knots["stride"].astype(f32), history, *pairs)
    rays = optics.pixels.copy()
    counts = history[:, 1]
    if count:
        firing = np.sort(counts[counts > 0])
        rays[:, WEIGHT] *= counts <= 2 * firing[int(_BUSY_QUANTILE * len(firing))]
    moments, pixels, steps = (values[:count] for values in pairs)
    return Pairs(moments, pixels, steps, rays, int(optics.camera.width))


@long_lean_kernel
def _join(
    t: Array, pixel: Array, times: Array, follows: Array, reach: Array, strides: Array, history: Array,
    moments: Array, pixels: Array, steps: Array,
) -> int:  # fmt: skip
    """`history` holds each pixel's last moment and its number of events. Returns the number of pairs."""
    i = u64(0)
    count = u64(0)
    for k in range(len(times)):
        before = max(k - 1, 0)
        pace = f32(1 / max(times[k] - times[before], 1))
        while i < len(t) and t[i] < times[k]:
            place = pixel[i] >> u32(POLARITY_BITS)
            if follows[k]:
                share = f32(t[i] - times[before]) * pace
                moment = f32(before) + share
                last = history[place, 0]
                earliest = max(last, reach[before] + share * (reach[k] - reach[before]))
                bits = i64(pixel[i]) & 3
                within = max(f32(1) - (earliest - last) / max(moment - last, f32(1e-6)), f32(_LEAST_SHARE))
                moments[count, 0] = earliest
                moments[count, 1] = moment
                pixels[count] = place
                steps[count] = f32((bits >> 1) - (bits & 1)) * within * strides[k]
                history[place, 0] = moment
                history[place, 1] += f32(1)
                count += u64(1)
            i += u64(1)
    return int(count)
