"""Rotations as arrays, and the panorama's projection. Axes are optical: x right, y down, z forward."""

import math

import numpy as np

from .algebra import Vector, apply, exp, log, matrix, product, scaled, set_matrix, vector
from .compiled import Array, brief_kernel, f32, helper, kernel, shared

BODY_FROM_OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
Quaternion = tuple[float, float, float, float]


@brief_kernel
def turned(rotation: Array, turn: Array, factor: float) -> Array:
    """Return `rotation` followed by the world-frame rotation vector `factor * turn`."""
    out = np.empty((3, 3))
    set_matrix(out, product(exp(scaled(vector(turn, 0), factor)), matrix(rotation)))
    return out


@brief_kernel
def _log(rotation: Array) -> Vector:
    return log(matrix(rotation))


def rotation_vector(rotation: Array) -> Array:
    return np.array(_log(np.ascontiguousarray(rotation)))


def rotation_matrices(quaternions: Array) -> Array:
    """Of one quaternion or of rows of them."""
    x, y, z, w = quaternions.T
    rows = (
        (0.5 - y * y - z * z, x * y - z * w, x * z + y * w),
        (x * y + z * w, 0.5 - x * x - z * z, y * z - x * w),
        (x * z - y * w, y * z + x * w, 0.5 - x * x - y * y),
    )
    return np.ascontiguousarray(np.moveaxis(2 * np.array(rows), (0, 1), (-2, -1)))


def turned_quaternions(rotation: Array, quaternions: Array) -> Array:
    """Rows of quaternions, each followed by a rotation."""
    half = rotation_vector(rotation) / 2
    x, y, z = half * np.sinc(math.hypot(*half) / math.pi)
    w = math.cos(math.hypot(*half))
    turned = quaternions @ np.array([(w, z, -y, -x), (-z, w, x, -y), (y, -x, w, -z), (x, y, z, w)])
    return np.asarray(turned * np.where(turned[:, 3:] < 0, -1, 1))


@shared
def quaternion_product(first: Quaternion, second: Quaternion) -> Quaternion:
    """In plain floats, since NumPy takes ten times as long for one."""
    a, b, c, d = first
    x, y, z, w = second
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )


def levelled_quaternions(levelling: Array, quaternions: Array) -> Array:
    """Rows of poses, in the frame that `levelling` leads to. It is given in optical axes."""
    return turned_quaternions(BODY_FROM_OPTICAL @ levelling @ BODY_FROM_OPTICAL.T, quaternions)


def quaternion_of(rotation: Array) -> Array:
    return np.asarray(turned_quaternions(rotation, np.array([[0.0, 0.0, 0.0, 1.0]]))[0])


def orthonormal(rotation: Array) -> Array:
    """Undo rounding, which grows without bound where a transpose is fed back as an inverse."""
    return 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation


def angle_between(a: Array, b: Array) -> float:
    return math.acos(min(1.0, max(-1.0, (float((a * b).sum()) - 1) / 2)))


@helper
def atan2(y: np.float32, x: np.float32) -> np.float32:
    """Abramowitz and Stegun 4.4.47, good to 1e-5 rad. Unlike libm's, it vectorises."""
    low, high = (abs(x), abs(y)) if abs(y) > abs(x) else (abs(y), abs(x))
    a = low / (high + f32(1e-20))
    s = a * a
    angle = a * (
        f32(0.999866) + s * (f32(-0.3302995) + s * (f32(0.180141) + s * (f32(-0.085133) + s * f32(0.0208351))))
    )
    angle = f32(math.pi / 2) - angle if abs(y) > abs(x) else angle
    angle = f32(math.pi) - angle if x < 0 else angle
    return -angle if y < 0 else angle


@helper
def to_map(x: np.float32, y: np.float32, z: np.float32, width: int) -> tuple[np.float32, np.float32]:
    """Column and row of a direction in an equirectangular map; texel centres are whole numbers."""
    scale = f32(width / (2 * math.pi))
    return (
        f32(width / 2 - 0.5) + scale * atan2(x, z),
        f32(width / 4 - 0.5) + scale * atan2(y, np.sqrt(x * x + z * z)),
    )


@kernel
def project(rays: Array, rotation: Array, width: int) -> Array:
    """Map columns and rows (2, n) of camera rays (3, n)."""
    out = np.empty((2, rays.shape[1]), f32)
    for i in range(rays.shape[1]):
        x, y, z = apply(matrix(rotation), (float(rays[0, i]), float(rays[1, i]), float(rays[2, i])))
        out[0, i], out[1, i] = to_map(f32(x), f32(y), f32(z), width)
    return out


@helper
def corners(u: np.float32, v: np.float32, width: int, height: int) -> tuple[int, int, int, np.float32, np.float32]:
    """Upper row, both columns and the two fractions of a bilinear tap, in range for any input."""
    column, row = np.floor(u), np.floor(v)
    left, top = int(column), min(max(int(row), 0), height - 2)
    if left < 0 or left >= width:
        left %= width
    return top, left, left + 1 if left + 1 < width else 0, u - column, min(max(v - f32(top), f32(0)), f32(1))


@helper
def bilinear(image: Array, u: np.float32, v: np.float32) -> np.float32:
    """Read an image that wraps sideways."""
    top, left, right, a, b = corners(u, v, image.shape[1], image.shape[0])
    upper = image[top, left] + a * (image[top, right] - image[top, left])
    lower = image[top + 1, left] + a * (image[top + 1, right] - image[top + 1, left])
    return upper + b * (lower - upper)


@kernel
def sample(image: Array, places: Array) -> Array:
    out = np.empty(places.shape[1], f32)
    for i in range(len(out)):
        out[i] = bilinear(image, places[0, i], places[1, i])
    return out
