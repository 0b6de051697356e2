"""Landmarks, their observations, and the error between the two."""

from typing import Annotated

from ..numeric.algebra import Matrix, Vector, apply, apply_transposed, plus, scaled, vector
from ..numeric.compiled import Array, helper, stage
from ..numeric.records import Record, VectorField, copied
from ..sensing.lens import to_pixel

PairField = Annotated[Array, (2,)]
DIRECTION_FIELDS = "direction", "across", "bearing"
POSITION_FIELDS = "anchor", "viewpoint"
"""A landmark's fields that are in the world's frame."""


class Landmark(Record):
    """A point of the scene: from the fixed place `anchor`, it lies in `direction` at one over `inverse_depth`."""

    is_alive: bool
    is_fixed: bool
    """Whether it was solved elsewhere, and is not to move."""
    is_saved: bool
    """Whether an earlier run left it. It is then held near its `bearing` and its `saved_inverse_depth`."""
    saved_inverse_depth: float
    saved_variance: float
    serial: int
    cell: float
    """The angle of one cell of its template, as seen from its anchor."""
    direction: VectorField
    across: VectorField
    """The direction of its template's rows."""
    anchor: VectorField
    inverse_depth: float
    variance: float
    """Of the inverse depth."""
    prior_variance: float
    """What the heavy-tailed prior made of its distance from the relief."""
    bearing: VectorField
    """Its first direction, at which the relief is read."""
    viewpoint: VectorField
    """The place from which its depth matters least."""
    matches: int
    misses: int
    """Images in a row in which it was sought and not found."""
    strikes: int
    """Images in which it was found where it should not be, as on something that moves."""
    stray: PairField
    flow: PairField
    """How far from its place that was, in the template's cells, and how that changed from the image before."""


class Observation(Record):
    """A landmark in a keyframe, in the sensor's own pixels, which no later change of the lens outdates."""

    landmark: int
    keyframe: int
    pixel: PairField
    whitening: Annotated[Array, (2, 2)]
    """The square root of the pixel's information matrix. Along an edge it is zero."""
    weight: float
    """What the robust kernel made of its last error."""


def moved_rigidly(landmarks: Array, turn: Array, shift: Array) -> Array:
    """A copy of the table, in which each point x has gone to `turn` x + `shift`."""
    moved = copied(landmarks)
    for name in DIRECTION_FIELDS:
        moved[name] = landmarks[name] @ turn.T
    for name in POSITION_FIELDS:
        moved[name] = landmarks[name] @ turn.T + shift
    return moved


@helper
def ray_to(landmark: Landmark, position: Vector) -> Vector:
    return plus(vector(landmark.direction, 0), plus(vector(landmark.anchor, 0), position, -1.0), landmark.inverse_depth)


@stage
def reprojection_error(
    lens: Array, rotation: Matrix, ray: Vector, observation: Observation
) -> tuple[tuple[float, float], tuple[Vector, Vector], Vector, tuple[float, float]]:
    """The whitened error, its derivatives by the world ray, `to_pixel`'s radial terms, and the pixel.

    The first two are zero for a ray that the lens does not cover.
    """
    x, y, z = apply_transposed(rotation, ray)
    u, v, du, dv, radial = to_pixel(lens, x, y, z)
    white = observation.whitening
    is_covered = 1.0 if u > -1e5 and z > -0.5 else 0.0
    a = white[0, 0] * is_covered
    b = white[0, 1] * is_covered
    c = white[1, 0] * is_covered
    d = white[1, 1] * is_covered
    eu = u - observation.pixel[0]
    ev = v - observation.pixel[1]
    slopes = apply(rotation, plus(scaled(du, a), dv, b)), apply(rotation, plus(scaled(du, c), dv, d))
    return (a * eu + b * ev, c * eu + d * ev), slopes, radial, (u, v)
