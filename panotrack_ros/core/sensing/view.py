"""Small images of what the camera sees, and how to register two of them.

The grid is stereographic, so it serves any lens, fisheyes included.
"""

import math

import numpy as np

from ..compiled import Array, f32, helper, kernel
from .camera import Optics
from .packet import DELAY, RAY_X, RAY_Y, RAY_Z, WEIGHT

_MARGIN = 5  # cells round the view, for the blur and for events that are moved
_FINEST_RADIUS = 88  # cells; finer views cost more and register no more reliably
GRID_SCALE, GRID_COLUMN, GRID_ROW = range(3)
"""The entries of a view's `grid`: cells for each unit of the stereographic plane, and the cell on the axis."""


class View:
    """A grid over the field of view whose central cell spans `cell` radians."""

    def __init__(self, optics: Optics, cell: float) -> None:
        self.cell = cell
        plane = 2 * optics.outline[:2] / (1 + optics.outline[2]) / cell
        left, top = np.floor(plane.min(1)) - _MARGIN
        right, bottom = np.ceil(plane.max(1)) + _MARGIN
        self.grid = np.array([2 / cell, -left, -top], f32)
        a, b = np.meshgrid(np.arange(left, right + 1) * cell / 2, np.arange(top, bottom + 1) * cell / 2)
        self.shape = a.shape
        self.shrink = 1 / (1 + a * a + b * b)
        """A cell's side, relative to the central cell's."""
        self.rays = np.stack([2 * a * self.shrink, 2 * b * self.shrink, 2 * self.shrink - 1]).reshape(3, -1).astype(f32)
        step = max(int(cell * optics.focal / 3), 1)
        pixels = optics.pixels.reshape(optics.camera.height, -1, 4)[::step, ::step].reshape(-1, 4)
        self.coverage = self.draw(np.vstack([pixels.T, np.zeros(len(pixels), f32)]), np.zeros(3)) * f32(step**2)
        """Weighted sensor pixels in each cell."""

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

    def compare(self, a: Array, b: Array) -> tuple[float, Array]:
        """Return two band-passed images' correlation, and the camera-frame rotation that moves `b` towards `a`."""
        correlation, hessian, gradient = _compare(a, b, self.grid)
        step = np.linalg.solve(hessian, gradient)
        return correlation, step * self.cell / max(1.0, math.hypot(step[0], step[1], step[2] / 3))


def pyramid(optics: Optics, map_scale: float) -> list[View]:
    """Three views from coarse to fine. Their size follows the field of view, not the number of pixels."""
    cell = max(optics.radius / _FINEST_RADIUS, 1 / map_scale, 1 / optics.focal)
    return [View(optics, cell * factor) for factor in (4, 2, 1)]


@helper
def to_cell(x: np.float32, y: np.float32, z: np.float32, grid: Array) -> tuple[np.float32, np.float32]:
    scale = grid[GRID_SCALE] / max(f32(1) + z, f32(0.01))
    return grid[GRID_COLUMN] + x * scale, grid[GRID_ROW] + y * scale


@kernel
def _draw(events: Array, velocity: Array, grid: Array, image: Array) -> None:
    wx, wy, wz = f32(velocity[0]), f32(velocity[1]), f32(velocity[2])
    for i in range(events.shape[1]):
        x, y, z, weight, dt = events[RAY_X, i], events[RAY_Y, i], events[RAY_Z, i], events[WEIGHT, i], events[DELAY, i]
        u, v = to_cell(x + (wy * z - wz * y) * dt, y + (wz * x - wx * z) * dt, z + (wx * y - wy * x) * dt, grid)
        if 0 <= u < image.shape[1] - 1 and 0 <= v < image.shape[0] - 1:
            column, row = int(u), int(v)
            a, b = u - f32(column), v - f32(row)
            image[row, column] += weight * (1 - a) * (1 - b)
            image[row, column + 1] += weight * a * (1 - b)
            image[row + 1, column] += weight * (1 - a) * b
            image[row + 1, column + 1] += weight * a * b


@kernel
def blurred(image: Array, passes: int) -> Array:
    """Binomial blur; each further pass has its taps twice as far apart. Outside is zero."""
    height, width = image.shape
    out, between = image.copy(), np.empty(image.shape, f32)
    for level in range(passes + (passes > 1)):
        gap = 1 << level
        for row in range(height):
            source, target = out[row], between[row]
            for j in range(width):
                target[j] = f32(0.5) * source[j]
            later, shifted = source[gap:], target[gap:]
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
    cross, own, gradient = np.zeros((3, 3)), np.zeros((3, 3)), np.zeros(3)
    aa = bb = ab = 1e-12
    for row in range(a.shape[0]):
        for j in range(a.shape[1]):
            aa, bb, ab = aa + a[row, j] ** 2, bb + b[row, j] ** 2, ab + a[row, j] * b[row, j]
    gain = math.sqrt(aa / bb)
    for row in range(1, a.shape[0] - 1):
        q = (row - grid[GRID_ROW]) / grid[GRID_SCALE]
        for j in range(1, a.shape[1] - 1):
            p = (j - grid[GRID_COLUMN]) / grid[GRID_SCALE]
            ux = -p * q
            uy = (1 + p * p - q * q) / 2
            uz = -q
            vx = (p * p - q * q - 1) / 2
            vy = p * q
            vz = p
            au, av = a[row, j + 1] - a[row, j - 1], a[row + 1, j] - a[row - 1, j]
            bu = gain * (b[row, j + 1] - b[row, j - 1])
            bv = gain * (b[row + 1, j] - b[row - 1, j])
            ja = (au * ux + av * vx, au * uy + av * vy, au * uz + av * vz)
            jb = (bu * ux + bv * vx, bu * uy + bv * vy, bu * uz + bv * vz)
            for m in range(3):
                gradient[m] += (ja[m] * gain * b[row, j] - jb[m] * a[row, j]) / 2
                for n in range(3):
                    cross[m, n] += (ja[m] * jb[n] + jb[m] * ja[n]) / 2
                    own[m, n] += (ja[m] * ja[n] + jb[m] * jb[n]) / 2
    # Independent noise swells each image's own curvature but not their shared one.
    shared = max((cross[0, 0] + cross[1, 1]) / (own[0, 0] + own[1, 1] + 1e-12), 0.0)
    for m in range(3):
        for n in range(3):
            own[m, n] = own[m, n] * (1.3 * shared + 0.1) + 1e-9 * (m == n)
    return ab / math.sqrt(aa * bb), own, gradient
