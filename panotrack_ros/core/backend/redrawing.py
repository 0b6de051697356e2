"""Draws the map afresh from the keyframes, when what was learnt since has left it out of date."""

import contextlib
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..mapping.mapper import TRUSTED_EXPOSURE, Maps
from ..mapping.panorama import Panorama
from ..mapping.parallax import DepthGrid, shift_of, warped
from ..numeric.compiled import Array, f32, i32, long_lean_kernel
from ..numeric.geometry import angle_between, turned
from ..numeric.lanes import lane, load
from ..photometry.grey_map import Bend
from ..places.landmark_map import LandmarkMap, rays_from
from ..places.relocation import Relocation, fill_in
from ..places.saved_map import SavedMap
from ..seam import DrawnMap
from ..sensing.camera import Optics, with_lens
from ..sensing.lens import IS_FISHEYE, to_bare_pixel
from ..sensing.lens_check import rim_shift
from ..sensing.packet import RAY_X, RAY_Y, RAY_Z, WEIGHT
from ..sensing.view import image_cell
from ..settings import Settings
from ..smoothing.window import Window
from .depth import depth_grid

# A map is kept this long, since redrawing costs as much as ten images do. One that the camera has left goes sooner.
_SHORTEST_LIFE_US = 700_000
# The map is redrawn once it has drifted this far from the landmarks. Alignment bridges about that much.
_MISFIT_CELLS = 1.5
# If the lens is off by this much at the rim, the front end would not last that long, so the map is redrawn sooner.
_WRONG_LENS_CELLS = 4.0
# Further from the map's centre, wrong depths and occlusion blur the map, so it is redrawn about a new centre.
_FARTHEST_DEPTHS = 0.12
# Where the inverse depths in view scatter by more than this share, that distance is shorter.
_USUAL_RELIEF = 0.2
# A keyframe from this many times as far is left out where the newest shows its view, since it would only blur that.
_SUPERSEDED = 3.0
# This many depths from where a saved panorama was drawn, its edges have half their weight.
_NEAR_SAVED = 0.08
# They keep this many texels of exposure, with which they still show in a picture.
_LEAST_SAVED_EXPOSURE = 2.0


class Picture(NamedTuple):
    """What a keyframe keeps for drawing."""

    events: Array
    sweep: Array
    optics: Optics
    movers: Array
    in_map: Array | None
    """Its apparent rotation in the present map, if it is in there."""


class _View(NamedTuple):
    """How a keyframe goes into a map."""

    t: int
    rotation: Array
    offset: Array
    grid: DepthGrid
    optics: Optics


