"""Paints both panoramas anew from a run's events and its best poses, stretch by stretch."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..backend.depth import depth_grid
from ..mapping.batch import Knot
from ..mapping.panorama import Panorama
from ..mapping.projection import EDGE_LAG
from ..numeric.compiled import Array, f32
from ..photometry.canvas import Canvas, Stretch
from ..photometry.choice import choose_processor
from ..photometry.gaze import MESH_COLUMNS, MESH_ROWS, Gaze, Mesher, mesh_knots_of
from ..photometry.grey_map import GreyMap
from ..photometry.pairs import LONGEST_GAP_US
from ..photometry.processors import Processor
from ..photometry.sample import Sample
from ..photometry.window import Window as PictureWindow
from ..sensing.camera import Optics
from ..sensing.packet import RAY, WEIGHT
from ..sensing.timeline import Timeline
from ..settings import Settings
from ..smoothing.window import Window
from .registration import registered

# A stretch has at most this many knots, which is some ten seconds of motion.
_STRETCH_KNOTS = 7000
# This many events end a GPU's stretch. The CPU leaves out pixels instead, which hardly shows in the picture.
_MOST_EVENTS = {"cpu": 6 << 20, "cuda": 1 << 25}
# A stretch is aligned by about this many.
_ALIGNING_EVENTS = {"cpu": 1_200_000, "cuda": 1 << 23}
# Events are taken this many at a time.
_PART = 1 << 17
# Each round of the last fit takes so many steps.
_ROUNDS = 6, 5, 5
# The velocity is taken over this many poses to each side.
_SMOOTHING = 3
# The events of a slower camera are mostly noise, and are not painted.
_CRAWL_RAD_S = 0.02
# A view from this far off the centre has half its weight, since wrong depths blur it.
_NEAR_DEPTHS = 0.15
# No view weighs less, or what only it has seen would be missing.
_LEAST_WEIGHT = 0.01


class Scenery(NamedTuple):
    window: Window
    world: Array
    """From the window's frame to the poses'."""
    movers: list[Array]


def _viewpoint(window: Window) -> Array:
    """The first position, as the live panorama has it, unless the camera has mostly been elsewhere."""
    first = window.positions[0]
    usual = np.median(window.positions, axis=0)
    return first.copy() if np.linalg.norm(usual - first) * window.inverse_depth < _NEAR_DEPTHS / 2 else usual


class Repainter:
    def __init__(self, optics: Optics, settings: Settings, t: Array, rotations: Array, scenery: Scenery | None) -> None:
        """`t` is steady time."""
        self.panorama = Panorama(optics, settings)
        self.canvas = Canvas(GreyMap.empty(self.panorama.maps), choose_processor(settings.backend))
        self.centre = _viewpoint(scenery.window) if scenery else None
        """The position from which the panoramas are painted, in the window's frame."""
        self._mesher = Mesher(optics)
        self._scenery = scenery
        self._timeline = Timeline(optics.camera.width, optics.camera.height)
        before, after = ((np.arange(len(t)) + step).clip(0, len(t) - 1) for step in (-_SMOOTHING, _SMOOTHING))
        turns = Rotation.from_matrix(rotations[before].transpose(0, 2, 1) @ rotations[after]).as_rotvec()
        rates = turns / np.maximum(t[after] - t[before], 1)[:, None] * 1e6
        is_moving = np.linalg.norm(rates, axis=1) > _CRAWL_RAD_S
        self._rates = rates[is_moving]
        self._knots = self._knots_of(t[is_moving], rotations[is_moving])
        self._t = self._knots["t"]
        self._given = self._knots["rotation"].copy()
        self.anchoring = np.eye(3)
        """The turn of the whole panorama which leaves the first pose as it was."""
        self._first = 0
        """The present stretch's first knot."""
        self._begin_stretch()

    def add(self, t: Array, x: Array, y: Array, p: Array) -> None:
        """Take the run's events again, in the same order."""
        timeline = self._timeline
        timeline.extend(t, x, y, p)
        timeline.queue.start = timeline.queue.stop
        t, pixel = timeline.take_used()
        while len(t) and self._first < len(self._t) - 1:
            last = min(self._first + _STRETCH_KNOTS, len(self._t) - 1)
            begin, end = np.searchsorted(t[:_PART], self._t[[self._first, last]])
            self._sample.add(t[begin:end], pixel[begin:end])
            if end < len(t[:_PART]):
                self._paint(last)
            elif self._sample.count > self._most_events:
                self._make_room(t[end - 1])
            t = t[end:]
            pixel = pixel[end:]

    def finish(self) -> None:
        if self._first < len(self._t) - 1:
            self._paint(len(self._t) - 1)

    def corrections(self, t: Array) -> Array:
        """After `finish`: the matrices by which aligning has turned the poses at these times, in the map's axes."""
        if not len(self._t):
            return np.eye(3)
        turns = Rotation.from_matrix(self._knots["rotation"] @ self._given.transpose(0, 2, 1)).as_rotvec()
        return np.asarray(
            Rotation.from_rotvec(np.stack([np.interp(t, self._t, each) for each in turns.T], 1)).as_matrix()
        )

    def _begin_stretch(self) -> None:
        self._most_events = _MOST_EVENTS[self.canvas.processor.name]
        self._sample = Sample(self._most_events + _PART, 1.0)

    def _make_room(self, now: int) -> None:
        last = int(np.searchsorted(self._t, now)) - 1
        if self.canvas.processor.name != "cpu" and last > self._first:
            self._paint(last)
        while self._sample.count > self._most_events:
            self._sample = self._sample.thinned(0.7)

    def _knots_of(self, t: Array, rotations: Array) -> Array:
        knots = Knot.table(len(t))
        knots["t"] = t
        knots["rotation"] = rotations
        knots["stride"] = 1
        periods = np.diff(t, prepend=t[:1])
        speeds = np.linalg.norm(self._rates, axis=1)
        knots["travel"] = speeds * np.where(periods > LONGEST_GAP_US, 0, periods) * 1e-6 * self.panorama.scale
        if self._scenery:
            window = self._scenery.window
            pivots = (window.keyframes["pivot"] - self.centre) @ self._scenery.world.T
            knots["offset"] = np.stack([np.interp(t, window.keyframes["t"], column) for column in pivots.T], 1)
            knots["offset"] += rotations @ window.lever
        return knots

    def _paint(self, last: int) -> None:
        """The stretch up to this knot."""
        span = slice(self._first, last + 1)
        sample = self._sample
        given = self._gaze(self._knots[span])
        stretch = Stretch(
            *sample.head(sample.count), sample.share, given, self._swept(given, self._rates[span]), self._mesher.optics
        )
        if sample.count and stretch.travel.any():
            aligning = self._thinned(stretch, _ALIGNING_EVENTS[self.canvas.processor.name])
            gaze = self.canvas.computed(
                lambda processor: registered(processor, self.canvas.grey, aligning, self._mesher)
            )
            if not self._first:
                self.anchoring = self._given[0] @ gaze.knots["rotation"][0].T
                for knots in (gaze.knots, self._knots):
                    knots["rotation"] = self.anchoring @ knots["rotation"]
            self._knots["rotation"][span] = gaze.knots["rotation"]
            self.canvas.add(stretch._replace(gaze=gaze), math.inf, _ROUNDS)
            self._count_edges(self._thinned(stretch._replace(gaze=gaze), _MOST_EVENTS["cpu"]))
        self._first = last
        self._begin_stretch()

    def _thinned(self, stretch: Stretch, count: int) -> Stretch:
        """The present stretch, with about so many events at most."""
        if self._sample.count <= count:
            return stretch
        few = self._sample.thinned(count / self._sample.count)
        t, pixel = few.head(few.count)
        return stretch._replace(t=t, pixel=pixel, share=few.share)

    def _gaze(self, knots: Array) -> Gaze:
        """With the parallax that the smoother's path and depths give."""
        mesh_knots = mesh_knots_of(len(knots))
        meshes = np.zeros((len(mesh_knots), MESH_ROWS, MESH_COLUMNS, 4), f32)
        meshes[..., WEIGHT] = 1
        if not self._scenery:
            return Gaze(knots, mesh_knots, meshes)
        window, world, movers = self._scenery
        optics = self._mesher.optics
        keyframes = np.searchsorted(window.keyframes["t"], knots["t"][mesh_knots]).clip(max=len(window.keyframes) - 1)
        for index in np.unique(keyframes).tolist():
            rotation, position, _ = window.viewpoint(index)
            landmarks = window.landmarks.take(window.seen_in(index))
            grid = depth_grid(landmarks, rotation, position, window.inverse_depth, movers[index], optics)
            grid.rotation = world @ rotation
            grid.mean_inverse_depth = 0.0  # so that the warp leaves no part of the parallax to the rotation
            meshes[keyframes == index] = self._mesher.meshes(knots[mesh_knots[keyframes == index]], optics, grid)
        meshes[..., WEIGHT] *= self._nearness(knots[mesh_knots])[:, None, None]
        return Gaze(knots, mesh_knots, meshes)

    def _nearness(self, knots: Array) -> Array:
        inverse_depth = self._scenery.window.inverse_depth if self._scenery else 0.0
        depths = np.linalg.norm(knots["offset"], axis=1) * inverse_depth
        return np.asarray((1 - _LEAST_WEIGHT) / (1 + (depths / _NEAR_DEPTHS) ** 4) + _LEAST_WEIGHT)

    def _swept(self, gaze: Gaze, rates: Array) -> Array:
        """Add the stretch's exposure to the map of edges, and return it."""
        knots = gaze.knots
        shifts = gaze.meshes[..., RAY].mean((1, 2))[np.rint(gaze.mesh_places()).astype(int)]
        apparent = knots["rotation"] @ Rotation.from_rotvec(np.cross([0, 0, 1], shifts)).as_matrix()
        before = self.panorama.maps.exposure.copy()
        self.panorama.sweep(apparent[1:], rates[1:], (knots["travel"] * self._nearness(knots))[1:])
        return self.panorama.maps.exposure - before

    def _count_edges(self, stretch: Stretch) -> None:
        pairs = stretch.pairs(Processor())
        height = self.panorama.width // 2
        ends, _, weights = Processor().place(pairs, stretch.gaze, PictureWindow(0, height, 0, 2 * height, height))
        back = ends[:, :2] - ends[:, 2:]
        places = ends[:, 2:] + back * (f32(EDGE_LAG) / np.maximum(np.hypot(*back.T), f32(EDGE_LAG)))[:, None]
        self.panorama.mapper.count(np.c_[places, weights / f32(stretch.share)])
