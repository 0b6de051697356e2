"""Between landmarks and frames: where a landmark should appear, and what a match says about it."""

import math

import numpy as np

from ..compiled import Array, f32, helper, kernel, lean_kernel
from ..geometry import apply, apply_inverse, cross, dot, triple
from ..sensing.lens import Vector, to_pixel, to_ray
from ..sensing.view import GRID_COLUMN, GRID_ROW, GRID_SCALE
from . import patches
from .scene import (
    ACROSS,
    ANCHOR,
    DIRECTION,
    INVERSE_DEPTH,
    PIXEL_U,
    PIXEL_V,
    POINT_SIZE,
    SIGHTING_SIZE,
    VIEWPOINT,
    WHITE_UU,
    WHITE_UV,
    WHITE_VU,
    WHITE_VV,
)

_MOST_ZOOM = 1.5  # past this change of distance, a patch no longer looks like its template
_LEAST_FACING = 0.85  # cosine of the change of direction, likewise
_FIRST_DEVIATION = 0.4  # cells; the first sighting defines the landmark, but its image is noisy


@helper
def ray_to(point: Array, position: Array) -> Vector:
    inverse_depth = point[INVERSE_DEPTH]
    return (
        point[DIRECTION] + inverse_depth * (point[ANCHOR] - position[0]),
        point[DIRECTION + 1] + inverse_depth * (point[ANCHOR + 1] - position[1]),
        point[DIRECTION + 2] + inverse_depth * (point[ANCHOR + 2] - position[2]),
    )


@helper
def _cell_of(grid: Array, x: float, y: float, z: float) -> tuple[float, float]:
    scale = grid[GRID_SCALE] / max(math.sqrt(x * x + y * y + z * z) + z, 0.01)
    return grid[GRID_COLUMN] + x * scale, grid[GRID_ROW] + y * scale


@kernel
def _ray_of(grid: Array, column: float, row: float) -> Vector:
    a, b = (column - grid[GRID_COLUMN]) / grid[GRID_SCALE], (row - grid[GRID_ROW]) / grid[GRID_SCALE]
    shrink = 2 / (1 + a * a + b * b)
    return a * shrink, b * shrink, shrink - 1


@lean_kernel
def residual(lens: Array, rotation: Array, ray: Vector, sighting: Array) -> tuple[float, float, Vector, Vector, bool]:
    """A sighting's whitened error, the derivatives of its two parts by the world ray, and whether they are valid."""
    x, y, z = apply_inverse(rotation, ray[0], ray[1], ray[2])
    u, v, du, dv, _ = to_pixel(lens, x, y, z)
    uu, uv, vu, vv = sighting[WHITE_UU], sighting[WHITE_UV], sighting[WHITE_VU], sighting[WHITE_VV]
    eu, ev = u - sighting[PIXEL_U], v - sighting[PIXEL_V]
    return (
        uu * eu + uv * ev,
        vu * eu + vv * ev,
        apply(rotation, uu * du[0] + uv * dv[0], uu * du[1] + uv * dv[1], uu * du[2] + uv * dv[2]),
        apply(rotation, vu * du[0] + vv * dv[0], vu * du[1] + vv * dv[1], vu * du[2] + vv * dv[2]),
        u > -1e5,
    )


@kernel
def predict(
    points: Array,
    ids: Array,
    rotation: Array,
    position: Array,
    lens: Array,
    frame_lens: Array,
    grid: Array,
    least_cosine: float,
) -> Array:
    """Each landmark's placement in a frame, which may have been drawn with an older lens. Zero where it has none."""
    placements, cell = np.zeros((len(ids), 6)), 2 / grid[GRID_SCALE]
    for n in range(len(ids)):
        point = points[ids[n]]
        ray, direction = ray_to(point, position), triple(point[DIRECTION:])
        length = math.sqrt(dot(ray, ray))
        x, y, z = apply_inverse(rotation, ray[0] / length, ray[1] / length, ray[2] / length)
        if z < least_cosine or not 1 / _MOST_ZOOM < length < _MOST_ZOOM or dot(ray, direction) < _LEAST_FACING * length:
            continue
        u, v, _, _, _ = to_pixel(lens, x, y, z)
        x, y, z, has_ray = to_ray(frame_lens, u, v)
        if u < -1e5 or not has_ray:
            continue
        column, row = _cell_of(grid, x, y, z)
        placements[n, patches.COLUMN], placements[n, patches.ROW] = column, row
        across, step = triple(point[ACROSS:]), cell / length
        for entry, axis in ((patches.COLUMN_BY_U, across), (patches.COLUMN_BY_V, cross(direction, across))):
            a, b, c = apply_inverse(rotation, axis[0] * step, axis[1] * step, axis[2] * step)
            next_column, next_row = _cell_of(grid, x + a, y + b, z + c)
            placements[n, entry], placements[n, entry + 1] = next_column - column, next_row - row
    return placements


