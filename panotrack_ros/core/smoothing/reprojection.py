"""The observations' part of the cost and of its normal equations, with the landmarks eliminated.

A landmark's depth is integrated out, and not only fitted. That adds half the logarithm of its precision to the cost:
the Occam term. Without it, so many free depths would find some translation in the noise of a camera that only turns.
"""

import math
from typing import NamedTuple

import numpy as np

from ..algebra import (
    Matrix,
    Vector,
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
from ..compiled import Array, helper, kernel, stage, u64
from ..features.landmarks import Landmark, ray_to, reprojection_error
from ..sensing.lens import CX, CY
from .window import ANGLE, CENTRE, DEPTH, FOCAL, GAIN, LEVER, PIVOT, POSE_SIZE, RADIAL

OUTLIER = 4.0  # the chi-square at which an observation's weight is halved
_WIDTH = 16  # of a Jacobian's row: the pose, the calibration up to DEPTH, and the error
_ERROR = POSE_SIZE + DEPTH
_STIFFNESS = 1e-6  # keeps a landmark solvable that the lens does not cover
# Student's distribution of inverse depths about the relief: walls lie close to it, and furniture anywhere.
# A narrower one would favour more translation and less relief, which the images can hardly tell from the truth.
_ROUGHNESS, _HEAVINESS = 0.07**2, 0.5
_FIXED = 1e14
_POWERS = np.array([(a, b, n - a - b) for n in (3, 4) for a in range(n + 1) for b in range(n + 1 - a)])
_NORMS = np.sqrt([math.factorial(sum(each)) / math.prod(map(math.factorial, each)) / 2 for each in _POWERS])


Pair = tuple[Vector, Vector]


class _Work(NamedTuple):
    blocks: Array
    """For each keyframe, the normal equations of its pose and the calibration."""
    rows: Array
    occam: Array
    own: Array
    slopes: Array
    """For one landmark: its Jacobian's rows, those of the Occam term, and the derivatives by itself and by its ray."""
    coupling: Array
    places: Array
    by_relief: Array
    basis: Array


@kernel
def reproject(
    keyframes: Array,
    landmarks: Array,
    observations: Array,
    calibration: Array,
    lens: Array,
    outlier: float,
    hessian: Array,
    gradient: Array,
) -> float:
    """Weigh the observations by Cauchy's kernel, and add to the gradient and the Hessian's lower triangle.

    With an `outlier` of zero, it instead refits the landmarks to the rest. Either way it returns the cost.
    """
    shared, most = POSE_SIZE * len(keyframes), 2 * len(keyframes)
    work = _Work(
        np.zeros((len(keyframes), _WIDTH, _WIDTH)),
        np.zeros((most, _WIDTH)),
        np.zeros((2, _WIDTH)),
        np.empty((most, 3)),
        np.empty((most, 3)),
        np.zeros((6, DEPTH + shared)),
        np.empty(DEPTH + shared, np.uint32),
        np.zeros((shared + DEPTH, GAIN - DEPTH)),
        np.empty(GAIN - DEPTH),
    )
    return _reproject(keyframes, landmarks, observations, calibration, lens, outlier, hessian, gradient, work)


@stage
def _reproject(
    keyframes: Array,
    landmarks: Array,
    observations: Array,
    calibration: Array,
    lens: Array,
    outlier: float,
    hessian: Array,
    gradient: Array,
    work: _Work,
) -> float:
    """Apart from the allocations, since counting references to its many slices would double its time."""
    blocks, rows, occam, own, slopes, coupling, places, by_relief, basis = work
    lever, shared, centre = vector(calibration, LEVER), POSE_SIZE * len(keyframes), _centre(keyframes, calibration)
    begin, cost = 0, 0.0
    while begin < len(observations):
        landmark, end = landmarks[observations[begin].landmark], begin + 1
        while end < len(observations) and observations[end].landmark == observations[begin].landmark:
            end += 1
        seen, begin = observations[begin : min(end, begin + len(keyframes))], end
        across = vector(landmark.across, 0)
        down = cross(vector(landmark.direction, 0), across)
        curvature: Matrix = (_STIFFNESS, 0.0, 0.0), (0.0, _STIFFNESS, 0.0), (0.0, 0.0, 1e-3)
        curvature, slope = total(curvature, diagonal(_FIXED), 1.0 * landmark.is_fixed), (0.0, 0.0, 0.0)
        for n in range(len(seen)):
            observation, keyframe = seen[n], keyframes[seen[n].keyframe]
            rotation = matrix(keyframe.rotation)
            arm = apply(rotation, lever)
            position = plus(vector(keyframe.pivot, 0), arm, 1.0)
            ray, baseline = ray_to(landmark, position), plus(vector(landmark.anchor, 0), position, -1.0)
            errors, by_ray, radial, pixel = reprojection_error(lens, rotation, ray, observation)
            if outlier:
                observation.weight = 1 / (1 + (errors[0] ** 2 + errors[1] ** 2) / outlier)
            root = math.sqrt(observation.weight)
            cost += OUTLIER / 2 * (observation.weight - 1 - math.log(observation.weight))
            for k in range(2):
                a, error, row = scaled(by_ray[k], root), errors[k] * root, rows[2 * n + k]
                by_own = dot(a, across), dot(a, down), dot(a, baseline)
                curvature, slope = total(curvature, outer(by_own, by_own), 1.0), plus(slope, by_own, error)
                cost += error * error / 2
                if outlier:
                    set_vector(own[2 * n + k], 0, by_own)
                    set_vector(slopes[2 * n + k], 0, a)
                    set_vector(row, ANGLE, cross(a, plus(ray, arm, landmark.inverse_depth)))
                    set_vector(row, PIVOT, scaled(a, -landmark.inverse_depth))
                    set_vector(row, POSE_SIZE + LEVER, apply_transposed(rotation, vector(row, PIVOT)))
                    wu, wv = observation.whitening[k, 0] * root, observation.whitening[k, 1] * root
                    wu, wv = (wu, wv) if a != (0.0, 0.0, 0.0) else (0.0, 0.0)
                    row[POSE_SIZE + FOCAL] = wu * (pixel[0] - lens[CX]) + wv * (pixel[1] - lens[CY])
                    row[POSE_SIZE + CENTRE], row[POSE_SIZE + CENTRE + 1] = wu, wv
                    row[POSE_SIZE + RADIAL] = wu * radial[0] + wv * radial[1]
                    row[POSE_SIZE + RADIAL + 1], row[_ERROR] = row[POSE_SIZE + RADIAL] * radial[2], error
        surplus = landmark.inverse_depth - relief(landmark, centre, calibration, basis)
        if outlier:
            alone = inverse(curvature)[2]
            landmark.prior_variance = _prior_variance(surplus - dot(alone, slope), alone[2])
        precision = 1 / landmark.prior_variance
        curvature = curvature[0], curvature[1], plus(curvature[2], (0.0, 0.0, 1.0), precision)
        slope, cost = plus(slope, (0.0, 0.0, 1.0), surplus * precision), cost + surplus**2 * precision / 2
        cost += _HEAVINESS / 2 * (_ROUGHNESS * precision - 1 - math.log(_ROUGHNESS * precision))
        covariance = inverse(curvature)
        step, variance = scaled(apply(covariance, slope), -1.0), covariance[2][2]
        cost += (dot(step, slope) - math.log(variance * precision)) / 2
        landmark.variance = variance
        lean = plus(scaled(across, covariance[0][2] / variance), down, covariance[1][2] / variance)
        set_vector(landmark.viewpoint, 0, plus(vector(landmark.anchor, 0), lean, 1.0))
        deviation = math.sqrt(variance)
        if not outlier:
            _move(landmark, step)
            continue
        count = DEPTH + POSE_SIZE * len(seen)
        for k in range(5):
            for i in range(count):
                coupling[k, i] = 0.0
        for n in range(len(seen)):
            index, pose = seen[n].keyframe, DEPTH + POSE_SIZE * n
            # The Occam term acts as if each depth were off by its deviation, with the direction free to make up for it.
            for k in range(2):
                a = scaled(vector(slopes[2 * n + k], 0), -deviation)
                occam[k, _ERROR] = own[2 * n + k, 2] * deviation - dot(a, lean)
                set_vector(occam[k], PIVOT, a)
                set_vector(occam[k], POSE_SIZE + LEVER, apply_transposed(matrix(keyframes[index].rotation), a))
            own_rows = vector(own[2 * n], 0), vector(own[2 * n + 1], 0)
            _accumulate(rows[2 * n], rows[2 * n + 1], own_rows, blocks[index], coupling, pose)
            _accumulate_occam(occam[0], occam[1], own_rows, blocks[index], coupling, pose)
        for i in range(count):
            places[i] = (
                shared + i
                if i < DEPTH
                else POSE_SIZE * seen[(i - DEPTH) // POSE_SIZE].keyframe + (i - DEPTH) % POSE_SIZE
            )
        _eliminate(curvature, slope, coupling, places[:count], hessian, gradient)
        pull = precision * (surplus + step[2])
        _add_relief(covariance[2], precision, pull, basis, coupling, places[:count], by_relief, hessian, gradient)
    if outlier:
        _scatter(blocks, hessian, gradient)
        for i in range(len(basis)):
            for j in range(len(by_relief)):
                hessian[shared + DEPTH + i, j] += by_relief[j, i]
    return cost


@kernel
def settle_depths(keyframes: Array, landmarks: Array, ids: Array, calibration: Array) -> None:
    """Put new landmarks on the relief."""
    basis, centre = np.empty(GAIN - DEPTH), _centre(keyframes, calibration)
    for k in ids:
        for _ in range(2):
            landmarks[k].inverse_depth = relief(landmarks[k], centre, calibration, basis)


@stage
def relief(landmark: Landmark, centre: Vector, calibration: Array, basis: Array) -> float:
    """The smooth part of a landmark's inverse depth: a polynomial round `centre`. `basis` gets its derivatives."""
    x, y, z = vector(landmark.bearing, 0)
    nearer = landmark.inverse_depth * dot(plus(vector(landmark.anchor, 0), centre, -1.0), (x, y, z))
    basis[0] = zoom = min(max(1 + nearer, 0.5), 2.0)
    value = zoom * calibration[DEPTH]
    for k in range(len(_POWERS)):
        basis[k + 1] = zoom * _NORMS[k] * x ** _POWERS[k, 0] * y ** _POWERS[k, 1] * z ** _POWERS[k, 2]
        value += basis[k + 1] * calibration[DEPTH + 1 + k]
    return value


@stage
def _centre(keyframes: Array, calibration: Array) -> Vector:
    centre = 0.0, 0.0, 0.0
    for k in range(len(keyframes)):
        arm = apply(matrix(keyframes[k].rotation), vector(calibration, LEVER))
        centre = plus(centre, plus(vector(keyframes[k].pivot, 0), arm, 1.0), 1 / len(keyframes))
    return centre


@helper
def _prior_variance(surplus: float, variance: float) -> float:
    """The Gaussian that stands in for Student's distribution, for what the observations alone say of the depth."""
    prior = _ROUGHNESS + max(surplus**2 - 9 * variance, 0.0)
    for _ in range(2):
        gain = prior / (prior + variance)
        prior = (_HEAVINESS * _ROUGHNESS + (gain * surplus) ** 2 + gain * variance) / (_HEAVINESS + 1)
    return prior


@helper
def _move(landmark: Landmark, step: Vector) -> None:
    direction, across = vector(landmark.direction, 0), vector(landmark.across, 0)
    direction = plus(plus(direction, across, step[0]), cross(direction, across), step[1])
    length = norm(direction)
    direction = scaled(direction, 1 / length)
    across = plus(across, direction, -dot(across, direction))
    set_vector(landmark.direction, 0, direction)
    set_vector(landmark.across, 0, scaled(across, 1 / norm(across)))
    landmark.inverse_depth = (landmark.inverse_depth + step[2]) / length


@stage
def _accumulate(first: Array, second: Array, by_own: Pair, block: Array, coupling: Array, pose: int) -> None:
    """Add an observation's two rows to its keyframe's lower triangle, and to its landmark's coupling."""
    for i in range(_ERROR):
        a, b, at = first[i], second[i], u64(pose + i if i < POSE_SIZE else i - POSE_SIZE)
        for j in range(i + 1):
            block[i, j] += a * first[j] + b * second[j]
        block[i, _ERROR] += a * first[_ERROR] + b * second[_ERROR]
        for k in range(3):
            coupling[k, at] += a * by_own[0][k] + b * by_own[1][k]


@stage
def _accumulate_occam(first: Array, second: Array, by_own: Pair, block: Array, coupling: Array, pose: int) -> None:
    for i in range(PIVOT, POSE_SIZE + FOCAL):
        a, b, at = first[i], second[i], u64(pose + i if i < POSE_SIZE else i - POSE_SIZE)
        for j in range(PIVOT, i + 1):
            block[i, j] += a * first[j] + b * second[j]
        block[i, _ERROR] += a * first[_ERROR] + b * second[_ERROR]
        for k in range(2):
            coupling[3 + k, at] += a * by_own[0][k] + b * by_own[1][k]


@stage
def _eliminate(
    curvature: Matrix, slope: Vector, coupling: Array, places: Array, hessian: Array, gradient: Array
) -> None:
    """The Schur complement of one landmark. `coupling` is packed, and `places` are its columns in the state."""
    covariance, ((uu, uv, _), (_, vv, _), _) = inverse(curvature), curvature
    determinant = uu * vv - uv * uv
    c0, c1, c2, c3, c4, products = coupling[0], coupling[1], coupling[2], coupling[3], coupling[4], coupling[5]
    for i in range(len(places)):
        a, b, c = apply(covariance, (c0[i], c1[i], c2[i]))
        d, e = (vv * c3[i] - uv * c4[i]) / determinant, (uu * c4[i] - uv * c3[i]) / determinant
        gradient[places[i]] -= dot((a, b, c), slope)
        row, end = hessian[places[i]], len(places) if i < DEPTH else i + 1  # the calibration comes first here
        for j in range(end):
            products[j] = a * c0[j] + b * c1[j] + c * c2[j] + d * c3[j] + e * c4[j]
        for j in range(u64(0 if i < DEPTH else DEPTH), u64(end)):
            row[places[j]] -= products[j]


@stage
def _add_relief(
    covariance: Vector,
    precision: float,
    pull: float,
    basis: Array,
    coupling: Array,
    places: Array,
    by_relief: Array,
    hessian: Array,
    gradient: Array,
) -> None:
    """The relief meets the rest through the depth alone, whose row of the landmark's `covariance` is given."""
    first, stiffness = len(by_relief), precision - precision**2 * covariance[2]
    for i in range(len(basis)):
        gradient[first + i] -= pull * basis[i]
        row = hessian[first + i, first:]
        for j in range(GAIN - DEPTH):
            row[j] += stiffness * basis[i] * basis[j]
    for k in range(len(places)):
        value, row = precision * dot(covariance, (coupling[0, k], coupling[1, k], coupling[2, k])), by_relief[places[k]]
        for j in range(GAIN - DEPTH):
            row[j] += value * basis[j]


@stage
def _scatter(blocks: Array, hessian: Array, gradient: Array) -> None:
    shared = POSE_SIZE * len(blocks) - POSE_SIZE
    for index in range(len(blocks)):
        for i in range(_ERROR):
            row = i + (POSE_SIZE * index if i < POSE_SIZE else shared)
            gradient[row] += blocks[index, i, _ERROR]
            for j in range(i + 1):
                hessian[row, j + (POSE_SIZE * index if j < POSE_SIZE else shared)] += blocks[index, i, j]
