"""The shape that a scene is painted on: four walls, a floor, a ceiling and some pillars."""

import math

import numpy as np

from ..core.numeric.algebra import apply, matrix
from ..core.numeric.compiled import Array, kernel

# In units of the nearest wall's distance, and in optical axes.
_LOWER = np.array([-1.0, -1.1, -1.3])
_UPPER = np.array([1.5, 0.8, 2.6])
# Each row is a pillar's x, z and radius.
_PILLARS = np.array([[-0.35, 0.8, 0.13], [0.5, 1.2, 0.2], [0.75, -0.3, 0.16], [-0.45, -0.65, 0.12]])


def has_room_for(positions: Array, size: float) -> bool:
    places = positions / size
    clearances = np.linalg.norm(places[:, None, ::2] - _PILLARS[:, :2], axis=2) - _PILLARS[:, 2]
    return bool((places > 0.9 * _LOWER).all() and (places < 0.9 * _UPPER).all() and (clearances > 0.02).all())


@kernel
def surface_points(rays: Array, rotation: Array, eye: Array) -> Array:
    """Where camera rays (3, n) from `eye` first meet the room."""
    points = np.empty_like(rays)
    for i in range(rays.shape[1]):
        ray = apply(matrix(rotation), (float(rays[0, i]), float(rays[1, i]), float(rays[2, i])))
        reach = 1e9
        for axis in range(3):
            if abs(ray[axis]) > 1e-9:
                reach = min(reach, ((_UPPER[axis] if ray[axis] > 0 else _LOWER[axis]) - eye[axis]) / ray[axis])
        level = ray[0] ** 2 + ray[2] ** 2 + 1e-12
        for k in range(len(_PILLARS)):
            dx, dz = _PILLARS[k, 0] - eye[0], _PILLARS[k, 1] - eye[2]
            closest = (dx * ray[0] + dz * ray[2]) / level
            miss = (dx * ray[2] - dz * ray[0]) ** 2 / level
            if closest > 0 and miss < _PILLARS[k, 2] ** 2:
                reach = min(reach, closest - math.sqrt((_PILLARS[k, 2] ** 2 - miss) / level))
        for axis in range(3):
            points[axis, i] = eye[axis] + reach * ray[axis]
    return points
