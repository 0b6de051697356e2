"""The lens models of sensor_msgs/CameraInfo, callable from kernels."""

import math

from ..numeric.algebra import Vector
from ..numeric.compiled import Array, helper, lean_kernel

FX, FY, CX, CY, K1, K2, P1, P2, K3, K4, K5, K6, IS_FISHEYE = range(13)
"""The entries of a lens array. A fisheye's four coefficients are in K1, K2, K3 and K4."""

NOT_COVERED = -1e6
"""The column of a direction that the lens does not show. Fast arithmetic has no NaN."""

_WIDEST_RAY = math.radians(110)


@helper
def distort(lens: Array, x: float, y: float) -> tuple[float, float, float, float, float, float]:
    """The distorted point, its symmetric derivative (xx, xy, yy), and the radial gain's denominator."""
    r = x * x + y * y
    k1 = lens[K1]
    k2 = lens[K2]
    k3 = lens[K3]
    k4 = lens[K4]
    p1 = lens[P1]
    p2 = lens[P2]
    if lens[IS_FISHEYE]:
        below = 1.0
        gain = 1 + r * (k1 + r * (k2 + r * (k3 + r * k4)))
        slope = k1 + r * (2 * k2 + r * (3 * k3 + r * 4 * k4))
    else:
        below = 1 + r * (k4 + r * (lens[K5] + r * lens[K6]))
        gain = (1 + r * (k1 + r * (k2 + r * k3))) / below
        slope = (k1 + r * (2 * k2 + r * 3 * k3) - gain * (k4 + r * (2 * lens[K5] + r * 3 * lens[K6]))) / below
    return (
        x * gain + 2 * p1 * x * y + p2 * (r + 2 * x * x),
        y * gain + p1 * (r + 2 * y * y) + 2 * p2 * x * y,
        gain + 2 * x * x * slope + 2 * p1 * y + 6 * p2 * x,
        2 * (x * y * slope + p1 * x + p2 * y),
        gain + 2 * y * y * slope + 6 * p1 * y + 2 * p2 * x,
        below,
    )


@lean_kernel
def to_pixel(lens: Array, x: float, y: float, z: float) -> tuple[float, float, Vector, Vector, Vector]:
    """Project a direction of any length.

    Returns column and row, the derivatives of each by the direction, and (du/dk1, dv/dk1, r squared).
    The column is NOT_COVERED for a direction that the model does not cover.
    """
    if lens[IS_FISHEYE]:
        side = math.sqrt(x * x + y * y) + 1e-9
        scale = math.atan2(side, z) / side
        inverse_square = 1 / (side * side + z * z)
        by_side = (z * inverse_square - scale) / (side * side)
        by_z = -inverse_square
    else:
        scale = 1 / max(z, 1e-6)
        by_side = 0.0
        by_z = -scale * scale
    a = x * scale
    b = y * scale
    ax = scale + x * x * by_side
    ay = x * y * by_side
    az = x * by_z
    by = scale + y * y * by_side
    bz = y * by_z
    xd, yd, xx, xy, yy, below = distort(lens, a, b)
    fx = lens[FX]
    fy = lens[FY]
    r = a * a + b * b
    is_in_front = z > 0 or lens[IS_FISHEYE] != 0
    is_covered = is_in_front and xx > 0 and xx * yy - xy * xy > 1e-3 and xd * a + yd * b >= 0 and r < 100
    return (
        fx * xd + lens[CX] if is_covered else NOT_COVERED,
        fy * yd + lens[CY],
        (fx * (xx * ax + xy * ay), fx * (xx * ay + xy * by), fx * (xx * az + xy * bz)),
        (fy * (xy * ax + yy * ay), fy * (xy * ay + yy * by), fy * (xy * az + yy * bz)),
        (fx * a * r / below, fy * b * r / below, r),
    )


@helper
def to_bare_pixel(lens: Array, x: float, y: float, z: float, is_fisheye: bool) -> tuple[float, float]:
    """`to_pixel` without derivatives, for a direction that the model covers."""
    side = math.sqrt(x * x + y * y) + 1e-9
    scale = math.atan2(side, z) / side if is_fisheye else 1 / max(z, 1e-6)
    xd, yd, _, _, _, _ = distort(lens, x * scale, y * scale)
    return lens[FX] * xd + lens[CX], lens[FY] * yd + lens[CY]


@lean_kernel
def to_ray(lens: Array, u: float, v: float) -> tuple[float, float, float, bool]:
    """A pixel's unit ray, and whether it has one. Newton's method, as OpenCV's iteration is slow in the corners."""
    xd = (u - lens[CX]) / lens[FX]
    yd = (v - lens[CY]) / lens[FY]
    x, y = xd, yd
    for _ in range(30):
        ex, ey, xx, xy, yy, _ = distort(lens, x, y)
        r = x * x + y * y
        determinant = xx * yy - xy * xy
        if determinant < 1e-6 or xx + yy <= 0 or r > 1e4:  # past the radius where the model folds back
            break
        ex = ex - xd
        ey = ey - yd
        if ex * ex + ey * ey < 1e-16:
            if not lens[IS_FISHEYE]:
                z = 1 / math.sqrt(1 + r)
                return x * z, y * z, z, True
            angle = math.sqrt(r) + 1e-12
            if angle >= _WIDEST_RAY:
                break
            sideways = math.sin(angle) / angle
            return x * sideways, y * sideways, math.cos(angle), True
        x -= (yy * ex - xy * ey) / determinant
        y -= (xx * ey - xy * ex) / determinant
    return 0.0, 0.0, 1.0, False
