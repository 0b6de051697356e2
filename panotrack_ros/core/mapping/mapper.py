"""The map of edges, which tracking fits to, and its update.

O counts events at each texel. N, the exposure, sums how far the image has moved over it; being
smooth, it is kept at every fourth texel. The field that alignment reads holds M, its gradient,
and how far M can be trusted.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array, f32, helper, i32, inline, kernel, long_lean_kernel, stage, u64
from ..numeric.geometry import corners
from ..numeric.lanes import prefetch
from ..sensing.view import to_cell

# The exposure N is sampled at one texel in this many, along each side.
NODE = 4
# M is one half where O / N is this.
HALF_LEVEL = 0.6
# This many texels are added to N, so that the first event at a place makes no strong edge.
PRIOR_EXPOSURE = 1.5
# A place is fully trusted after this many texels of motion, by which every edge there has drawn several events.
TRUSTED_EXPOSURE = 8.0
# With fewer texels of motion, a place has only had the blurred rim of the view over it.
LEAST_EXPOSURE = 0.5
# One update takes up to this many events, which is room for the largest packet, and this many samples of the exposure.
MOST_EVENTS = 1 << 19
MOST_SWEEPS = 16
# An event is spread over at most this many columns. Only the last rows before a pole would need more.
WIDEST_SPREAD = 48
# The map is prefetched this many events ahead, since their places are scattered.
_LOOK_AHEAD = 24

LEVEL, SLOPE_U, SLOPE_V, CONFIDENCE = range(4)
"""The channels of the field: M, its derivatives by column and row, and how far it can be trusted."""
EVENT_U, EVENT_V, EVENT_WEIGHT, EVENT_SIZE = range(4)
"""The columns of a mapper's events."""
SWEEP_ROTATION = 0
SWEEP_TURN = 9
SWEEP_SIZE = 12
"""A sweep is the camera's rotation matrix, row by row, and then the world-frame turn that it stands for, in texels."""


class Maps(NamedTuple):
    """All that is needed to rebuild a panorama."""

    occurrences: Array
    exposure: Array
    detail: Array | None
    """Occurrences on the finer grid of an upsampled panorama."""

    @property
    def finest(self) -> Array:
        """The occurrences at the size of the pictures."""
        return self.occurrences if self.detail is None else self.detail

    def copy(self) -> "Maps":
        return Maps(*(None if layer is None else layer.copy() for layer in self))  # type: ignore[arg-type]


class Region(NamedTuple):
    """A rectangle of texels, aligned to nodes. It may run over the right edge and wrap."""

    top: int
    rows: int
    left: int
    columns: int


class Mapper:
    def __init__(self, maps: Maps, coverage: Array, grid: Array) -> None:
        self.maps = maps
        self.field = np.zeros((*maps.occurrences.shape, 4), f32)
        self.travel = np.zeros(maps.exposure.shape, f32)
        """The exposure by the packets that go into the grey levels, until their painter takes it."""
        self._view = coverage, grid
        self._spreads = row_spreads(maps.occurrences.shape[0])
        self._detail_spreads = row_spreads(1 if maps.detail is None else maps.detail.shape[0])

    def update(self, events: Array, sweeps: Array, region: Region, is_painted: bool, refreshes: bool = True) -> None:
        """Add events, and sweeps in `region`. It `refreshes` the `field` there."""
        occurrences, exposure, detail = self.maps
        if detail is not None:
            _count(events, len(detail) / len(occurrences), self._detail_spreads, detail)
        layers = occurrences, exposure, self.travel, self.field
        _update(events, sweeps, *region, is_painted, refreshes, self._spreads, *self._view, *layers)

    def count(self, events: Array) -> None:
        """Add events alone, anywhere. The `field` stays as it is."""
        occurrences, _, detail = self.maps
        _count(events, 1.0, self._spreads, occurrences)
        if detail is not None:
            _count(events, len(detail) / len(occurrences), self._detail_spreads, detail)

    def fade(self, most_exposure: float) -> None:
        """Scale O and N down together wherever N exceeds the limit."""
        occurrences, exposure, detail = self.maps
        for image in (occurrences, detail):
            if image is not None:
                _fade(exposure, most_exposure, image)
        np.minimum(exposure, most_exposure, out=exposure, where=exposure > most_exposure)


def row_spreads(height: int) -> Array:
    """For each row, the columns that span one texel of the equator, and the weight that evens out area."""
    narrowing = 1 / np.sin((np.arange(height) + 0.5) * math.pi / height)
    columns = np.rint(narrowing).clip(1, min(WIDEST_SPREAD, height))
    return np.stack([columns, narrowing / columns**2], 1).astype(f32)


