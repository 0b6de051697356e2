"""The panorama: gathers fitted packets into batches and hands them to a mapper."""

import math

import numpy as np

from ...errors import InputError
from ..compiled import Array, brief_kernel, f32
from ..geometry import project, turned
from ..limits import MAX_PANORAMA_WIDTH
from ..motion import Motion
from ..sensing.camera import Optics
from ..sensing.packet import POLARITY, Packet
from ..sensing.view import View
from ..settings import Settings
from .backends import choose_backend
from .mapper import (
    EVENT_EAST,
    EVENT_SIZE,
    EVENT_SOUTH,
    EVENT_U,
    EVENT_V,
    EVENT_WEIGHT,
    MOST_EVENTS,
    MOST_SWEEPS,
    NODE,
    SWEEP_ROTATION,
    SWEEP_SIZE,
    SWEEP_TURN,
    Maps,
    Region,
)
from .places import DU_DX, DU_DZ, DV_DX, DV_DZ, WEIGHT, U, V

_WIDEST_FIELD = 4096  # texels; long lenses track on a map coarser than their pixels
_WIDTH_STEP = 32  # keeps nodes and the search's pyramid whole
_SWEEP = 3.0  # texels of motion that one sample of the exposure stands for
_BATCH = 0.09  # motion between two updates, as a share of the view's radius
_YOUNG_BATCH = 0.1  # and at most this share of all motion so far
_UPDATE_LAG = 2  # packets that are tracked while a GPU updates the map; a fixed count keeps results repeatable


