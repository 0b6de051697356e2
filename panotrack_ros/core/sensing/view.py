"""Small images of what the camera sees, and how to register two of them.

The grid is stereographic, so it serves any lens, fisheyes included.
"""

import functools
import math

import numpy as np

from ..numeric.compiled import Array, f32, helper, kernel
from .camera import Optics
from .packet import DELAY, RAY_X, RAY_Y, RAY_Z, WEIGHT

# The image has this margin round the view, for the blur and for events that are moved.
_MARGIN_CELLS = 5
# Finer views cost more, and register no more reliably.
_FINEST_RADIUS_CELLS = 88
# The thinned events fill no finer event image.
_IMAGE_RADIUS_CELLS = 150
GRID_SCALE, GRID_COLUMN, GRID_ROW = range(3)
"""The entries of a view's `grid`: cells for each unit of the stereographic plane, and the cell on the axis."""
# As a share of the images' own. It shortens a turn that they show well by twice as much.
_STIFFNESS = 0.01


class View:
    """A grid over the field of view whose central cell spans `cell` radians."""

    def __init__(self, optics: Optics, cell: float) -> None:
        self.cell = cell
        plane = 2 * optics.outline[:2] / (1 + optics.outline[2]) / cell
        left, top = np.floor(plane.min(1)) - _MARGIN_CELLS
        right, bottom = np.ceil(plane.max(1)) + _MARGIN_CELLS
        self.grid = np.array([2 / cell, -left, -top], f32)
        self._plane = a, b = np.arange(left, right + 1) * cell / 2, np.arange(top, bottom + 1)[:, None] * cell / 2
        self.shape = b.size, a.size
        self.shrink = 1 / (1 + a * a + b * b)
        """A cell's side, relative to the central cell's."""
        step = max(int(cell * optics.focal / 3), 1)
        pixels = optics.pixels.reshape(optics.camera.height, -1, 4)[::step, ::step].reshape(-1, 4)
        events = np.zeros((DELAY + 1, len(pixels)), f32)
        events[:DELAY] = pixels.T
        self.coverage = self.draw(events, np.zeros(3)) * f32(step**2)
        """Weighted sensor pixels in each cell."""

    @functools.cached_property
    def rays(self) -> Array:
        a, b = self._plane
        twice = 2 * self.shrink
        return np.stack([a * twice, b * twice, twice - 1]).reshape(3, -1).astype(f32)

    def draw(self, events: Array, velocity: Array) -> Array:
        """A smooth image of a packet's events, with the camera-frame `velocity` undone."""
        image = np.zeros(self.shape, f32)
        _draw(np.ascontiguousarray(events), velocity, self.grid, image)
        return blurred(image, 1)

    def detail(self, image: Array, coverage: Array) -> Array:
        """Band-pass an image whose cells were seen as much as `coverage` says."""
        floor = f32(0.05) * self.coverage.max()
        near = np.sqrt(image / (coverage + f32(1e-3) * floor))
        weight = coverage * coverage / (coverage * coverage + 25 * floor * floor)
        return (near - blurred(near * weight, 2) / (blurred(weight, 2) + f32(1e-6))) * weight

    def compare(self, a: Array, b: Array, turned_by: Array | None = None) -> tuple[float, Array]:
        """Return two band-passed images' correlation, and the camera-frame rotation that moves `b` towards `a`.

        What `b` was `turned_by` already is drawn back gently, so that noise cannot drive it along parallel edges.
        """
        correlation, hessian, gradient = _compare(a, b, self.grid)
        if turned_by is not None:
            stiffness = _STIFFNESS * (hessian[0, 0] + hessian[1, 1]) * np.array([1.0, 1.0, 0.0])
            hessian += np.diag(stiffness)
            gradient -= stiffness * turned_by / self.cell
        step = np.linalg.solve(hessian, gradient)
        return correlation, step * self.cell / max(1.0, math.hypot(step[0], step[1], step[2] / 3))


@functools.lru_cache(maxsize=12)
def view_of(optics: Optics, cell: float) -> View:
    return View(optics, cell)


def image_cell(optics: Optics) -> float:
    """The cell of the frames in which landmarks are followed."""
    return max(optics.radius / _IMAGE_RADIUS_CELLS, 1 / optics.focal)


def pyramid(optics: Optics, map_scale: float) -> list[View]:
    """Three views from coarse to fine. Their size follows the field of view, not the number of pixels."""
    cell = max(optics.radius / _FINEST_RADIUS_CELLS, 1 / map_scale, 1 / optics.focal)
    return [view_of(optics, cell * factor) for factor in (4, 2, 1)]


@helper
def to_cell(x: np.float32, y: np.float32, z: np.float32, grid: Array) -> tuple[np.float32, np.float32]:
    scale = grid[GRID_SCALE] / max(f32(1) + z, f32(0.01))
    return grid[GRID_COLUMN] + x * scale, grid[GRID_ROW] + y * scale


