"""The kernels that go over every event, for the CPU. kernels.cu has the same for a GPU.

`ends` holds the column and row of each pair's earlier end, and then those of its later one. Images wrap sideways.
"""

from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array, f32, helper, i32, i64, kernel, long_lean_kernel, stage, u32, u64
from ..numeric.geometry import to_map
from ..numeric.lanes import lane, load
from ..sensing.timeline import POLARITY_BITS
from .gaze import MESH_COLUMNS, MESH_ROWS
from .pairs import LEAST_SHARE

# Pairs are taken this many at a time, so that the arithmetic lies in short loops which vectorise.
_BLOCK = 256
MARGIN = 0.01
"""An end stays this many texels short of the window's last row and of its right edge, whatever the rounding."""


@long_lean_kernel
def join(
    t: Array, pixel: Array, times: Array, stops: Array, follows: Array, reach: Array, strides: Array, history: Array,
    moments: Array, pixels: Array, steps: Array,
) -> None:  # fmt: skip
    """Make a pair for each event with a pose. `history` holds each pixel's last moment and its number of events."""
    count = u64(0)
    for k in range(1, len(times)):
        if not follows[k]:
            continue
        before = k - 1
        pace = f32(1 / max(times[k] - times[before], 1))
        for i in range(u64(stops[before]), u64(stops[k])):
            place = pixel[i] >> u32(POLARITY_BITS)
            share = f32(t[i] - times[before]) * pace
            moment = f32(before) + share
            last = history[place, 0]
            earliest = max(last, reach[before] + share * (reach[k] - reach[before]))
            bits = i64(pixel[i]) & 3
            within = max(f32(1) - (earliest - last) / max(moment - last, f32(1e-6)), f32(LEAST_SHARE))
            moments[count, 0] = earliest
            moments[count, 1] = moment
            pixels[count] = place
            steps[count] = f32((bits >> 1) - (bits & 1)) * within * strides[k]
            history[place, 0] = moment
            history[place, 1] += f32(1)
            count += u64(1)


