"""The panorama: gathers fitted packets into batches and hands them to a mapper."""

import math

import numpy as np

from ...errors import InputError
from ..limits import MAX_PANORAMA_WIDTH
from ..numeric.algebra import as_matrix
from ..numeric.compiled import Array, brief_kernel, f32
from ..numeric.geometry import project, turned
from ..numeric.records import copied
from ..sensing.camera import Optics
from ..sensing.packet import POLARITY, Packet
from ..sensing.view import view_of
from ..settings import Settings
from .batch import SWEEP, Batch, add_knot, add_packet, close_sweep, empty_ledger
from .mapper import MOST_SWEEPS, NODE, SWEEP_ROTATION, SWEEP_TURN, Mapper, Maps, Region
from .projection import PROJECTION_SIZE, U, V, projected
from .resampling import resized

# The map for tracking is no wider than this, so a long lens tracks on a map that is coarser than its pixels.
_WIDEST_FIELD_TEXELS = 4096
# The width is a multiple of this, which keeps the exposure's nodes and the search's pyramid whole.
_WIDTH_STEP = 32
# The map is updated after the image has moved by this share of the view's radius.
_BATCH = 0.18
# A young map is updated sooner, after this share of all motion so far.
_YOUNG_BATCH = 0.1
# The map fades in this many steps within its memory. With fewer, the fading would lag behind an exponential one.
_FADES = 24