@kernel
def _draw(events: Array, velocity: Array, grid: Array, image: Array) -> None:
    wx = f32(velocity[0])
    wy = f32(velocity[1])
    wz = f32(velocity[2])
    us = np.empty(events.shape[1], f32)
    vs = np.empty(events.shape[1], f32)
    for i in range(events.shape[1]):
        x = events[RAY_X, i]
        y = events[RAY_Y, i]
        z = events[RAY_Z, i]
        dt = events[DELAY, i]
        u, v = to_cell(x + (wy * z - wz * y) * dt, y + (wz * x - wx * z) * dt, z + (wx * y - wy * x) * dt, grid)
        us[i] = u
        vs[i] = v
    for i in range(events.shape[1]):
        u = us[i]
        v = vs[i]
        weight = events[WEIGHT, i]
        one = np.uint32(1)
        if 0 <= u < image.shape[1] - 1 and 0 <= v < image.shape[0] - 1:
            column, row = np.uint32(np.int32(u)), np.uint32(np.int32(v))
            a = u - f32(column)
            b = v - f32(row)
            image[row, column] += weight * (f32(1) - a) * (f32(1) - b)
            image[row, column + one] += weight * a * (f32(1) - b)
            image[row + one, column] += weight * (f32(1) - a) * b
            image[row + one, column + one] += weight * a * b


@kernel
def blurred(image: Array, passes: int) -> Array:
    """Binomial blur; each further pass has its taps twice as far apart. Outside is zero."""
    height, width = image.shape
    out = image.copy()
    between = np.empty(image.shape, f32)
    for level in range(passes + (passes > 1)):
        gap = 1 << level
        for row in range(height):
            source = out[row]
            target = between[row]
            for j in range(width):
                target[j] = f32(0.5) * source[j]
            later = source[gap:]
            shifted = target[gap:]
            for j in range(width - gap):
                target[j] += f32(0.25) * later[j]
            for j in range(width - gap):
                shifted[j] += f32(0.25) * source[j]
        for row in range(height):
            above = f32(0.25 if row >= gap else 0)
            below = f32(0.25 if row + gap < height else 0)
            up = between[max(row - gap, 0)]
            here = between[row]
            down = between[min(row + gap, height - 1)]
            target = out[row]
            for j in range(width):
                target[j] = above * up[j] + f32(0.5) * here[j] + below * down[j]
    return out


@kernel
def _compare(a: Array, b: Array, grid: Array) -> tuple[float, Array, Array]:
    first = a.ravel()
    second = b.ravel()
    aa = bb = ab = f32(1e-12)
    for i in range(len(first)):
        aa = aa + first[i] * first[i]
        bb = bb + second[i] * second[i]
        ab = ab + first[i] * second[i]
    gain = f32(math.sqrt(aa / bb))
    half = f32(0.5)
    one = f32(1)
    xx = xy = xz = yy = yz = zz = gx = gy = gz = shared = f32(0)
    for row in range(1, a.shape[0] - 1):
        q = (f32(row) - grid[GRID_ROW]) / grid[GRID_SCALE]
        for j in range(a.shape[1] - 2):
            p = (f32(j + 1) - grid[GRID_COLUMN]) / grid[GRID_SCALE]
            uy = half * (one + p * p - q * q)
            vx = half * (p * p - q * q - one)
            au = a[row, j + 2] - a[row, j]
            av = a[row + 1, j + 1] - a[row - 1, j + 1]
            bu = gain * (b[row, j + 2] - b[row, j])
            bv = gain * (b[row + 1, j + 1] - b[row - 1, j + 1])
            ax = av * vx - au * p * q
            ay = au * uy + av * p * q
            az = av * p - au * q
            bx = bv * vx - bu * p * q
            by = bu * uy + bv * p * q
            bz = bv * p - bu * q
            here_a = a[row, j + 1]
            here_b = gain * b[row, j + 1]
            gx = gx + ax * here_b - bx * here_a
            gy = gy + ay * here_b - by * here_a
            gz = gz + az * here_b - bz * here_a
            xx = xx + ax * ax + bx * bx
            xy = xy + ax * ay + bx * by
            xz = xz + ax * az + bx * bz
            yy = yy + ay * ay + by * by
            yz = yz + ay * az + by * bz
            zz = zz + az * az + bz * bz
            shared += ax * bx + ay * by
    # Independent noise swells each image's own curvature but not their shared one.
    scale = (1.3 * max(2 * shared / (xx + yy + 1e-12), 0.0) + 0.1) / 2
    hessian = np.empty((3, 3))
    gradient = np.empty(3)
    hessian[0, 0] = xx * scale + 1e-9
    hessian[1, 1] = yy * scale + 1e-9
    hessian[2, 2] = zz * scale + 1e-9
    hessian[0, 1] = hessian[1, 0] = xy * scale
    hessian[0, 2] = hessian[2, 0] = xz * scale
    hessian[1, 2] = hessian[2, 1] = yz * scale
    gradient[0] = gx / 2
    gradient[1] = gy / 2
    gradient[2] = gz / 2
    return ab / math.sqrt(aa * bb), hessian, gradient
