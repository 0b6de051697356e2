"""Most IMUs are mounted square to the camera, so that each of their axes is one of its own.

A turn about one axis says little about the other two. Once the motion has ruled out all square mountings but one, that
is a far better prior than none. Its tails are heavy, so an IMU on a slanted bracket is still found.
"""

import itertools

import numpy as np

from ..numeric.compiled import Array

SQUARE_DEVIATION = 0.015
"""Of an entry of the gyro's matrix, for a chip that is soldered square."""

# A square mounting may leave this many times as much of the rates unexplained as the best of all mountings does, and
# the next best must leave this many times as much as it.
_NEARLY_BEST = 1.6
_LEAD = 1.6
_ROTATIONS = np.array(
    [
        matrix
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1.0, -1.0), repeat=3)
        if np.linalg.det(matrix := np.eye(3)[list(order)] * signs) > 0
    ]
)


def square_mounting(seen: Array, felt: Array) -> Array | None:
    """The signed permutation that alone leads from a gyro's rates to the camera's, if there is one. Both are (n, 3).

    Turns about two axes fit a mirrored mounting as well as a true one, and few gyros are mirrored. So those are left to
    the smoother.
    """
    moments = seen.T @ felt
    power = (seen**2).sum() + (felt**2).sum()
    misfits = power - 2 * (_ROTATIONS * moments).sum((1, 2))
    least = power - 2 * np.linalg.svd(moments, compute_uv=False).sum()
    best, next_best = np.argsort(misfits)[:2]
    is_clear = misfits[best] < _NEARLY_BEST * least and misfits[next_best] > _LEAD * misfits[best]
    return _ROTATIONS[best] if is_clear else None
