"""Vectors and 3x3 matrices as tuples, so that kernels can compute with them without allocating.

Numba's `@` and `np.linalg` would also load SciPy's BLAS, which costs more start-up time than all our kernels.
"""

import math

from .compiled import Array, helper

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]
"""By rows."""


@helper
def vector(values: Array, at: int) -> Vector:
    return values[at], values[at + 1], values[at + 2]


@helper
def matrix(values: Array) -> Matrix:
    return (
        (values[0, 0], values[0, 1], values[0, 2]),
        (values[1, 0], values[1, 1], values[1, 2]),
        (values[2, 0], values[2, 1], values[2, 2]),
    )


def as_matrix(values: Array) -> Matrix:
    """`matrix`, for Python."""
    a, b, c = values.tolist()
    return tuple(a), tuple(b), tuple(c)


@helper
def set_vector(target: Array, at: int, v: Vector) -> None:
    target[at], target[at + 1], target[at + 2] = v


@helper
def set_matrix(target: Array, m: Matrix) -> None:
    target[0, 0], target[0, 1], target[0, 2] = m[0]
    target[1, 0], target[1, 1], target[1, 2] = m[1]
    target[2, 0], target[2, 1], target[2, 2] = m[2]


@helper
def scaled(v: Vector, factor: float) -> Vector:
    return v[0] * factor, v[1] * factor, v[2] * factor


@helper
def plus(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def norm(v: Vector) -> float:
    return math.sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])


@helper
def apply(m: Matrix, v: Vector) -> Vector:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@helper
def transposed(m: Matrix) -> Matrix:
    a, b, c = m
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@helper
def apply_transposed(m: Matrix, v: Vector) -> Vector:
    return apply(transposed(m), v)


@helper
def product(a: Matrix, b: Matrix) -> Matrix:
    return apply_transposed(b, a[0]), apply_transposed(b, a[1]), apply_transposed(b, a[2])


@helper
def total(a: Matrix, b: Matrix, factor: float) -> Matrix:
    """a + factor * b."""
    return plus(a[0], b[0], factor), plus(a[1], b[1], factor), plus(a[2], b[2], factor)


@helper
def diagonal(value: float) -> Matrix:
    return (value, 0.0, 0.0), (0.0, value, 0.0), (0.0, 0.0, value)


@helper
def outer(a: Vector, b: Vector) -> Matrix:
    return scaled(b, a[0]), scaled(b, a[1]), scaled(b, a[2])


@helper
def trace(m: Matrix) -> float:
    return m[0][0] + m[1][1] + m[2][2]


@helper
def inverse(m: Matrix) -> Matrix:
    a = cross(m[1], m[2])
    b = cross(m[2], m[0])
    c = cross(m[0], m[1])
    factor = 1 / dot(m[0], a)
    return transposed((scaled(a, factor), scaled(b, factor), scaled(c, factor)))


@helper
def chi_square(error: Vector, covariance: Matrix) -> float:
    return dot(error, apply(inverse(covariance), error))


@helper
def exp(turn: Vector) -> Matrix:
    """The rotation of a rotation vector."""
    angle = norm(turn) + 1e-30
    x, y, z = scaled(turn, 1 / angle)
    sin, cos = math.sin(angle), math.cos(angle)
    a, b, c = scaled((x, y, z), 1 - cos)
    return (
        (cos + a * x, a * y - sin * z, a * z + sin * y),
        (b * x + sin * z, cos + b * y, b * z - sin * x),
        (c * x - sin * y, c * y + sin * x, cos + c * z),
    )


@helper
def quaternion(m: Matrix) -> tuple[float, float, float, float]:
    """A rotation as x, y, z, w, with w >= 0."""
    (xx, m01, m02), (m10, yy, m12), (m20, m21, zz) = m
    xy = m01 + m10
    xz = m02 + m20
    yz = m12 + m21
    wx = m21 - m12
    wy = m02 - m20
    wz = m10 - m01
    whole = xx + yy + zz
    if whole > 0:
        x, y, z, w = wx, wy, wz, 1 + whole
    elif xx >= yy and xx >= zz:
        x, y, z, w = 1 + 2 * xx - whole, xy, xz, wx
    elif yy >= zz:
        x, y, z, w = xy, 1 + 2 * yy - whole, yz, wy
    else:
        x, y, z, w = xz, yz, 1 + 2 * zz - whole, wz
    length = math.copysign(math.sqrt(x * x + y * y + z * z + w * w), w)
    return x / length, y / length, z / length, w / length


@helper
def log(rotation: Matrix) -> Vector:
    """The rotation vector of a rotation."""
    x, y, z, w = quaternion(rotation)
    sine = norm((x, y, z)) + 1e-30
    return scaled((x, y, z), 2 * math.atan2(sine, w) / sine)


@helper
def difference(a: Matrix, b: Matrix) -> Vector:
    """The turn, in the outer frame, that leads from the rotation `b` to `a`."""
    return log(product(a, transposed(b)))
