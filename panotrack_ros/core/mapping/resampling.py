"""Maps seen from a turned frame, or bent as the landmarks on them have moved."""

import functools
import math

import numpy as np

from ..numeric.compiled import Array, f32, long_lean_kernel, u64
from ..numeric.geometry import project, sample
from .mapper import NODE, Maps

# Blocks of this many texels a side are moved as one.
_BLOCK = 16
# A landmark speaks for the directions within about this angle.
_REACH_RAD = 0.12
# Where the landmarks' moves differ by this much, old events lose half their weight. They keep at least the second
# share.
_DISAGREEMENT_TEXELS = 2.0
_LEAST_KEPT = 0.1


def directions(height: int) -> Array:
    """Of the texels of an equirectangular map, as 3 x height x width."""
    longitudes, latitudes = ((np.arange(count) + 0.5 - count / 2) * math.pi / height for count in (2 * height, height))
    ring = np.cos(latitudes)[:, None]
    down = np.sin(latitudes)[:, None]
    return np.stack([ring * np.sin(longitudes), down + 0 * longitudes, ring * np.cos(longitudes)]).astype(f32)


def resized(image: Array, height: int) -> Array:
    """An equirectangular image at another height, by its nearest texels. At its own height it is not copied."""
    if len(image) == height:
        return image
    nearest = ((np.arange(2 * height) + 0.5) * len(image) / height).astype(int)
    return image[np.ix_(nearest[:height], nearest)]


def turned_maps(maps: Maps, rotation: Array) -> Maps:
    """The same maps in the frame that `rotation` leads to."""
    key = tuple(np.round(rotation, 4).ravel())

    def moved(layer: Array) -> Array:
        return sample(layer, _sources(len(layer), key)[0]).reshape(layer.shape)

    rises = paths = None
    if maps.rises is not None and maps.paths is not None:
        _, cos, sin = _sources(len(maps.occurrences), key)
        east, south = map(moved, maps.rises)
        rises = np.stack([cos * east - sin * south, sin * east + cos * south])
        _, cos, sin = _sources(len(maps.exposure), key)
        ee, es, ss = map(moved, maps.paths)
        mixed = 2 * cos * sin * es
        paths = np.stack(
            [
                cos**2 * ee - mixed + sin**2 * ss,
                cos * sin * (ee - ss) + (cos**2 - sin**2) * es,
                sin**2 * ee + mixed + cos**2 * ss,
            ]
        )
    return Maps(
        moved(maps.occurrences), moved(maps.exposure), None if maps.detail is None else moved(maps.detail), rises, paths
    )


@functools.lru_cache(maxsize=3)
def _sources(height: int, rotation: tuple[float, ...]) -> tuple[Array, Array, Array]:
    """Where each texel comes from, and the cosine and sine of the angle by which south has turned there."""
    matrix = np.reshape(rotation, (3, 3))
    rays = directions(height).reshape(3, -1)
    x, y, z = matrix.T.astype(f32) @ rays
    a, b, c = matrix[1].astype(f32)
    sin, cos = a * z - c * x, b * (x * x + z * z) - y * (a * x + c * z)
    length = np.hypot(sin, cos) + f32(1e-9)
    return (
        project(rays, np.ascontiguousarray(matrix.T), 2 * height),
        (cos / length).reshape(height, -1),
        (sin / length).reshape(height, -1),
    )


def bent_grey(maps: Maps, before: Array, after: Array) -> tuple[Array, Array]:
    """The rises and paths, moved as landmarks have from the directions `before` to those `after`.

    Where neighbours moved differently, as across a loop's seam, old events lose weight, so that new ones prevail.
    """
    assert maps.rises is not None and maps.paths is not None
    height, width = maps.occurrences.shape
    block = math.gcd(_BLOCK, height)
    rays = directions(height // block).reshape(3, -1)
    weights = 1 / (0.3 + ((1 - rays.T @ after.T.astype(f32)) * f32(2 / _REACH_RAD**2)) ** 2) ** 2
    weights /= weights.sum(1, keepdims=True)
    back = (before - after).astype(f32)
    moves = weights @ back
    spread = (weights @ (back * back).sum(1) - (moves * moves).sum(1)) * (
        width / 2 / math.pi / _DISAGREEMENT_TEXELS
    ) ** 2
    kept = np.maximum(1 / (1 + np.maximum(spread, 0)), _LEAST_KEPT).reshape(-1, width // block).astype(f32)
    shifts = project(np.ascontiguousarray(rays + moves.T), np.eye(3), width) - project(rays, np.eye(3), width)

    is_seen = np.convolve(maps.paths.any((0, 2)), np.ones(3), "same") > 0

    def moved(planes: Array, texel: int) -> Array:
        out = np.zeros(planes.shape, f32)
        steps = np.rint(shifts / texel).astype(np.int64).reshape(2, *kept.shape)
        _move_blocks(planes, is_seen.repeat(NODE // texel), steps, kept, out)
        return out

    return moved(maps.rises, 1), moved(maps.paths, NODE)


@long_lean_kernel
def _move_blocks(planes: Array, is_seen: Array, shifts: Array, shares: Array, out: Array) -> None:
    """Each block of `out` is its share of what lies to the right and down by its shift, in the rows that were seen."""
    count, rows, columns = planes.shape
    side = rows // len(shares)
    for plane in range(count):
        for row in range(rows):
            line = row // side
            target = out[plane, row]
            for block in range(shares.shape[1]):
                source_row = min(max(row + shifts[1, line, block], 0), rows - 1)
                if not is_seen[source_row]:
                    continue
                source = planes[plane, source_row]
                first = (block * side + shifts[0, line, block]) % columns
                share = shares[line, block]
                unwrapped = min(side, columns - first)
                for j in range(unwrapped):
                    target[u64(block * side + j)] = source[u64(first + j)] * share
                for j in range(unwrapped, side):
                    target[block * side + j] = source[j - unwrapped] * share
