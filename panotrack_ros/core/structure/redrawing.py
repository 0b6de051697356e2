"""Draws the map afresh from the keyframes, when what was learnt since has left it out of date."""

import contextlib
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..compiled import Array, f32, kernel
from ..geometry import turned
from ..landmarks.scene import MOST_LANDMARKS, Keyframe, Placement, Scene
from ..mapping.mapper import Maps
from ..mapping.panorama import Panorama, empty_maps
from ..mapping.parallax import PIVOT, warp
from ..mapping.places import place
from ..mapping.resampling import bent_grey
from ..sensing.camera import Optics, with_lens
from ..sensing.lens import to_pixel
from ..sensing.packet import RAY_X, RAY_Y, RAY_Z, SHIFT, WEIGHT
from ..settings import Settings
from .depth import depth_grid
from .lens_check import rim_shift

_SHORTEST_LIFE = 500_000  # microseconds of a map; redrawing costs as much as ten frames
_MISFIT = 2.0  # cells by which the map may have drifted from the landmarks; alignment bridges about that
_GREY_MISFIT = 1.5  # cells; moving the grey levels by less would blur them as much
_FARTHEST = 0.12  # depths from the map's centre, past which wrong depths and occlusion blur the map
_FAR_WEIGHT = 0.05  # of a keyframe from afar, where a nearer one saw the same


class Drawing(NamedTuple):
    panorama: Panorama
    optics: Optics


class Cartographer:
    def __init__(self, scene: Scene, optics: Optics, settings: Settings, width: int) -> None:
        self._scene, self._optics, self._settings, self._width = scene, optics, settings, width
        self.centre = np.zeros(3)
        """The position that the map is seen from."""
        self._drawn_at = -_SHORTEST_LIFE
        self._drawn, self._greyed = np.zeros((2, MOST_LANDMARKS, 3))
        """Where the landmarks are among the edges, and among the grey levels."""

    def note(self, ids: Array) -> None:
        """Remember where in the map these new landmarks are."""
        self._drawn[ids] = self._greyed[ids] = self._directions(ids)

    def is_due(self, t: int, position: Array, in_view: Array, misalignment: float, cell: float) -> bool:
        """`misalignment` is the angle between the map and the world at the present view."""
        if t - self._drawn_at < _SHORTEST_LIFE:
            return False
        drift = np.linalg.norm(self._directions(in_view) - self._drawn[in_view], axis=1)
        misfit = max(
            float(np.median(drift)) if len(drift) else 0.0, misalignment, rim_shift(self._optics, self._scene.lens)
        )
        return misfit > _MISFIT * cell or self._is_far(position, self.centre)

    def redraw(self, t: int, position: Array, cell: float, old: Panorama) -> Drawing:
        scene = self._scene
        positions = np.array([keyframe.position for keyframe in scene.keyframes])
        middle = positions.mean(0)
        if not self._is_far(position, middle, 0.8):
            self.centre = middle
        elif self._is_far(position, self.centre, 0.5):
            self.centre = position
        if rim_shift(self._optics, self._scene.lens) > 0.1 * cell:
            with contextlib.suppress(InputError):  # an estimate that is no lens is not used
                self._optics = Optics(with_lens(self._optics.camera, scene.lens), self._optics.columns)
        panorama = Panorama(self._optics, self._settings, self._with_old_grey(old.mapper.maps(), cell))
        axes: list[Array] = []
        for k in np.argsort(np.linalg.norm(positions - self.centre, axis=1)):
            keyframe = scene.keyframes[k]
            is_covered = any(axis @ keyframe.rotation[:, 2] > np.cos(self._optics.radius / 3) for axis in axes)
            is_far = self._is_far(keyframe.position, self.centre, 1.5)
            self._draw(panorama, keyframe, _FAR_WEIGHT if is_far and is_covered else 1.0, cell)
            axes.append(keyframe.rotation[:, 2])
        self._drawn_at = t
        self._drawn[scene.is_alive] = self._directions(np.flatnonzero(scene.is_alive))
        return Drawing(panorama, self._optics)

    def _with_old_grey(self, old: Maps, cell: float) -> Maps:
        """Keyframes hold too few events for grey levels, so those are carried over into the empty maps."""
        maps, ids = empty_maps(self._width, self._settings.upsampling), np.flatnonzero(self._scene.is_alive)
        if old.rises is None or old.paths is None or not len(ids):
            return maps
        directions = self._directions(ids)
        if np.percentile(np.linalg.norm(directions - self._greyed[ids], axis=1), 80) < _GREY_MISFIT * cell:
            return maps._replace(rises=old.rises.copy(), paths=old.paths.copy())
        rises, paths = bent_grey(old, self._greyed[ids], directions)
        self._greyed[ids] = directions
        return maps._replace(rises=rises, paths=paths)

    def _draw(self, panorama: Panorama, keyframe: Keyframe, weight: float, cell: float) -> None:
        scene, rotation, still = self._scene, keyframe.rotation, np.zeros(3)
        if keyframe.optics is not self._optics:
            _change_lens(keyframe.events, keyframe.optics.lens, self._optics.pixels, int(self._optics.camera.width))
            keyframe.optics = self._optics
        ids, pose = scene.seen_in(keyframe), Placement(rotation, keyframe.position)
        grid, path = depth_grid(scene, ids, pose, keyframe.movers, self._optics.radius, cell), np.zeros((3, 3))
        path[PIVOT] = keyframe.position - self.centre
        events, parallax, _ = warp(keyframe.events, rotation, still, 0.0, path, 0.0, *grid)
        places = place(events, rotation, still, panorama.width, False)
        panorama.draw(
            places, events, turned(rotation, rotation @ parallax[SHIFT], 1.0), rotation @ keyframe.sweep, weight
        )

    def _directions(self, ids: Array) -> Array:
        return self._scene.directions_from(self.centre, ids)

    def _is_far(self, a: Array, b: Array, share: float = 1.0) -> bool:
        return bool(np.linalg.norm(a - b) > share * _FARTHEST * self._scene.scale)


@kernel
def _change_lens(events: Array, old_lens: Array, pixels: Array, width: int) -> None:
    """Give events the rays of another lens, between those of its pixels."""
    height = len(pixels) // width
    for i in range(events.shape[1]):
        u, v, _, _, _ = to_pixel(old_lens, float(events[RAY_X, i]), float(events[RAY_Y, i]), float(events[RAY_Z, i]))
        if not (-width < u < 2 * width and -height < v < 2 * height):
            events[WEIGHT, i] = 0
            continue
        left, top = min(max(int(u), 0), width - 2), min(max(int(v), 0), height - 2)
        at = top * width + left
        events[WEIGHT, i] *= min(pixels[at, WEIGHT], pixels[at + 1, WEIGHT], pixels[at + width, WEIGHT]) > 0
        for row in range(RAY_X, RAY_Z + 1):
            here = pixels[at, row]
            events[row, i] = (
                here + f32(u - left) * (pixels[at + 1, row] - here) + f32(v - top) * (pixels[at + width, row] - here)
            )
