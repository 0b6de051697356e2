"""Joins each event to the one before it at its pixel. Between the two, the brightness changed by one threshold."""

from typing import Any, NamedTuple

import numpy as np

from ..numeric.compiled import Array, f32

LONGEST_GAP_US = 30_000
"""Events between two knots that are further apart have no pose."""
# A pair reaches back over at most this much motion. A faint edge gives a pixel one event, and a pair that reached back
# to the edge before could not say where between them the brightness had changed.
_LONGEST_TEXELS = 20.0
LEAST_SHARE = 0.5
"""Of a step that took longer, at least this share is taken to lie within that reach."""
# A pixel is hot if it fires twice as often as this quantile of the pixels does.
_BUSY_QUANTILE = 0.95


class Pairs(NamedTuple):
    """In a processor's memory, in any order."""

    moments: Array
    """(n, 2): the earlier and the later one, as a `Gaze` counts them."""
    pixels: Array
    steps: Array
    """The change of the brightness, in thresholds."""
    rays: Array
    """For each pixel of the sensor: its ray and its weight."""
    width: int
    """The sensor's."""


class Spans(NamedTuple):
    """What pairing needs of each knot, and of the span of time that ends at it."""

    times: Array
    stops: Array
    """The number of events before the knot."""
    follows: Array
    """Whether the span's events have a pose."""
    reach: Array
    """The earliest moment of a pair that ends at the knot."""
    strides: Array

    @staticmethod
    def of(knots: Array, t: Array) -> "Spans":
        times = knots["t"].copy()
        follows = np.diff(times, prepend=times[0] - 2 * LONGEST_GAP_US) <= LONGEST_GAP_US
        indices = np.arange(len(knots))
        travelled = np.cumsum(knots["travel"] + 1e-6)
        reach = np.interp(travelled - _LONGEST_TEXELS, travelled, indices)
        reach = np.maximum(reach, np.maximum.accumulate(indices * ~follows))
        stops = np.maximum.accumulate(np.searchsorted(t, times))
        return Spans(times, stops, follows, reach.astype(f32), knots["stride"].astype(f32))

    @property
    def pair_count(self) -> int:
        """Each event with a pose ends one."""
        return int(np.diff(self.stops)[self.follows[1:]].sum())


def is_sound(xp: Any, counts: Array) -> Array:
    """For each pixel's number of events, some of which must be positive: whether it is not hot."""
    firing = xp.sort(counts[counts > 0])
    return counts <= 2 * firing[int(_BUSY_QUANTILE * len(firing))]
