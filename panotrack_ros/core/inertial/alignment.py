"""Most IMUs are mounted square to the camera, so that each of their axes is one of its own.

A turn about one axis says little about the other two. Once the motion has shown which square mounting is nearest, that
is a far better prior than none. Its tails are heavy, so an IMU on a slanted bracket is still found.
"""

import numpy as np

from ..compiled import Array

SQUARE_DEVIATION = 0.015
"""Of an entry of the gyro's matrix, for a chip that is soldered square."""

# A column is known well enough to name its axis if no entry's deviation is larger, and if it lies this near to that
# axis.
_KNOWN = 0.35
_NEAR = 0.5
# The information about a second axis of the motion, with less of which any turn about the first fits as well.
_LEAST_EXCITATION = 5.0


def square_mounting(matrix: Array, deviations: Array, excitation: Array) -> Array | None:
    """The signed permutation that this estimate of a gyro's matrix shows, if it shows one. All are 3x3."""
    if np.linalg.eigvalsh(excitation)[1] < _LEAST_EXCITATION:
        return None
    square = np.zeros((3, 3))
    is_known = deviations.max(0) < _KNOWN
    for column in np.flatnonzero(is_known):
        row = np.abs(matrix[:, column]).argmax()
        square[row, column] = np.sign(matrix[row, column])
    if is_known.sum() < 2 or np.linalg.norm((matrix - square)[:, is_known], axis=0).max() > _NEAR:
        return None
    if not is_known.all():  # few gyros are mirrored
        third = is_known.argmin()
        square[:, third] = np.cross(square[:, third - 2], square[:, third - 1])
    return square if abs(np.linalg.det(square)) > 0.5 else None