@kernel
def place(
    moments: Array, pixels: Array, rays: Array, width: int, axes: Array, mesh_places: Array, meshes: Array,
    top: int, rows: int, left: int, columns: int, height: int, ends: Array, weights: Array,
) -> None:  # fmt: skip
    """Find the ends in a window. `axes` has the columns of each knot's rotation, each padded to four."""
    points = np.empty((3, 2 * _BLOCK), f32)
    to_column = f32((MESH_COLUMNS - 1.001) / (width - 1))
    to_row = f32((MESH_ROWS - 1.001) / (len(rays) // width - 1))
    right = f32(columns - MARGIN)
    bottom = f32(rows - 1 - MARGIN)
    for first in range(0, len(pixels), _BLOCK):
        count = min(_BLOCK, len(pixels) - first)
        for j in range(count):
            i = u64(first + j)
            line = u32(pixels[i] // u32(width))
            u = f32(pixels[i] - line * u32(width)) * to_column
            v = f32(line) * to_row
            ray = load(rays, 4 * pixels[i], 4)
            for end in range(2):
                knot = min(i32(moments[i, end]), len(axes) - 2)
                share = moments[i, end] - f32(knot)
                at = mesh_places[u64(knot)] + share * (mesh_places[u64(knot + 1)] - mesh_places[u64(knot)])
                shift = _mesh_at(meshes, at, u, v)
                own = ray + shift
                before = _turned(axes, knot, own)
                point = before + (_turned(axes, knot + 1, own) - before) * share
                points[0, 2 * j + end] = lane(point, 0)
                points[1, 2 * j + end] = lane(point, 1)
                points[2, 2 * j + end] = lane(point, 2)
                weights[i] = lane(ray, 3) * lane(shift, 3)
        xs, ys, zs = points[0], points[1], points[2]
        for j in range(2 * count):
            u, v = to_map(xs[j], ys[j], zs[j], 2 * height)
            u -= f32(left)
            xs[j] = u + f32(2 * height) if u < 0 else u
            ys[j] = v - f32(top)
        out = ends[first:].reshape(-1)
        for j in range(2 * count):
            out[2 * j] = min(max(xs[j], f32(0)), right)
            out[2 * j + 1] = min(max(ys[j], f32(0)), bottom)
        for j in range(count):
            is_inside = (max(xs[2 * j], xs[2 * j + 1]) <= f32(columns)) & (abs(ys[2 * j + 1] - out[4 * j + 3]) < 1)
            weights[u64(first + j)] *= f32(is_inside)


@helper
def _mesh_at(meshes: Array, at: np.float32, u: np.float32, v: np.float32) -> Array:
    mesh = min(i32(at), len(meshes) - 2)
    node = 4 * ((mesh * MESH_ROWS + i32(v)) * MESH_COLUMNS + i32(u))
    before = _cell_at(meshes, node, u - f32(i32(u)), v - f32(i32(v)))
    after = _cell_at(meshes, node + 4 * MESH_ROWS * MESH_COLUMNS, u - f32(i32(u)), v - f32(i32(v)))
    return before + (after - before) * (at - f32(mesh))


@helper
def _cell_at(meshes: Array, node: int, a: np.float32, b: np.float32) -> Array:
    below = node + 4 * MESH_COLUMNS
    upper = load(meshes, node, 4) + (load(meshes, node + 4, 4) - load(meshes, node, 4)) * a
    lower = load(meshes, below, 4) + (load(meshes, below + 4, 4) - load(meshes, below, 4)) * a
    return upper + (lower - upper) * b


@helper
def _turned(axes: Array, knot: int, ray: Array) -> Array:
    at = 12 * knot
    return (
        load(axes, at, 4) * lane(ray, 0) + load(axes, at + 4, 4) * lane(ray, 1) + load(axes, at + 8, 4) * lane(ray, 2)
    )


@kernel
def gather(image: Array, ends: Array, earlier: float, out: Array) -> None:
    """The image at each later end, plus `earlier` times the image at the earlier one."""
    taps = _empty_taps()
    for first in range(0, len(ends), _BLOCK):
        count = _find(ends[first : first + _BLOCK], image.shape[1], taps)
        _read(image, count, earlier == 0, taps)
        into = out[first:]
        for j in range(count):
            into[j] = taps.values[2 * j + 1] + f32(earlier) * taps.values[2 * j]


@kernel
def scatter(values: Array, ends: Array, earlier: float, out: Array) -> None:
    """The transpose of `gather`. It adds to `out`."""
    taps = _empty_taps()
    for first in range(0, len(ends), _BLOCK):
        count = _find(ends[first : first + _BLOCK], out.shape[1], taps)
        own = values[first:]
        for j in range(count):
            taps.values[2 * j] = f32(earlier) * own[j]
            taps.values[2 * j + 1] = own[j]
        _add(out, count, earlier == 0, taps)


@kernel
def pull(image: Array, ends: Array, weights: Array, out: Array) -> None:
    """Gather the differences, weigh them and scatter them, in one pass."""
    taps = _empty_taps()
    for first in range(0, len(ends), _BLOCK):
        count = _find(ends[first : first + _BLOCK], image.shape[1], taps)
        _read(image, count, False, taps)
        own = weights[first:]
        for j in range(count):
            force = own[j] * (taps.values[2 * j + 1] - taps.values[2 * j])
            taps.values[2 * j] = -force
            taps.values[2 * j + 1] = force
        _add(out, count, False, taps)


class _Taps(NamedTuple):
    """For each end of a block's pairs: its upper two texels, its shares of the way across and down, and a value."""

    lefts: Array
    rights: Array
    across: Array
    down: Array
    values: Array


@helper
def _empty_taps() -> _Taps:
    texels = np.empty((2, 2 * _BLOCK), np.uint32)
    numbers = np.zeros((3, 2 * _BLOCK), f32)
    return _Taps(texels[0], texels[1], numbers[0], numbers[1], numbers[2])


@stage
def _find(ends: Array, width: int, taps: _Taps) -> int:
    """Returns the number of pairs."""
    lefts, rights, across, down, _ = taps
    places = ends.reshape(-1)
    for j in range(2 * len(ends)):
        column = i32(places[2 * j])
        row = i32(places[2 * j + 1])
        lefts[j] = row * i32(width) + column
        rights[j] = row * i32(width) + (column + 1 if column + 1 < width else 0)
        across[j] = places[2 * j] - f32(column)
        down[j] = places[2 * j + 1] - f32(row)
    return len(ends)


@stage
def _read(image: Array, count: int, is_later_only: bool, taps: _Taps) -> None:
    lefts, rights, across, down, values = taps
    above = image.reshape(-1)
    below = above[image.shape[1] :]
    for k in range(int(is_later_only), 2 * count, 1 + is_later_only):
        j = u64(k)
        upper = above[lefts[j]] + across[j] * (above[rights[j]] - above[lefts[j]])
        lower = below[lefts[j]] + across[j] * (below[rights[j]] - below[lefts[j]])
        values[j] = upper + down[j] * (lower - upper)


@stage
def _add(image: Array, count: int, is_later_only: bool, taps: _Taps) -> None:
    lefts, rights, across, down, values = taps
    above = image.reshape(-1)
    below = above[image.shape[1] :]
    for k in range(int(is_later_only), 2 * count, 1 + is_later_only):
        j = u64(k)
        left = lefts[j]
        right = rights[j]
        share = across[j]
        lower = values[j] * down[j]
        upper = values[j] - lower
        above[left] += upper - upper * share
        above[right] += upper * share
        below[left] += lower - lower * share
        below[right] += lower * share
