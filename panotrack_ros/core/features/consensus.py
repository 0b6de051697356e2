"""Finds the turn that the room's landmarks agree on, among mismatches and things that move."""

import math

import numpy as np

from ..numeric.algebra import (
    apply,
    apply_transposed,
    cross,
    diagonal,
    dot,
    inverse,
    matrix,
    norm,
    outer,
    plus,
    scaled,
    set_vector,
    total,
    vector,
)
from ..numeric.compiled import Array, kernel
from .landmarks import ray_to, reprojection_error

# An observation is an inlier below this chi-square, which has two degrees of freedom.
GATE = 12.0
# A new landmark's inverse depth may be off by this much, since it may prove to be far from the relief.
_DEPTH_SLACK = 1.0
# The fit begins from this many single landmarks in turn, so that each group which moves together is found.
_STARTS = 12
# A lone landmark counts as spread this widely, or a group in one line would have no area.
_NARROWEST_RAD = 0.03
_ERROR = 0
_SLOPE = 1
_X, _Y = range(2)


@kernel
def consensus(
    landmarks: Array,
    observations: Array,
    votes: Array,
    rotation: Array,
    position: Array,
    lens: Array,
    deviation: float,
    slack: float,
    young_slack: float,
) -> tuple[Array, Array]:
    """The world-frame turn to add to `rotation`, which may be off by `deviation`, and each observation's chi-square.

    Of groups that move apart, the one that is most widely spread is the room, since an object is compact.
    An observation without `votes` is only judged.
    """
    count = len(observations)
    turn = matrix(rotation)
    place = vector(position, 0)
    rows = np.empty((count, 2, 4))
    places = np.empty((count, 2))
    for n in range(count):
        landmark = landmarks[observations[n].landmark]
        ray = ray_to(landmark, place)
        baseline = plus(vector(landmark.viewpoint, 0), place, -1.0)
        errors, slopes, _, _ = reprojection_error(lens, turn, ray, observations[n])
        places[n, _X], places[n, _Y], _ = apply_transposed(turn, scaled(ray, 1 / norm(ray)))
        own_slack = math.hypot(slack, young_slack / math.sqrt(landmark.matches))
        shrinks = 1 / math.hypot(1, own_slack * norm(slopes[0])), 1 / math.hypot(1, own_slack * norm(slopes[1]))
        for k in range(2):
            rows[n, k, _ERROR] = errors[k] * shrinks[k]
            set_vector(rows[n, k], _SLOPE, scaled(cross(slopes[k], ray), shrinks[k]))
        # An uncertain depth leaves the landmark free along its epipolar line.
        a = dot(slopes[0], baseline) * shrinks[0]
        b = dot(slopes[1], baseline) * shrinks[1]
        share = (1 - 1 / math.sqrt(1 + (landmark.variance + _DEPTH_SLACK**2 / landmark.matches) * (a * a + b * b))) / (
            a * a + b * b + 1e-12
        )
        for j in range(4):
            along = share * (a * rows[n, 0, j] + b * rows[n, 1, j])
            rows[n, 0, j] -= a * along
            rows[n, 1, j] -= b * along
    best = 0.0, 0.0, 0.0
    best_score = -1.0
    result = np.empty(3)
    chi_squares = np.empty(count)
    voters = [n for n in range(count) if votes[n] > 0]
    starts = min(_STARTS, len(voters))
    for start in range(starts + 2):
        is_last = start > starts
        step = 0.0, 0.0, 0.0
        for iteration in range(5):
            step = best if is_last else step
            hessian = diagonal(deviation**-2)
            gradient = scaled(step, deviation**-2)
            total_votes = 1e-9
            moments = diagonal(0.0)
            for n in range(count):
                first = vector(rows[n, 0], _SLOPE)
                second = vector(rows[n, 1], _SLOPE)
                a = rows[n, 0, _ERROR] + dot(first, step)
                b = rows[n, 1, _ERROR] + dot(second, step)
                chi_squares[n] = a * a + b * b
                weight = (votes[n] > 0) / (1 + chi_squares[n] / GATE) ** 3
                if iteration == 0 and 0 < start <= starts:  # begin where this one landmark would have it
                    weight = 1.0 * (n == voters[(start - 1) * len(voters) // starts])
                hessian = total(total(hessian, outer(first, first), weight), outer(second, second), weight)
                gradient = plus(plus(gradient, first, weight * a), second, weight * b)
                point = places[n, _X], places[n, _Y], 1.0
                total_votes += weight * votes[n]
                moments = total(moments, outer(point, point), weight * votes[n])
            step = plus(step, apply(inverse(hessian), gradient), -1.0)
        (xx, xy, x), (_, yy, y), _ = total(diagonal(0.0), moments, 1 / total_votes)
        area = (xx - x * x + _NARROWEST_RAD**2) * (yy - y * y + _NARROWEST_RAD**2) - (xy - x * y) ** 2
        score = total_votes * math.sqrt(max(area, 0.0)) / (1 + dot(step, step) / (9 * deviation**2))
        if score > best_score and not is_last:
            best = step
            best_score = score
    set_vector(result, 0, best)
    return result, chi_squares
