"""Rotations, 3x3 algebra and the panorama's projection, callable from kernels.

Axes are optical: x right, y down, z forward. The algebra is written out because Numba's
`@` and `np.linalg` load SciPy's BLAS, which costs more start-up time than all our kernels.
"""

import math

import numpy as np

from .compiled import Array, brief_kernel, f32, helper, kernel

BODY_FROM_OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])


@brief_kernel
def product(a: Array, b: Array) -> Array:
    out = np.zeros((3, 3))
    for i in range(3):
        for j in range(3):
            for k in range(3):
                out[i, j] += a[i, k] * b[k, j]
    return out


@brief_kernel
def relative(a: Array, b: Array) -> Array:
    """The transpose of `a` times `b`."""
    out = np.zeros((3, 3))
    for i in range(3):
        for j in range(3):
            for k in range(3):
                out[i, j] += a[k, i] * b[k, j]
    return out


@helper
def apply(matrix: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z,
    )


@helper
def apply_inverse(rotation: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        rotation[0, 0] * x + rotation[1, 0] * y + rotation[2, 0] * z,
        rotation[0, 1] * x + rotation[1, 1] * y + rotation[2, 1] * z,
        rotation[0, 2] * x + rotation[1, 2] * y + rotation[2, 2] * z,
    )


@helper
def cross(a: tuple[float, float, float], b: tuple[float, float, float]) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def dot(a: tuple[float, float, float], b: tuple[float, float, float]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def triple(values: Array) -> tuple[float, float, float]:
    return values[0], values[1], values[2]


@brief_kernel
def inverse(matrix: Array) -> Array:
    out = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            a, b, c, d = (j + 1) % 3, (j + 2) % 3, (i + 1) % 3, (i + 2) % 3
            out[i, j] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    determinant = matrix[0, 0] * out[0, 0] + matrix[0, 1] * out[1, 0] + matrix[0, 2] * out[2, 0]
    for i in range(3):
        for j in range(3):
            out[i, j] /= determinant
    return out


@brief_kernel
def turned(rotation: Array, vector: Array, factor: float) -> Array:
    """Return `rotation` followed by the world-frame rotation vector `factor * vector`."""
    x, y, z = factor * vector[0], factor * vector[1], factor * vector[2]
    angle = math.sqrt(x * x + y * y + z * z) + 1e-30
    x, y, z, sin, cos = x / angle, y / angle, z / angle, math.sin(angle), math.cos(angle)
    out = np.empty((3, 3))
    for j in range(3):
        a, b, c = rotation[0, j], rotation[1, j], rotation[2, j]
        along = (x * a + y * b + z * c) * (1 - cos)
        out[0, j] = a * cos + (y * c - z * b) * sin + x * along
        out[1, j] = b * cos + (z * a - x * c) * sin + y * along
        out[2, j] = c * cos + (x * b - y * a) * sin + z * along
    return out


@brief_kernel
def quaternion(m: Array) -> tuple[float, float, float, float]:
    """Return a rotation matrix as x, y, z, w, with w >= 0."""
    xy, xz, yz = m[0, 1] + m[1, 0], m[0, 2] + m[2, 0], m[1, 2] + m[2, 1]
    wx, wy, wz = m[2, 1] - m[1, 2], m[0, 2] - m[2, 0], m[1, 0] - m[0, 1]
    trace = m[0, 0] + m[1, 1] + m[2, 2]
    if trace > 0:
        x, y, z, w = wx, wy, wz, 1 + trace
    elif m[0, 0] >= m[1, 1] and m[0, 0] >= m[2, 2]:
        x, y, z, w = 1 + 2 * m[0, 0] - trace, xy, xz, wx
    elif m[1, 1] >= m[2, 2]:
        x, y, z, w = xy, 1 + 2 * m[1, 1] - trace, yz, wy
    else:
        x, y, z, w = xz, yz, 1 + 2 * m[2, 2] - trace, wz
    norm = math.copysign(math.sqrt(x * x + y * y + z * z + w * w), w)
    return x / norm, y / norm, z / norm, w / norm


@brief_kernel
def pose_numbers(
    rotation: Array, velocity: Array
) -> tuple[tuple[float, float, float, float], tuple[float, float, float]]:
    """From the map's axes to the user's: the quaternion in the REP 103 world, and the velocity in the camera."""
    return quaternion(product(BODY_FROM_OPTICAL, rotation)), apply_inverse(
        rotation, velocity[0], velocity[1], velocity[2]
    )


def rotation_vector(rotation: Array) -> Array:
    x, y, z, w = quaternion(np.ascontiguousarray(rotation))
    sine = math.sqrt(x * x + y * y + z * z) + 1e-30
    return np.array([x, y, z]) * (2 * math.atan2(sine, w) / sine)


def orthonormal(rotation: Array) -> Array:
    """Undo rounding, which grows without bound where a transpose is fed back as an inverse."""
    return 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation


def best_rotation(sources: Array, targets: Array) -> Array:
    """The rotation that takes the rows of `sources` nearest to those of `targets` (Kabsch)."""
    left, _, right = np.linalg.svd(targets.T @ sources)
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return left @ right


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
        x, y, z = apply(rotation, rays[0, i], rays[1, i], rays[2, i])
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
