"""The kernels that follow a trajectory between its poses, for single times and for the rays of events."""

import math

import numpy as np

from ..numeric.algebra import Matrix, Vector, apply, cross, dot, exp, matrix, plus, scaled, vector
from ..numeric.compiled import Array, helper, long_lean_kernel
from ..numeric.geometry import quaternion_product
from .lens import NOT_COVERED, to_pixel, to_ray
from .packet import RAY_X, RAY_Y, RAY_Z

# Up to this squared angle, two terms of a turn's series are right to a hundredth of a pixel behind a usual lens.
_SMALL_TURN_SQUARED = 0.05**2
# Fast arithmetic may not produce NaN, so it is written as bits.
_NAN_BITS = 0x7FC00000
_EXPONENT_BITS = 0x7F800000


@long_lean_kernel
def derotate(
    t: Array,
    x: Array,
    y: Array,
    pixels: Array,
    width: int,
    lens: Array,
    pose_times: Array,
    is_followed: Array,
    rotations: Array,
    rates: Array,
    out_x: Array,
    out_y: Array,
) -> None:
    """out = project(R_k exp(w_k (t - t_k)) ray(x, y)), where k is the last pose at or before the event's time t.

    Times are int64 microseconds, and coordinates are float32 pixels. `pixels` (height * width, 4) holds each pixel's
    ray. `rotations` (n, 3, 3) lead from each pose's frame to the fixed one, and `rates` (n, 3) are in rad/s about the
    pose's own axes. `is_followed` (n) says whether the time after a pose is covered.
    """
    k = 0
    for i in range(len(t)):
        if t[i] < pose_times[k] or (k + 1 < len(pose_times) and t[i] >= pose_times[k + 1]):
            k = _last_at_or_before(pose_times, t[i])
        delay = t[i] - pose_times[k]
        is_finite = _is_finite(x, i) and _is_finite(y, i)
        if is_finite and (delay == 0 or (delay > 0 and is_followed[k])):
            ray, has_ray = _ray(pixels, width, lens, x[i], y[i])
            a, b, c = _turned(matrix(rotations[k]), scaled(vector(rates[k], 0), delay * 1e-6), ray)
            u, v, _, _, _ = to_pixel(lens, a, b, c)
            if has_ray and u > NOT_COVERED / 2:
                out_x[i] = u
                out_y[i] = v
                continue
        out_x.view(np.uint32)[i] = _NAN_BITS
        out_y.view(np.uint32)[i] = _NAN_BITS


@helper
def _is_finite(values: Array, index: int) -> bool:
    return bool(values.view(np.uint32)[index] & _EXPONENT_BITS != _EXPONENT_BITS)


@helper
def _last_at_or_before(times: Array, t: int) -> int:
    """The first, if all are later."""
    low = 0
    high = len(times)
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] <= t:
            low = middle
        else:
            high = middle
    return low


@helper
def _ray(pixels: Array, width: int, lens: Array, x: float, y: float) -> tuple[Vector, bool]:
    """A whole pixel's is looked up, and any other is solved for."""
    if not (-0.5 <= x <= width - 0.5 and -0.5 <= y <= len(pixels) // width - 0.5):
        return (0.0, 0.0, 1.0), False
    column, row = int(x), int(y)
    pixel = pixels[row * width + column]
    # A pixel for which the lens has no inverse is stored as the optical axis.
    if column == x and row == y and pixel[RAY_Z] != 1:
        return (1.0 * pixel[RAY_X], 1.0 * pixel[RAY_Y], 1.0 * pixel[RAY_Z]), True
    a, b, c, has_ray = to_ray(lens, 1.0 * x, 1.0 * y)
    return (a, b, c), has_ray


@helper
def _turned(rotation: Matrix, turn: Vector, ray: Vector) -> Vector:
    if dot(turn, turn) > _SMALL_TURN_SQUARED:
        return apply(rotation, apply(exp(turn), ray))
    first = cross(turn, ray)
    return apply(rotation, plus(plus(ray, first, 1.0), cross(turn, first), 0.5))


@long_lean_kernel
def interpolate(t: Array, times: Array, is_followed: Array, quaternions: Array, rates: Array, out: Array) -> bool:
    """Find the quaternion at each time. Returns whether all have one."""
    k = 0
    for i in range(len(t)):
        if not (len(times) and times[0] <= t[i]):
            return False
        if not (k + 1 < len(times) and times[k] <= t[i] < times[k + 1]):  # times mostly come in order
            k = _last_at_or_before(times, t[i])
        if t[i] != times[k] and not is_followed[k]:
            return False
        seconds = (t[i] - times[k]) * 1e-6
        speed = math.sqrt(rates[k, 0] ** 2 + rates[k, 1] ** 2 + rates[k, 2] ** 2) + 1e-30
        share = math.sin(speed * seconds / 2) / speed
        x, y, z, w = rates[k, 0] * share, rates[k, 1] * share, rates[k, 2] * share, math.cos(speed * seconds / 2)
        a, b, c, d = quaternions[k, 0], quaternions[k, 1], quaternions[k, 2], quaternions[k, 3]
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = quaternion_product((a, b, c, d), (x, y, z, w))
    return True
