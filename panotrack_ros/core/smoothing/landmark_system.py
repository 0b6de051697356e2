"""One landmark's own normal equations, with its slope as their last column.

A patch shows the edges that lie across its motion, so where it is found depends on the motion's heading. That error
repeats, and would pass for parallax. So each landmark has two shifts of its own, which count by the cosine and the sine
of twice the heading.
"""

import math

from ..numeric.algebra import Vector
from ..numeric.compiled import Array, helper, stage
from ..numeric.lanes import load, store

INVERSE_DEPTH = 6
SLOPE = 7
WIDTH = 8
"""The columns: two of the direction, two of each shift, the inverse depth, and the slope."""
# A landmark's shifts with the heading have this many times the variance of the rest of an observation's error.
_SHIFT_VARIANCE = 2.2
# These keep a landmark solvable although the lens does not cover it.
_STIFFNESS = 1e-6
_DEPTH_STIFFNESS = 1e-3
_FIXED = 1e14


@helper
def clear(system: Array) -> None:
    for i in range(SLOPE):
        store(system, WIDTH * i, load(system, WIDTH * SLOPE, WIDTH))  # the last row stays zero


@helper
def write_row(row: Array, by_own: Vector, heading: tuple[float, float], error: float) -> None:
    """`by_own` are the derivatives by the direction and the depth, and `heading` is a cosine and a sine."""
    cos, sin = heading
    for k, share in enumerate((1.0, cos * cos - sin * sin, 2 * cos * sin)):
        row[2 * k] = share * by_own[0]
        row[2 * k + 1] = share * by_own[1]
    row[INVERSE_DEPTH] = by_own[2]
    row[SLOPE] = error


@helper
def add_rows(system: Array, rows: Array) -> None:
    first = load(rows, 0, WIDTH)
    second = load(rows, WIDTH, WIDTH)
    for i in range(SLOPE):
        store(system, WIDTH * i, load(system, WIDTH * i, WIDTH) + first * rows[0, i] + second * rows[1, i])


@helper
def add_prior(system: Array, column: int, error: float, weight: float) -> float:
    """A Gaussian on one parameter, which is off its mean by `error`. Returns the cost."""
    system[column, column] += weight
    system[column, SLOPE] += weight * error
    return weight * error * error / 2


@stage
def eliminate_direction(system: Array, count: int, is_fixed: bool) -> None:
    """Add the priors, and turn all rows but the depth's into those of Cholesky's upper factor."""
    share = 1 / (count * _SHIFT_VARIANCE)
    for i in range(2, INVERSE_DEPTH, 2):
        for j, k in ((0, 0), (0, 1), (1, 1)):
            system[i + j, i + k] += share * system[j, k]
    for i in range(INVERSE_DEPTH):
        system[i, i] += _STIFFNESS + _FIXED * (is_fixed and i < 2)
    system[INVERSE_DEPTH, INVERSE_DEPTH] += _DEPTH_STIFFNESS + _FIXED * is_fixed
    for i in range(INVERSE_DEPTH):
        row = load(system, WIDTH * i, WIDTH) * (1 / math.sqrt(max(system[i, i], _STIFFNESS)))
        store(system, WIDTH * i, row)
        for j in range(i + 1, SLOPE):
            store(system, WIDTH * j, load(system, WIDTH * j, WIDTH) - row * system[i, j])


@stage
def solve_landmark(system: Array, precision: float, surplus: float, step: Array, lean: Array) -> float:
    """Add the depth's prior and finish the factor. Returns what the `step` gains.

    `lean` gets how all else follows a change of the inverse depth.
    """
    root = math.sqrt(max(system[INVERSE_DEPTH, INVERSE_DEPTH], 0.0) + precision)
    system[INVERSE_DEPTH, INVERSE_DEPTH] = root
    system[INVERSE_DEPTH, SLOPE] = (system[INVERSE_DEPTH, SLOPE] + surplus * precision) / root
    gain = 0.0
    for i in range(INVERSE_DEPTH, -1, -1):
        rest = -system[i, SLOPE]
        follow = root * (i == INVERSE_DEPTH)
        gain = gain + system[i, SLOPE] ** 2 / 2
        for j in range(i + 1, SLOPE):
            rest = rest - system[i, j] * step[j]
            follow = follow - system[i, j] * lean[j]
        step[i] = rest / system[i, i]
        lean[i] = follow / system[i, i]
    return gain
