"""Which tiles of an image move with the estimate, and which with one other rotation.

A tile moves with a rotation if its earliest and its latest events fall on the same edges once that is undone.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..features.event_image import EventImage
from ..frontend.velocity import estimate_motion
from ..numeric.compiled import Array
from ..packets.tiles import SIDE, tiles_of, tiles_of_cells
from ..seam import Clip
from ..sensing.packet import DELAY, RAY, WEIGHT, Packet
from ..sensing.view import pyramid

# A tile of noise reaches this correlation in one image of a hundred.
AGREEING = 0.5
# The other tiles have a motion of their own if they have this many events, whose halves correlate this well, and if it
# leads this far from the estimate.
_FEWEST_EVENTS = 400
_COHERENT = 0.35
_APART_CELLS = 2.0
# This share of the events is taken from each end of an image. The further apart in time, the better they tell two
# motions apart.
_END_SHARE = 0.38
# More events would cost time, and show no more.
_MOST_EVENTS = 10_000


class Rival(NamedTuple):
    rate: Array
    correlations: Array


class Segmentation:
    def __init__(self, clip: Clip, event_image: EventImage) -> None:
        packets = clip.packets
        self._event_image = event_image
        self._views = pyramid(event_image.optics, 1 / event_image.view.cell)
        self._step = max(clip.events.shape[1] // _MOST_EVENTS, 1)
        self._events = clip.events[:, :: self._step].copy()
        self._events[WEIGHT] = 1  # foreign tiles have none
        self._events[DELAY] += np.repeat((packets["t"] - event_image.t) * 1e-6, packets["count"])[:: self._step]
        self._begin = int(packets["t"][0])
        self._end = int(packets["t"][-1])
        self.rate = packets["duration"] @ packets["image_rate"] / max(packets["duration"].sum(), 1)

    @functools.cached_property
    def correlations(self) -> Array:
        """For each tile, under the estimate."""
        compensated = self._event_image.events[:, :: self._step].copy()
        compensated[WEIGHT] = 1
        return self._correlations(compensated, np.zeros(3))

    def rival(self, is_explained: Array) -> Rival | None:
        """The motion of the events outside these tiles, if they have one."""
        rest = self._events[:, ~is_explained[tiles_of(self._events[RAY], self._event_image.optics)]]
        if rest.shape[1] < _FEWEST_EVENTS:
            return None
        motion = estimate_motion([Packet(self._event_image.t, self._begin, self._end, rest, 1.0, 0.0)], self._views)
        apart = math.dist(motion.velocity, self.rate) * (self._end - self._begin) * 1e-6
        if motion.agreement < _COHERENT or apart < _APART_CELLS * self._event_image.view.cell:
            return None
        return Rival(motion.velocity, self._correlations(self._events, motion.velocity))

    def _correlations(self, events: Array, rate: Array) -> Array:
        view = self._views[-1]
        taper = view.coverage / view.coverage.max()
        count = round(_END_SHARE * events.shape[1])
        ends = events[:, :count], events[:, events.shape[1] - count :]
        early, late = (view.detail(view.draw(end, rate) * taper, view.coverage).ravel() for end in ends)
        tiles = tiles_of_cells(view, self._event_image.optics)
        shared = np.bincount(tiles, early * late, SIDE * SIDE)
        power = np.bincount(tiles, early * early + late * late, SIDE * SIDE) / 2
        # The band-pass reaches into the blank tiles beside an edge.
        return np.asarray(shared / (power + 0.02 * power.max() + 1e-12))