@kernel
def _update(
    events: Array, sweeps: Array, top: int, rows: int, left: int, columns: int, is_painted: bool, refreshes: bool,
    spreads: Array, coverage: Array, grid: Array,
    occurrences: Array, exposure: Array, travel: Array, field: Array,
) -> None:  # fmt: skip
    """One call, since each may have to win the interpreter's lock back from the back end."""
    region = Region(top, rows, left, columns)
    _count(events, 1.0, spreads, occurrences)
    _expose(sweeps, coverage, grid, region, exposure, travel, is_painted)
    if refreshes:
        _refresh(
            occurrences, exposure, region, field, np.empty((8, columns + NODE), f32)
        )  # two texels more on each side


@helper
def _texel_ahead(events: Array, i: int, zoom: np.float32, width: int) -> int:
    """About where a later event falls. Most of a map has left the cache since its last update."""
    later = u64(min(i + _LOOK_AHEAD, len(events) - 1))
    return int(events[later, EVENT_V] * zoom + f32(0.25)) * width + int(events[later, EVENT_U] * zoom)


@long_lean_kernel
def _count(events: Array, zoom: float, spreads: Array, image: Array) -> None:
    height, width = image.shape
    scale = f32(zoom)
    shift = f32(zoom / 2 - 0.5)
    for i in range(len(events)):
        ahead = _texel_ahead(events, i, scale, width)
        prefetch(image, ahead)
        prefetch(image, ahead + width)
        u, v = events[i, EVENT_U], events[i, EVENT_V]
        top, left, right, a, b = corners(u * scale + shift, v * scale + shift, width, height)
        for row, share in ((top, f32(1) - b), (top + 1, b)):
            spread = spreads[row, 0]
            evening = spreads[row, 1]
            weight = events[i, EVENT_WEIGHT] * share * evening * scale * scale
            if spread == 1:
                image[u64(row), u64(left)] += weight * (f32(1) - a)
                image[u64(row), u64(right)] += weight * a
            else:
                for k in range(1 - int(spread), int(spread) + 1):
                    column = left + k - width if left + k >= width else left + k  # negative wraps by itself
                    image[row, column] += weight * (spread - abs(f32(k) - a))