class MapDrawer:
    def __init__(self, settings: Settings, saved: SavedMap | None = None) -> None:
        """A `saved` map's panorama shows wherever the keyframes have not looked."""
        self._settings = settings
        self._saved = saved
        self.pictures: dict[int, Picture] = {}
        """By their keyframes' times."""

    def is_due(self, window: Window, drawn_map: DrawnMap, in_map: Array, expected: Array) -> bool:
        """`in_map` is where the newest image lies in the map, and `expected` where it would in a new one."""
        age = window.keyframes["t"][-1] - drawn_map.drawn_at
        if age < _SHORTEST_LIFE_US / 4:
            return False
        if drawn_map.centre is None:
            has_left = _is_far(window, window.keyframes["pivot"][-1] - _pivot_at(window, drawn_map.centre_time))
        else:
            has_left = _is_far(window, window.positions[-1] - drawn_map.centre)
        cell = image_cell(drawn_map.optics)
        lens_cells = rim_shift(drawn_map.optics, window.lens) / cell
        if age < _SHORTEST_LIFE_US:
            return lens_cells > _WRONG_LENS_CELLS or has_left
        return max(angle_between(in_map, expected) / cell, lens_cells) > _MISFIT_CELLS or has_left

    def redraw(self, window: Window, old: DrawnMap) -> DrawnMap:
        times = window.keyframes["t"]
        pivots = window.keyframes["pivot"]
        optics = old.optics
        central = int(np.linalg.norm(pivots - pivots.mean(0), axis=1).argmin())
        if _is_far(window, (pivots[-1] - pivots[central]) / 0.7):  # the camera would soon leave that centre behind
            central = -1
        if rim_shift(optics, window.lens) > 0.3 * image_cell(optics):
            with contextlib.suppress(InputError):  # an estimate that is no lens is not used
                optics = optics.through(with_lens(optics.camera, window.lens))
        drawn_map = DrawnMap(
            old.panorama,
            optics,
            int(times[-1]),
            int(times[central]),
            window.keyframes["rotation"].mean(0),
            is_saved=old.is_saved,
            is_redrawn=True,
        )
        axes = window.keyframes["rotation"][:, :, 2]
        is_shown = axes @ axes[-1] > math.cos(optics.radius / 2)
        is_superseded = is_shown & _is_far(window, (pivots - pivots[central]) / _SUPERSEDED)
        views = self._views(window, np.flatnonzero(~is_superseded), centre_of(window, drawn_map), optics)
        bend = self._bend(views, old, optics, centre_of(window, drawn_map))
        panorama = Panorama(optics, self._settings, width=old.panorama.width)
        self.pictures = {t: picture._replace(in_map=None) for t, picture in self.pictures.items()}
        for view in views:
            self._draw(panorama, view)
            self.pictures[view.t] = self.pictures[view.t]._replace(in_map=view.rotation)
        if self._saved and self._saved.landmarks:
            panorama = self._with_saved(panorama, self._saved.layers, self._saved.landmarks, window, drawn_map)
        else:
            panorama.refresh()
        return drawn_map._replace(panorama=panorama, bend=bend)

    def drawn(self, window: Window, indices: Array, drawn_map: DrawnMap) -> Maps:
        """Some keyframes alone, as they would lie in that map."""
        panorama = Panorama(drawn_map.optics, self._settings, width=drawn_map.panorama.width)
        for view in self._views(window, indices, centre_of(window, drawn_map), drawn_map.optics):
            self._draw(panorama, view)
        return panorama.maps

    def _bend(self, views: list[_View], old: DrawnMap, optics: Optics, centre: Array) -> Bend | None:
        """As the keyframes have moved. If none was in the old map, a saved one's landmarks say how things move."""
        moved = [(before, view.rotation) for view in views if (before := self.pictures[view.t].in_map) is not None]
        if moved:
            rotations: Array = np.array(moved)
            return Bend.between(_spread_rays(rotations[:, 0], old.optics), _spread_rays(rotations[:, 1], optics))
        if self._saved and self._saved.landmarks and old.centre is not None:
            landmarks = self._saved.landmarks.landmarks
            return Bend.between(rays_from(landmarks, old.centre), rays_from(landmarks, centre))
        return None

    def _with_saved(
        self, panorama: Panorama, layers: Maps, saved: LandmarkMap, window: Window, drawn_map: DrawnMap
    ) -> Panorama:
        centre = centre_of(window, drawn_map)
        source = Relocation(saved.landmarks, saved.centre, centre).maps(layers)
        # Wrong depths misplace the saved edges as far as the camera has stepped aside, so new events must soon prevail.
        nearness = 1 / (1 + (math.dist(centre, saved.centre) / _NEAR_SAVED) ** 2)
        fill_in(panorama.maps, source, max(nearness * TRUSTED_EXPOSURE, _LEAST_SAVED_EXPOSURE))
        return Panorama(drawn_map.optics, self._settings, panorama.maps)

    def sketch(self, window: Window, indices: Array, optics: Optics, width: int) -> Maps:
        """A coarse map of some keyframes, as the newest one's place would see them."""
        panorama = Panorama(optics, replace(self._settings, upsampling=1), width=width)
        for view in self._views(window, indices, window.positions[-1], optics):
            self._draw(panorama, view)
        return panorama.maps

    def _views(self, window: Window, indices: Array, centre: Array, optics: Optics) -> list[_View]:
        rotations = window.keyframes["rotation"]
        positions = window.positions
        views = []
        for k in indices:
            t = int(window.keyframes["t"][k])
            rotation = rotations[k].copy()
            offset = positions[k] - centre
            landmarks = window.landmarks.take(window.seen_in(k))
            grid = depth_grid(landmarks, rotation, positions[k], window.inverse_depth, self.pictures[t].movers, optics)
            grid.rotation = apparent = turned(rotation, shift_of(rotation, offset, grid.mean_inverse_depth), 1.0)
            if len(landmarks):
                views.append(_View(t, apparent, offset, grid, optics))
        return views

    def _draw(self, panorama: Panorama, view: _View) -> None:
        picture = self.pictures[view.t]
        optics = view.optics
        if picture.optics is not optics:
            events = picture.events.copy()
            _change_lens(events, picture.optics.lens, optics.pixels, int(optics.camera.width))
            picture = self.pictures[view.t] = picture._replace(events=events, optics=optics)
        events = warped(picture.events, view.rotation, view.offset, view.grid)
        panorama.draw(events, view.rotation, picture.sweep)


