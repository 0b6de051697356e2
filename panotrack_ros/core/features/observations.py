"""Between landmarks and images: where a landmark should appear, and what a match says about it."""

import math

import numpy as np

from ..numeric.algebra import (
    Vector,
    apply,
    apply_transposed,
    cross,
    dot,
    matrix,
    norm,
    plus,
    scaled,
    set_vector,
    vector,
)
from ..numeric.compiled import Array, kernel, stage
from ..sensing.lens import to_pixel, to_ray
from ..sensing.view import GRID_COLUMN, GRID_ROW, GRID_SCALE
from . import patches
from .landmarks import ray_to

# A patch no longer looks like its template once its distance has changed by this factor, or its direction beyond this
# cosine.
_MOST_ZOOM = 1.5
_LEAST_FACING = 0.85
# The first observation defines its landmark, but its image is noisy, so it has this standard deviation.
_FIRST_SIGMA_CELLS = 0.4


@stage
def _cell_of(grid: Array, ray: Vector) -> tuple[float, float]:
    scale = grid[GRID_SCALE] / max(norm(ray) + ray[2], 0.01)
    return grid[GRID_COLUMN] + ray[0] * scale, grid[GRID_ROW] + ray[1] * scale


@stage
def _ray_of(grid: Array, column: float, row: float) -> Vector:
    a = (column - grid[GRID_COLUMN]) / grid[GRID_SCALE]
    b = (row - grid[GRID_ROW]) / grid[GRID_SCALE]
    shrink = 2 / (1 + a * a + b * b)
    return a * shrink, b * shrink, shrink - 1


@kernel
def predict(
    landmarks: Array,
    ids: Array,
    rotation: Array,
    position: Array,
    lens: Array,
    image_lens: Array,
    grid: Array,
    usable: Array,
) -> Array:
    """Each landmark's placement in an image, which may have been drawn with an older lens. Zero where it has none."""
    placements = np.zeros((len(ids), 6))
    turn = matrix(rotation)
    for n in range(len(ids)):
        landmark = landmarks[ids[n]]
        placement = placements[n]
        ray = ray_to(landmark, vector(position, 0))
        direction = vector(landmark.direction, 0)
        length = norm(ray)
        across = vector(landmark.across, 0)
        x, y, z = apply_transposed(turn, ray)
        if not 1 / _MOST_ZOOM < length < _MOST_ZOOM or dot(ray, direction) < _LEAST_FACING * length:
            continue
        u, v, _, _, _ = to_pixel(lens, x, y, z)
        if u < -1e5 or z < -0.3:
            continue
        x, y, z, has_ray = to_ray(image_lens, u, v)
        column, row = _cell_of(grid, (x, y, z))
        for entry, axis, k in ((patches.COLUMN_BY_U, across, 0), (patches.COLUMN_BY_V, cross(direction, across), 1)):
            next_ray = plus((x, y, z), apply_transposed(turn, axis), landmark.cell / length)
            next_column, next_row = _cell_of(grid, next_ray)
            placement[entry] = next_column - column
            placement[entry + 1] = next_row - row
            stray = landmark.stray[k] + landmark.flow[k]
            placement[patches.COLUMN] += stray * placement[entry]
            placement[patches.ROW] += stray * placement[entry + 1]
        column, row = column + placement[patches.COLUMN], row + placement[patches.ROW]
        is_inside = (
            has_ray and 0 < row < usable.shape[0] and 0 < column < usable.shape[1] and usable[int(row), int(column)]
        )
        placement[patches.COLUMN], placement[patches.ROW] = (column, row) if is_inside else (0.0, 0.0)
    return placements


@stage
def _pixel_of(lens: Array, grid: Array, placement: Array, u: float, v: float) -> tuple[float, float]:
    column = placement[patches.COLUMN] + u * placement[patches.COLUMN_BY_U] + v * placement[patches.COLUMN_BY_V]
    row = placement[patches.ROW] + u * placement[patches.ROW_BY_U] + v * placement[patches.ROW_BY_V]
    x, y, z = _ray_of(grid, column, row)
    pixel_u, pixel_v, _, _, _ = to_pixel(lens, x, y, z)
    return pixel_u, pixel_v


@kernel
def observe(matches: Array, placements: Array, image_lens: Array, grid: Array, observations: Array) -> None:
    """Fill in the pixels and whitenings of these matches."""
    for n in range(len(matches)):
        found = matches[n]
        u = matches[n, patches.SHIFT_U]
        v = matches[n, patches.SHIFT_V]
        out = observations[n]
        column, row = _pixel_of(image_lens, grid, placements[n], u, v)
        a, c = _pixel_of(image_lens, grid, placements[n], u + 1, v)
        b, d = _pixel_of(image_lens, grid, placements[n], u, v + 1)
        if min(column, a, b) < -1e5:
            continue
        a = a - column
        b = b - column
        c = c - row
        d = d - row
        out.pixel[0] = column
        out.pixel[1] = row
        out.weight = 1.0
        determinant = a * d - b * c
        for target, source in enumerate((patches.STRONG_U, patches.WEAK_U)):
            out.whitening[target, 0] = (found[source] * d - found[source + 1] * c) / determinant
            out.whitening[target, 1] = (found[source + 1] * a - found[source] * b) / determinant


def first_matches(corners: Array, grid: Array) -> tuple[Array, Array]:
    """Matches and placements of new landmarks at these columns and rows."""
    matches = np.zeros((len(corners), 7))
    placements = np.zeros((len(corners), 6))
    matches[:, patches.STRONG_U] = matches[:, patches.WEAK_V] = 1 / _FIRST_SIGMA_CELLS
    zoom = 1 + (((corners - grid[GRID_COLUMN:]) / grid[GRID_SCALE]) ** 2).sum(1)  # the projection is conformal
    placements[:, :2] = corners
    placements[:, patches.COLUMN_BY_U] = zoom
    placements[:, patches.ROW_BY_V] = zoom
    return matches, placements


@kernel
def found_landmarks(
    image: Array,
    placements: Array,
    observations: Array,
    rotation: Array,
    lens: Array,
    grid: Array,
    landmarks: Array,
    templates: Array,
) -> None:
    """Give new landmarks, one for each of these first observations, their directions and templates."""
    for n in range(len(placements)):
        observation = observations[n]
        column = placements[n, patches.COLUMN]
        row = placements[n, patches.ROW]
        landmark = landmarks[n]
        template = templates[observation.landmark]
        patches.cut_out(image, placements[n], 0.0, 0.0, template)
        patches.normalise(template)
        x, y, z, _ = to_ray(lens, observation.pixel[0], observation.pixel[1])
        direction = apply(matrix(rotation), (x, y, z))
        along = apply(matrix(rotation), plus(_ray_of(grid, column + 1, row), _ray_of(grid, column, row), -1.0))
        across = cross(cross(direction, along), direction)
        set_vector(landmark.direction, 0, direction)
        set_vector(landmark.bearing, 0, direction)
        set_vector(landmark.across, 0, scaled(across, 1 / math.sqrt(dot(across, across))))
