"""Which tiles of a frame move with the estimate, and which with one other rotation.

A tile moves with a rotation if the earlier and the later half of its events fall on the same edges once that is undone.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..features.frames import Frame
from ..frontend.velocity import estimate_drift
from ..seam import Clip
from ..sensing.packet import DELAY, RAY, WEIGHT, Packet
from ..sensing.tiles import SIDE, tiles_of, tiles_of_cells
from ..sensing.view import pyramid

# A tile of noise reaches this correlation in one frame of a hundred.
AGREEING = 0.5
# The other tiles have a motion of their own if they have this many events, whose halves correlate this well, and if it leads
# this far from the estimate.
_FEWEST_EVENTS = 400
_COHERENT = 0.35
_APART_CELLS = 2.0
_MOST_EVENTS = 10_000  # more cost time, and show no more


class Rival(NamedTuple):
    rate: Array
    correlations: Array


class Segmentation:
    def __init__(self, clip: Clip, frame: Frame) -> None:
        packets = clip.packets
        self._frame = frame
        self._views = pyramid(frame.optics, 1 / frame.view.cell)
        self._step = max(clip.events.shape[1] // _MOST_EVENTS, 1)
        self._events = clip.events[:, :: self._step].copy()
        self._events[WEIGHT] = 1  # foreign tiles have none
        self._events[DELAY] += np.repeat((packets["t"] - frame.t) * 1e-6, packets["count"])[:: self._step]
        self._begin = int(packets["t"][0])
        self._end = int(packets["t"][-1])
        self.rate = packets["duration"] @ packets["image_rate"] / max(packets["duration"].sum(), 1)
        compensated = frame.events[:, :: self._step].copy()
        compensated[WEIGHT] = 1
        self.correlations = self._correlations(compensated, np.zeros(3))
        """For each tile, under the estimate."""

    def rival(self, is_explained: Array) -> Rival | None:
        """The motion of the events outside these tiles, if they have one."""
        rest = self._events[:, ~is_explained[tiles_of(self._events[RAY], self._frame.optics)]]
        if rest.shape[1] < _FEWEST_EVENTS:
            return None
        drift = estimate_drift([Packet(self._frame.t, self._begin, self._end, rest, 1.0, 0.0)], self._views)
        apart = math.dist(drift.velocity, self.rate) * (self._end - self._begin) * 1e-6
        if drift.agreement < _COHERENT or apart < _APART_CELLS * self._frame.view.cell:
            return None
        return Rival(drift.velocity, self._correlations(self._events, drift.velocity))

    def _correlations(self, events: Array, rate: Array) -> Array:
        view = self._views[-1]
        taper = view.coverage / view.coverage.max()
        halves = np.array_split(events, 2, axis=1)
        early, late = (view.detail(view.draw(half, rate) * taper, view.coverage).ravel() for half in halves)
        tiles = tiles_of_cells(view, self._frame.optics)
        shared = np.bincount(tiles, early * late, SIDE * SIDE)
        power = np.bincount(tiles, early * early + late * late, SIDE * SIDE) / 2
        # The band-pass reaches into the blank tiles beside an edge.
        return np.asarray(shared / (power + 0.02 * power.max() + 1e-12))