def empty_maps(width: int, upsampling: float) -> Maps:
    height = width // 2
    return upsampled(
        Maps(np.zeros((height, width), f32), np.zeros((height // NODE, width // NODE), f32), None), upsampling
    )


def upsampled(maps: Maps, upsampling: float) -> Maps:
    """Give maps a finer layer and those of the grey levels, unless they have them."""
    if maps.rises is None:
        maps = maps._replace(
            rises=np.zeros((2, *maps.occurrences.shape), f32), paths=np.zeros((3, *maps.exposure.shape), f32)
        )
    height = len(maps.occurrences)
    fine = round(height * upsampling)
    if maps.detail is not None or fine == height:
        return maps
    if 2 * fine > MAX_PANORAMA_WIDTH:
        raise InputError(
            f"a panorama {2 * fine} pixels wide exceeds the limit of {MAX_PANORAMA_WIDTH}; lower upsampling"
        )
    if not maps.exposure.any():
        return maps._replace(detail=np.zeros((fine, 2 * fine), f32))
    nearest = ((np.arange(2 * fine) + 0.5) * height / fine).astype(int)
    return maps._replace(detail=maps.occurrences[np.ix_(nearest[:fine], nearest)])


class Panorama:
    def __init__(self, optics: Optics, settings: Settings, maps: Maps | None = None) -> None:
        width = min(_WIDTH_STEP * math.ceil(2 * math.pi * optics.focal / _WIDTH_STEP), _WIDEST_FIELD)
        maps = empty_maps(width, settings.upsampling) if maps is None else upsampled(maps, settings.upsampling)
        self.width = maps.occurrences.shape[1]
        self.scale = self.width / (2 * math.pi)
        """Texels in a radian."""
        self.view_radius = optics.radius
        self.overload = 1
        """Above 1, batches grow."""
        self._outline, self._upsampling = optics.outline, settings.upsampling
        view = View(optics, 2 / min(optics.focal, self.scale))
        pixels_per_texel = (view.coverage / (view.cell * view.shrink * self.scale) ** 2).astype(f32)
        self._backend = choose_backend(settings.backend)
        self._footprint = (pixels_per_texel, view.grid)
        self.mapper = self._backend(maps, *self._footprint)
        self._events = np.empty((MOST_EVENTS, EVENT_SIZE), f32)
        self._sweeps = np.empty((MOST_SWEEPS, SWEEP_SIZE), f32)
        self._open: list[tuple[float, float, Motion]] = []
        """The packets of the unfinished sweep, each with the travel at its start and end."""
        self._event_count = self._sweep_count = 0
        self._since_update, self._has_polarity = 0, False
        self._open_travel = self._batch_travel = self._since_fade = 0.0
        self._travel = float(maps.exposure.max())
        if self._travel:
            self.mapper.update(self._events[:0], self._sweeps[:0], Region(0, self.width // 2, 0, self.width), False)
            self.mapper.collect()

    @property
    def is_empty(self) -> bool:
        return self._travel == 0

    def snapshot(self) -> Maps:
        """A copy of the maps that later updates leave alone."""
        return self.mapper.maps().copy()

    def clear(self) -> None:
        self.discard()
        if self._travel:
            self.mapper = self._backend(empty_maps(self.width, self._upsampling), *self._footprint)
        self._travel = self._since_fade = 0.0

    def add(self, places: Array, packet: Packet, motion: Motion, memory: float, wait: bool = False) -> None:
        """Queue a fitted packet. With `wait`, the field need not show it before the next `flush`."""
        if self._event_count + places.shape[1] > MOST_EVENTS:
            self.flush()
        self._event_count = _append(
            places, packet.events, motion.velocity, packet.thinning, self._events, self._event_count
        )
        self._has_polarity = self._has_polarity or bool(packet.size and packet.events[POLARITY, 0])
        self._since_update += 1
        if self._since_update == _UPDATE_LAG:
            self.mapper.collect()
        before = self._open_travel
        self._open_travel += motion.speed * (packet.end - packet.begin) * 1e-6 * self.scale
        self._open.append((before, self._open_travel, motion))
        # A young map needs every event at once; an old one can wait for a batch.
        batch = min(self._travel * _YOUNG_BATCH, _BATCH * min(self.overload, 2) * self.view_radius * self.scale)
        if self._open_travel >= min(_SWEEP, max(batch, 0.5)) or len(self._open) > 200:
            self._close_sweep()
            if (self._batch_travel >= batch and not wait) or self._sweep_count == MOST_SWEEPS:
                self._update()
                if batch < _SWEEP:
                    self.mapper.collect()
        if self._since_fade > memory * self.scale / 8:
            self.mapper.fade(memory * self.scale)
            self._since_fade = 0.0

    def draw(self, places: Array, events: Array, rotation: Array, turn: Array, weight: float) -> None:
        """Add at once the events of a whole sweep, whose world-frame `turn` is centred on `rotation`."""
        self.flush()
        travel = float(np.linalg.norm(turn))
        self._event_count = _append(places, events, turn, weight, self._events, 0)
        self._sweep_count = min(math.ceil(travel * self.scale / _SWEEP / 2) or 1, MOST_SWEEPS)
        self._batch_travel = weight * travel * self.scale
        for k, sweep in enumerate(self._sweeps[: self._sweep_count]):
            ahead = ((k + 0.5) / self._sweep_count - 0.5) * travel
            _write_sweep(rotation, turn, ahead, self._batch_travel / self._sweep_count, sweep)
        self.flush()

    def flush(self) -> None:
        self._update()
        self.mapper.collect()

    def _update(self) -> None:
        self._close_sweep()
        if self._sweep_count:
            sweeps = self._sweeps[: self._sweep_count]
            region = Region(*_bounds(self._outline, self.view_radius, sweeps, self.width))
            self.mapper.update(self._events[: self._event_count], sweeps, region, self._has_polarity)
            self._since_update = 0
            self._travel += self._batch_travel
            self._since_fade += self._batch_travel
        self.discard()

    def discard(self) -> None:
        """Forget what is queued."""
        self._event_count = self._sweep_count = 0
        self._open_travel = self._batch_travel = 0.0
        self._has_polarity = False
        self._open.clear()

    def _close_sweep(self) -> None:
        if not self._open:
            return
        # The pose half way along the path stands for all of it.
        before, after, middle = next(entry for entry in self._open if entry[1] >= self._open_travel / 2)
        ahead = (self._open_travel - before - after) / 2 / self.scale
        _write_sweep(middle.rotation, middle.velocity, ahead, self._open_travel, self._sweeps[self._sweep_count])
        self._sweep_count += 1
        self._batch_travel += self._open_travel
        self._open_travel = 0.0
        self._open.clear()


@brief_kernel
def _write_sweep(rotation: Array, velocity: Array, ahead: float, travel: float, out: Array) -> None:
    speed = math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2) + 1e-12
    middle = turned(rotation, velocity, ahead / speed)
    for i in range(3):
        out[SWEEP_TURN + i] = velocity[i] * travel / speed
        for j in range(3):
            out[SWEEP_ROTATION + 3 * i + j] = middle[i, j]


@brief_kernel
def _append(places: Array, events: Array, velocity: Array, weight: float, batch: Array, count: int) -> int:
    into, added = batch[count:], min(places.shape[1], len(batch) - count)
    wx, wy, wz = f32(velocity[0]), f32(velocity[1]), f32(velocity[2])
    easts, souths = np.empty(added, f32), np.empty(added, f32)
    for i in range(added):
        du_dx, du_dz = places[DU_DX, i], places[DU_DZ, i]
        east = (wx * du_dx + wy + wz * du_dz) / np.sqrt(f32(1) + du_dx * du_dx + du_dz * du_dz)  # columns narrow
        south = wx * places[DV_DX, i] + wz * places[DV_DZ, i]
        sign = events[POLARITY, i] / np.sqrt(east * east + south * south + f32(1e-12))
        easts[i], souths[i] = east * sign, south * sign
    for i in range(added):
        into[i, EVENT_U], into[i, EVENT_V] = places[U, i], places[V, i]
        into[i, EVENT_WEIGHT] = places[WEIGHT, i] * weight
        into[i, EVENT_EAST], into[i, EVENT_SOUTH] = easts[i], souths[i]
    return count + added


@brief_kernel
def _bounds(outline: Array, radius: float, sweeps: Array, width: int) -> tuple[int, int, int, int]:
    """The rectangle of the map that holds the view throughout the sweeps."""
    height, rotation = width // 2, np.empty((3, 3))
    first_rotation = sweeps[0, SWEEP_ROTATION:SWEEP_TURN].reshape(3, 3)
    centre = (math.atan2(first_rotation[0, 2], first_rotation[2, 2]) / (2 * math.pi) + 0.5) * width
    top, bottom, left, right = float(height), 0.0, 0.0, 0.0
    for sweep in sweeps:
        for k in range(9):
            rotation[k // 3, k % 3] = sweep[SWEEP_ROTATION + k]
        places = project(outline, rotation, width)
        for k in range(places.shape[1]):
            across = (places[U, k] - centre + height) % width - height
            top, bottom = min(top, places[V, k]), max(bottom, places[V, k])
            left, right = min(left, across), max(right, across)
        downwards = rotation[1, 2]
        if abs(downwards) > math.cos(radius):  # a pole may be in view
            top, bottom = (top, float(height)) if downwards > 0 else (0.0, bottom)
            left, right = -float(height), float(height)
            if radius > math.pi / 2:
                top, bottom = 0.0, float(height)
    margin = 2 * NODE
    first_row = max(int(top) - margin, 0) // NODE
    last_row = min(int(bottom) + margin + NODE, height) // NODE
    first = math.floor((centre + left - margin) / NODE)
    last = math.ceil((centre + right + margin) / NODE)
    return first_row * NODE, (last_row - first_row) * NODE, first * NODE % width, min((last - first) * NODE, width)