@kernel
def _pixel_of(lens: Array, grid: Array, placement: Array, u: float, v: float) -> tuple[float, float]:
    column = placement[patches.COLUMN] + u * placement[patches.COLUMN_BY_U] + v * placement[patches.COLUMN_BY_V]
    row = placement[patches.ROW] + u * placement[patches.ROW_BY_U] + v * placement[patches.ROW_BY_V]
    x, y, z = _ray_of(grid, column, row)
    pixel_u, pixel_v, _, _, _ = to_pixel(lens, x, y, z)
    return pixel_u, pixel_v


@kernel
def sightings_of(matches: Array, placements: Array, frame_lens: Array, grid: Array) -> Array:
    """Matches in the sensor's own pixels, which no later change of the lens outdates."""
    out = np.zeros((len(matches), SIGHTING_SIZE), f32)
    for n in range(len(matches)):
        found, u, v = matches[n], matches[n, patches.SHIFT_U], matches[n, patches.SHIFT_V]
        column, row = _pixel_of(frame_lens, grid, placements[n], u, v)
        a, c = _pixel_of(frame_lens, grid, placements[n], u + 1, v)
        b, d = _pixel_of(frame_lens, grid, placements[n], u, v + 1)
        if min(column, a, b) < -1e5:
            continue
        a, b, c, d = a - column, b - column, c - row, d - row
        determinant = a * d - b * c
        out[n, PIXEL_U], out[n, PIXEL_V] = column, row
        for target, source in ((WHITE_UU, patches.STRONG_U), (WHITE_VU, patches.WEAK_U)):
            out[n, target] = (found[source] * d - found[source + 1] * c) / determinant
            out[n, target + 1] = (found[source + 1] * a - found[source] * b) / determinant
    return out


@kernel
def directions_of(sightings: Array, lens: Array, rotation: Array) -> Array:
    out = np.empty((len(sightings), 3))
    for n in range(len(sightings)):
        x, y, z, _ = to_ray(lens, float(sightings[n, PIXEL_U]), float(sightings[n, PIXEL_V]))
        out[n, 0], out[n, 1], out[n, 2] = apply(rotation, x, y, z)
    return out


@kernel
def new_landmarks(
    image: Array, corners: Array, rotation: Array, position: Array, lens: Array, frame_lens: Array, grid: Array
) -> tuple[Array, Array, Array]:
    """Points, templates and first sightings of landmarks at these columns and rows. Their depth is left open."""
    count = len(corners)
    points, templates = np.zeros((count, POINT_SIZE)), np.empty((count, patches.SIDE, patches.SIDE), f32)
    placements, matches = np.zeros((count, 6)), np.zeros((count, 7))
    for n in range(count):
        column, row = corners[n, 0], corners[n, 1]
        zoom = 2 / (1 + _ray_of(grid, column, row)[2])  # the projection is conformal
        placements[n, patches.COLUMN], placements[n, patches.ROW] = column, row
        placements[n, patches.COLUMN_BY_U] = placements[n, patches.ROW_BY_V] = zoom
        matches[n, patches.STRONG_U] = matches[n, patches.WEAK_V] = 1 / _FIRST_DEVIATION
        patches.cut_out(image, placements[n], 0.0, 0.0, templates[n])
        patches.normalise(templates[n])
    sightings = sightings_of(matches, placements, frame_lens, grid)
    directions = directions_of(sightings, lens, rotation)
    for n in range(count):
        a, b, c = _ray_of(grid, corners[n, 0] + 1, corners[n, 1])
        x, y, z = _ray_of(grid, corners[n, 0], corners[n, 1])
        direction = triple(directions[n])
        across = cross(cross(direction, apply(rotation, a - x, b - y, c - z)), direction)
        for k in range(3):
            points[n, DIRECTION + k], points[n, ACROSS + k] = direction[k], across[k] / math.sqrt(dot(across, across))
            points[n, ANCHOR + k] = points[n, VIEWPOINT + k] = position[k]
    return points, templates, sightings


def cross_rows(a: Array, b: Array) -> Array:
    """np.cross takes several times as long."""
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]