def apparent_in(window: Window, drawn_map: DrawnMap) -> Array:
    """The newest keyframe's rotation in a map that is true to the window."""
    rotation, position, _ = window.viewpoint()
    ids = window.seen_in(-1)
    depth = window.landmarks["inverse_depth"][ids].mean() if len(ids) else window.inverse_depth
    return turned(rotation, shift_of(rotation, position - centre_of(window, drawn_map), depth), 1.0)


def centre_of(window: Window, drawn_map: DrawnMap) -> Array:
    if drawn_map.centre is not None:
        return drawn_map.centre
    return np.asarray(_pivot_at(window, drawn_map.centre_time) + drawn_map.centre_rotation @ window.lever)


def _pivot_at(window: Window, t: int) -> Array:
    return np.asarray(window.keyframes["pivot"][np.abs(window.keyframes["t"] - t).argmin()])


def _is_far(window: Window, offsets: Array) -> Any:
    """For one offset, or for each row of them."""
    depths = window.landmarks["inverse_depth"][window.seen_in(-1)]
    relief = max(depths.std() / _USUAL_RELIEF if len(depths) else 0.0, window.inverse_depth)
    return np.linalg.norm(offsets, axis=-1) * relief > _FARTHEST_DEPTHS


def _spread_rays(rotations: Array, optics: Optics) -> Array:
    """Rows with the directions half-way to the four corners of each view."""
    return np.asarray((rotations @ (optics.outline[:, ::12] + [[0], [0], [1]])).transpose(0, 2, 1).reshape(-1, 3))


@long_lean_kernel
def _change_lens(events: Array, old_lens: Array, pixels: Array, width: int) -> None:
    """Give events the rays of another lens, between those of its pixels."""
    height = len(pixels) // width
    xs = events[RAY_X]
    ys = events[RAY_Y]
    zs = events[RAY_Z]
    weights = events[WEIGHT]
    if old_lens[IS_FISHEYE]:
        for i in range(len(xs)):
            xs[i], ys[i] = to_bare_pixel(old_lens, xs[i], ys[i], zs[i], True)
    else:  # this loop vectorises
        for i in range(len(xs)):
            xs[i], ys[i] = to_bare_pixel(old_lens, xs[i], ys[i], zs[i], False)
    for i in range(len(xs)):
        u = min(max(xs[i], f32(-width)), f32(2 * width))
        v = min(max(ys[i], f32(-height)), f32(2 * height))
        left, top = min(max(i32(u), 0), width - 2), min(max(i32(v), 0), height - 2)
        at = 4 * (top * width + left)
        here = load(pixels, at, 4)
        right = load(pixels, at + 4, 4)
        below = load(pixels, at + 4 * width, 4)
        ray = here + (right - here) * (u - f32(left)) + (below - here) * (v - f32(top))
        is_seen = (u == xs[i]) & (v == ys[i]) & (lane(here * right * below, WEIGHT) > 0)
        xs[i] = lane(ray, RAY_X)
        ys[i] = lane(ray, RAY_Y)
        zs[i] = lane(ray, RAY_Z)
        weights[i] = weights[i] * is_seen
