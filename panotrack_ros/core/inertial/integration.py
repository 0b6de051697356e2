"""From gyro samples to the camera's turn between two times."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, brief_kernel, helper
from ..geometry import apply, turned
from ..sensing.imu import GYRO, IS_CLIPPED, TIME

MATRIX, BIAS, DELAY, MODEL_SIZE = 0, 9, 12, 13
"""The entries of a model. The camera's angular velocity is matrix @ sample - bias, `delay` seconds before the stamp."""

LONGEST_GAP = 30_000  # microseconds between two samples, or past the newest, over which a hand's rate can be guessed
_NOISE = 3e-4  # radians after a second, as a cheap MEMS gyro has it
_NONLINEARITY = 6e-4  # radians after turning one radian
_SLOPE_SAMPLES = 5  # over which the trend is taken that carries on past the newest


class Span(NamedTuple):
    """A turn in the camera's axes at its start, as one model gave it."""

    rotation: Array
    jacobian: Array
    """By the model."""
    model: Array
    variance: float
    rate: Array
    """The angular velocity at its end."""

    def under(self, model: Array) -> "Span":
        return self._replace(rotation=turned(self.rotation, self.jacobian @ (model - self.model), 1.0), model=model)

    def then(self, later: "Span") -> "Span":
        first = self.under(later.model)
        return later._replace(
            rotation=first.rotation @ later.rotation,
            jacobian=first.jacobian + first.rotation @ later.jacobian,
            variance=first.variance + later.variance,
        )


class Record(NamedTuple):
    """Samples that may be read from any thread, and how to read them."""

    rows: Array
    offset: int
    """From steady time to the samples' clock."""
    valid_from: int
    """The steady time of the last jump or rest, across which no turn is given."""
    model: Array

    def span(self, begin: int, end: int, reach: float = LONGEST_GAP / 6) -> Span | None:
        """`reach` is how many microseconds may be guessed past the newest sample."""
        if begin < self.valid_from or end < begin:
            return None
        rotation, jacobian, rate, angle = _integrate(
            self.rows, float(begin + self.offset), float(end + self.offset), self.model, float(reach)
        )
        variance = _NOISE**2 * (end - begin) * 1e-6 + _NONLINEARITY**2 * angle
        return Span(rotation, jacobian, self.model, variance, rate) if angle >= 0 else None

    @property
    def newest(self) -> float:
        """The steady time that the samples reach."""
        return self.rows[-1, TIME] - self.offset - self.model[DELAY] * 1e6 if len(self.rows) else -math.inf


@helper
def _sample(rows: Array, after: int, t: float, axis: int) -> float:
    """Between the rows before and at `after`, or beyond the last."""
    last = min(after, len(rows) - 1)
    first = last - 1 if after < len(rows) else max(last - _SLOPE_SAMPLES, 0)
    share = (t - rows[first, TIME]) / (rows[last, TIME] - rows[first, TIME])
    return rows[first, GYRO + axis] + share * (rows[last, GYRO + axis] - rows[first, GYRO + axis])


@brief_kernel
def _rate(rows: Array, after: int, t: float, model: Array, raw: Array, out: Array) -> None:
    for axis in range(3):
        raw[axis] = _sample(rows, after, t, axis)
    for i in range(3):
        out[i] = -model[BIAS + i]
        for j in range(3):
            out[i] += model[MATRIX + 3 * i + j] * raw[j]


@brief_kernel
def _integrate(rows: Array, begin: float, end: float, model: Array, reach: float) -> tuple[Array, Array, Array, float]:
    """The rotation, its Jacobian, the last rate, and the angle travelled. That is -1 where samples lack or saturate."""
    rotation, jacobian, raw, rate, step = (
        np.zeros((3, 3)),
        np.zeros((3, MODEL_SIZE)),
        np.empty(3),
        np.zeros(3),
        np.empty(3),
    )
    rotation[0, 0] = rotation[1, 1] = rotation[2, 2] = 1
    t, end, angle = begin + model[DELAY] * 1e6, end + model[DELAY] * 1e6, 0.0
    if len(rows) < 2 or t < rows[0, TIME] or end > rows[-1, TIME] + reach:
        return rotation, jacobian, rate, -1.0
    after, high = 1, len(rows)
    while after < high:
        middle = (after + high) // 2
        after, high = (middle + 1, high) if rows[middle, TIME] <= t else (after, middle)
    _rate(rows, after, t, model, raw, rate)
    for i in range(3):
        jacobian[i, DELAY] = -rate[i]
    while True:
        last = min(after, len(rows) - 1)
        if rows[last, IS_CLIPPED] or rows[last, TIME] - rows[last - 1, TIME] > LONGEST_GAP:
            return rotation, jacobian, rate, -1.0
        until = min(end, rows[after, TIME]) if after < len(rows) else end
        seconds = (until - t) * 1e-6
        _rate(rows, after, (t + until) / 2, model, raw, rate)
        for i in range(3):
            for j in range(3):
                jacobian[i, BIAS + j] -= rotation[i, j] * seconds
                for k in range(3):
                    jacobian[i, MATRIX + 3 * j + k] += rotation[i, j] * raw[k] * seconds
        step[0], step[1], step[2] = apply(rotation, rate[0], rate[1], rate[2])
        rotation = turned(rotation, step, seconds)
        angle += math.sqrt(rate[0] ** 2 + rate[1] ** 2 + rate[2] ** 2) * seconds
        if until >= end:
            break
        t, after = until, after + 1
    _rate(rows, after, end, model, raw, rate)
    step[0], step[1], step[2] = apply(rotation, rate[0], rate[1], rate[2])
    for i in range(3):
        jacobian[i, DELAY] += step[i]
    return rotation, jacobian, rate, angle
