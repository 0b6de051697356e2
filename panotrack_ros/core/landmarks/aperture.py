"""Finds the turn that a view of parallel edges hides."""

import numpy as np

from ..compiled import Array, f32, kernel
from ..sensing.view import blurred
from .frames import Frame

# How visible a turn is, against a view with edges in all directions. Rooms give 0.3 to 0.8, and a lone edge 0.1.
_HIDDEN, _VISIBLE_AGAIN = 0.12, 0.2


def hidden_part(frame: Frame, usable: Array, was_hidden: bool) -> Array | None:
    """The matrix that takes from a camera-frame turn the part that leaves the image as it is, if there is any."""
    image = blurred(np.ascontiguousarray(frame.image[::2, ::2]), 1)
    actual, possible = _curvatures(image * image, usable, frame.view.rays)
    whitening = np.linalg.inv(np.linalg.cholesky(possible + 1e-9 * np.eye(3)))
    visibilities, axes = np.linalg.eigh(whitening @ actual @ whitening.T)
    axis = axes[:, 0] @ whitening
    return np.outer(axis, possible @ axis) if visibilities[0] < (_VISIBLE_AGAIN if was_hidden else _HIDDEN) else None


@kernel
def _curvatures(image: Array, usable: Array, rays: Array) -> tuple[Array, Array]:
    """J'J of the image by a turn, and the same if each gradient pointed in all directions alike."""
    actual, possible = np.zeros((3, 3)), np.zeros((3, 3))
    for row in range(1, image.shape[0] - 1):
        for column in range(1, image.shape[1] - 1):
            du, dv = image[row, column + 1] - image[row, column - 1], image[row + 1, column] - image[row - 1, column]
            power = (du * du + dv * dv) / 2
            if power < f32(1e-3) or not usable[2 * row, 2 * column]:
                continue
            cell = 2 * row * usable.shape[1] + 2 * column
            x, y, z = rays[0, cell], rays[1, cell], rays[2, cell]
            ray, slope = (x, y, z), (-dv * z, du * z, dv * x - du * y)
            for i in range(3):
                for j in range(3):
                    actual[i, j] += slope[i] * slope[j]
                    possible[i, j] += power * ((i == j) - ray[i] * ray[j])
    return actual, possible