@inline
def _expose(
    sweeps: Array,
    coverage: Array,
    grid: Array,
    region: Region,
    exposure: Array,
    travel: Array,
    is_painted: bool,
) -> None:
    """Visit the map's nodes, not the sensor's pixels, which leaves no holes."""
    height, width = exposure.shape
    top, rows, left, columns = region
    count = columns // NODE
    pitch = 2 * math.pi / width
    sines = np.empty(count, f32)
    cosines = np.empty(count, f32)
    for j in range(count):
        longitude = (left // NODE + j + 0.5) * pitch - math.pi
        sines[j] = math.sin(longitude)
        cosines[j] = math.cos(longitude)
    us = np.empty(count, f32)
    vs = np.empty(count, f32)
    covered = np.empty(count, f32)
    own = np.empty(count, f32)
    last_u = f32(coverage.shape[1] - 1.01)
    last_v = f32(coverage.shape[0] - 1.01)
    flat = coverage.ravel()
    down = np.uint32(coverage.shape[1])
    one = np.uint32(1)
    for row in range(top // NODE, (top + rows) // NODE):
        latitude = (row + 0.5) * math.pi / height - math.pi / 2
        y = f32(math.sin(latitude))
        ring = f32(math.cos(latitude))
        for j in range(count):
            own[j] = 0
        for sweep in sweeps:
            r00, r01, r02, r10, r11, r12, r20, r21, r22, wx, wy, wz = sweep
            for j in range(count):
                x, z = ring * sines[j], ring * cosines[j]
                u, v = to_cell(
                    r00 * x + r10 * y + r20 * z, r01 * x + r11 * y + r21 * z, r02 * x + r12 * y + r22 * z, grid
                )
                us[j] = min(max(u, f32(0)), last_u)
                vs[j] = min(max(v, f32(0)), last_v)
            for j in range(count):
                column = i32(us[j])
                line = i32(vs[j])
                a = us[j] - f32(column)
                b = vs[j] - f32(line)
                p = np.uint32(line * down + column)
                upper = flat[p] + a * (flat[p + one] - flat[p])
                lower = flat[p + down] + a * (flat[p + down + one] - flat[p + down])
                covered[j] = upper + b * (lower - upper)
            for j in range(count):
                east = wy * ring - y * (wx * sines[j] + wz * cosines[j])
                south = wz * sines[j] - wx * cosines[j]
                own[j] += covered[j] * np.sqrt(east * east + south * south)
        for j in range(count):
            node = left // NODE + j
            node = node - width if node >= width else node
            exposure[row, node] += own[j]
            if is_painted:
                travel[row, node] += own[j]


@helper
def _copy_wrapped(source: Array, start: int, target: Array) -> None:
    done = 0
    while done < len(target):
        part = source[(start + done) % len(source) :]
        into = target[done:]
        count = min(len(part), len(into))
        for j in range(count):
            into[j] = part[j]
        done += count


@helper
def _exposure_row(exposure: Array, row: int, start: int, upper: Array, lower: Array, out: Array) -> None:
    """Interpolate the exposure along one row of texels, from the column `start`, which is 2 past a node's first."""
    top, _, _, _, b = corners(f32(0), f32((row + 0.5) / NODE - 0.5), exposure.shape[1], exposure.shape[0])
    count = len(out) // NODE
    _copy_wrapped(exposure[top], start // NODE, upper[: count + 1])
    _copy_wrapped(exposure[top + 1], start // NODE, lower[: count + 1])
    for j in range(count + 1):
        upper[j] += b * (lower[j] - upper[j])
    for j in range(count):
        for k in range(NODE):
            out[NODE * j + k] = upper[j] + f32((k + 0.5) / NODE) * (upper[j + 1] - upper[j])


@stage
def _refresh(occurrences: Array, exposure: Array, region: Region, field: Array, work: Array) -> None:
    """Row by row through three-row rings, so that all intermediate values stay in the cache."""
    height, width = occurrences.shape
    top, rows, left, columns = region
    padded = work.shape[1]
    upper = work[0]
    lower = work[1]
    level = work[2:5]
    swept = work[5:]
    for k in range(rows + 2):
        row = min(max(top + k - 1, 0), height - 1)
        new_level = level[k % 3]
        new_length = swept[k % 3]
        _copy_wrapped(occurrences[row], left - 2, new_level)
        _exposure_row(exposure, row, left - 2, upper, lower, new_length)
        for j in range(padded):
            new_level[j] /= new_level[j] + f32(HALF_LEVEL) * (new_length[j] + f32(PRIOR_EXPOSURE))
        done = 0
        while k >= 2 and done < columns:
            into = field[top + k - 2, (left + done) % width :].reshape(-1)
            before = level[(k + 1) % 3, done + 2 :]
            here = level[(k + 2) % 3, done + 1 :]
            after = level[k % 3, done + 2 :]
            length = swept[(k + 2) % 3, done + 2 :]
            count = min(columns - done, len(into) // 4)
            for j in range(count):
                into[4 * j + LEVEL] = here[j + 1]
                into[4 * j + SLOPE_U] = f32(0.5) * (here[j + 2] - here[j])
                into[4 * j + SLOPE_V] = f32(0.5) * (after[j] - before[j])
                into[4 * j + CONFIDENCE] = min(
                    max(length[j] - f32(LEAST_EXPOSURE), f32(0)) * f32(1 / TRUSTED_EXPOSURE), f32(1)
                )
            done += count


@kernel
def _fade(exposure: Array, most: float, image: Array) -> None:
    height, width = exposure.shape
    zoom = len(image) / height
    for top in range(-1, height):
        upper = exposure[max(top, 0)]
        lower = exposure[min(top + 1, height - 1)]
        for left in range(width):
            right = left + 1 if left + 1 < width else 0
            if max(upper[left], upper[right], lower[left], lower[right]) <= most:
                continue
            first_row = math.ceil((top + 0.5) * zoom - 0.5)
            last_row = math.ceil((top + 1.5) * zoom - 0.5)
            for row in range(max(first_row, 0), min(last_row, len(image))):
                b = (row + 0.5) / zoom - 0.5 - top
                for column in range(math.ceil((left + 0.5) * zoom - 0.5), math.ceil((left + 1.5) * zoom - 0.5)):
                    a = (column + 0.5) / zoom - 0.5 - left
                    before = after = 0.0
                    for value, share in (
                        (upper[left], (1 - a) * (1 - b)),
                        (upper[right], a * (1 - b)),
                        (lower[left], (1 - a) * b),
                        (lower[right], a * b),
                    ):
                        before += share * value
                        after += share * min(value, most)
                    image[row, column % image.shape[1]] *= (after + PRIOR_EXPOSURE) / (before + PRIOR_EXPOSURE)