def empty_maps(width: int, upsampling: float) -> Maps:
    height = width // 2
    return upsampled(
        Maps(np.zeros((height, width), f32), np.zeros((height // NODE, width // NODE), f32), None), upsampling
    )


def upsampled(maps: Maps, upsampling: float) -> Maps:
    """Give maps a finer layer, unless they have one."""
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
    return maps._replace(detail=resized(maps.occurrences, fine))


class Panorama:
    def __init__(self, optics: Optics, settings: Settings, maps: Maps | None = None, width: int = 0) -> None:
        """Without `maps`, it has a texel for each pixel, or the given `width`."""
        width = width or min(_WIDTH_STEP * math.ceil(2 * math.pi * optics.focal / _WIDTH_STEP), _WIDEST_FIELD_TEXELS)
        is_given = maps is not None
        maps = empty_maps(width, settings.upsampling) if maps is None else upsampled(maps, settings.upsampling)
        self.width = width = maps.occurrences.shape[1]
        self.scale = self.width / (2 * math.pi)
        """Texels in a radian."""
        self.view_radius = optics.radius
        self.overload = 1
        """Above 1, batches grow, and searches come less often."""
        self._outline = optics.outline
        view = view_of(optics, 2 / min(optics.focal, self.scale))
        pixels_per_texel = (view.coverage / (view.cell * view.shrink * self.scale) ** 2).astype(f32)
        self.mapper = Mapper(maps, pixels_per_texel, view.grid)
        self.batch = Batch.empty()
        self._travel = float(maps.exposure.max()) if is_given else 0.0
        self._since_fade = 0.0
        self.discard()
        if self._travel:
            self.refresh()

    @property
    def is_empty(self) -> bool:
        return self._travel == 0

    @property
    def maps(self) -> Maps:
        return self.mapper.maps

    def snapshot(self) -> Maps:
        """A copy of the maps that later updates leave alone."""
        return self.maps.copy()

    def refresh(self) -> None:
        """Bring the field up to date in all rows that were seen."""
        is_seen = np.asarray(self.maps.exposure.any(1))
        first = max(int(is_seen.argmax()) - 1, 0)
        last = len(is_seen) - max(int(is_seen[::-1].argmax()) - 1, 0)
        region = Region(first * NODE, (last - first) * NODE, 0, self.width)
        self.mapper.update(self.batch.events[:0], self.batch.sweeps[:0], region, False)

    def add(self, packet: Packet, rotation: Array, rate: Array) -> bool:
        """Queue a packet. `rate` is in the camera's axes. Returns whether to `update`."""
        travel = math.hypot(*rate) * (packet.end - packet.begin) * 1e-6 * self.scale
        projections = projected(packet.events, rotation, rotation @ rate, self.width)
        matrix = as_matrix(rotation)
        if packet.events[POLARITY].any():
            add_knot(self.batch, packet.t, matrix, (0.0, 0.0, 0.0), travel, 1)
        return add_packet(self.batch, projections, packet.size, packet.thinning, matrix, tuple(rate.tolist()), travel)

    def take_knots(self) -> Array:
        knots = copied(self.batch.knots[: self.batch.ledger.knots])
        self.batch.ledger.knots = 0
        return knots

    def draw(self, events: Array, rotation: Array, sweep: Array) -> None:
        """Add a whole event image, whose camera-frame turn `sweep` is centred on `rotation`. `refresh` must follow."""
        projections = projected(events, rotation, np.zeros(3), self.width)
        travel = math.hypot(*sweep) * self.scale
        count = min(math.ceil(travel / SWEEP / 2) or 1, MOST_SWEEPS)
        for k in range(count):
            middle = as_matrix(turned(rotation, rotation @ sweep, (k + 0.5) / count - 0.5))
            size = events.shape[1] if k == 0 else 0
            add_packet(self.batch, projections, size, 1.0, middle, tuple(sweep.tolist()), travel / count)
        self.update(refreshes=False)

    def sweep(self, rotations: Array, rates: Array, travels: Array) -> None:
        """Add the exposure of a path alone, whose `travels` are in texels. `refresh` must follow."""
        none = np.empty((PROJECTION_SIZE, 0), f32)
        for rotation, rate, travel in zip(rotations, rates.tolist(), travels.tolist(), strict=True):
            if add_packet(self.batch, none, 0, 1.0, as_matrix(rotation), tuple(rate), travel):
                self.update(refreshes=False)
        self.update(refreshes=False)

    def update(self, memory: float = math.inf, refreshes: bool = True) -> None:
        """Hand the batch to the mapper. Old events fade where the image has moved over `memory` radians."""
        ledger, events, sweeps, _ = self.batch
        close_sweep(ledger, sweeps)
        count, sweep_count, _, is_painted, travel = ledger.item()[:5]  # type: ignore[attr-defined]
        if sweep_count:
            region = Region(*_bounds(self._outline, self.view_radius, sweeps[:sweep_count], self.width))
            self.mapper.update(events[:count], sweeps[:sweep_count], region, is_painted, refreshes)
            self._travel = self._travel + travel
            self._since_fade = self._since_fade + travel
        if self._since_fade > memory * self.scale / _FADES:
            self.mapper.fade(memory * self.scale)
            self._since_fade = 0.0
        self.discard()

    def discard(self) -> None:
        """Forget the events and sweeps that are queued."""
        # A young map needs every event at once; an old one can wait for a batch.
        usual = _BATCH * min(self.overload, 2) * self.view_radius * self.scale
        due_at = max(min(self._travel * _YOUNG_BATCH, usual), 0.5)
        empty_ledger(self.batch.ledger, due_at)


@brief_kernel
def _bounds(outline: Array, radius: float, sweeps: Array, width: int) -> tuple[int, int, int, int]:
    """The rectangle of the map that holds the view throughout the sweeps."""
    height = width // 2
    rotation = np.empty((3, 3))
    first_rotation = sweeps[0, SWEEP_ROTATION:SWEEP_TURN].reshape(3, 3)
    centre = (math.atan2(first_rotation[0, 2], first_rotation[2, 2]) / (2 * math.pi) + 0.5) * width
    top = float(height)
    bottom = 0.0
    left = 0.0
    right = 0.0
    for sweep in sweeps:
        for k in range(9):
            rotation[k // 3, k % 3] = sweep[SWEEP_ROTATION + k]
        projections = project(outline, rotation, width)
        for k in range(projections.shape[1]):
            across = (projections[U, k] - centre + height) % width - height
            top = min(top, projections[V, k])
            bottom = max(bottom, projections[V, k])
            left = min(left, across)
            right = max(right, across)
        downwards = rotation[1, 2]
        if abs(downwards) > math.cos(radius):  # a pole may be in view
            top, bottom = (top, float(height)) if downwards > 0 else (0.0, bottom)
            left = -float(height)
            right = float(height)
            if radius > math.pi / 2:
                top = 0.0
                bottom = float(height)
    margin = 2 * NODE
    first_row = max(int(top) - margin, 0) // NODE
    last_row = min(int(bottom) + margin + NODE, height) // NODE
    first = math.floor((centre + left - margin) / NODE)
    last = math.ceil((centre + right + margin) / NODE)
    return first_row * NODE, (last_row - first_row) * NODE, first * NODE % width, min((last - first) * NODE, width)
