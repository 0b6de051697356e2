"""The observations' part of the cost and of its normal equations, with the landmarks eliminated.

A landmark's depth is integrated out, and not only fitted. That adds half the logarithm of its precision to the cost:
the Occam term. Without it, so many free depths would find some translation in the noise of a camera that only turns.
"""

import math
from typing import NamedTuple

import numpy as np

from ..features.landmarks import Landmark, ray_to, reprojection_error
from ..numeric.algebra import (
    Vector,
    apply,
    apply_transposed,
    cross,
    dot,
    matrix,
    norm,
    plus,
    scaled,
    set_vector,
    vector,
)
from ..numeric.compiled import Array, helper, kernel, stage
from ..sensing.lens import CX, CY
from .landmark_system import (
    INVERSE_DEPTH,
    SLOPE,
    WIDTH,
    add_prior,
    add_rows,
    clear,
    eliminate_direction,
    solve_landmark,
    write_row,
)
from .roughness import prior_variance, width_cost
from .schur import (
    ERROR,
    RELIEF_ROOM,
    SHARED,
    Blocks,
    add_observation,
    add_relief,
    aligned_zeros,
    eliminate,
    empty_blocks,
    scatter,
)
from .window import ANGLE, CENTRE, DEPTH, FOCAL, GYRO, LEVER, PIVOT, RADIAL

# An observation's weight is halved at this chi-square.
OUTLIER = 4.0
# A saved direction is off by about this much, since its patch looks different from another spot and in other light.
_SAVED_SIGMA_CELLS = 0.6
_POWERS = np.array([(a, b, n - a - b) for n in (3, 4) for a in range(n + 1) for b in range(n + 1 - a)])
_NORMS = np.sqrt([math.factorial(sum(each)) / math.prod(map(math.factorial, each)) / 2 for each in _POWERS])


class _Work(NamedTuple):
    blocks: Blocks
    rows: Array
    own: Array
    slopes: Array
    """For one landmark: its Jacobian's rows with the Occam term's, and the derivatives by itself and by its ray."""
    basis: Array
    system: Array
    step: Array
    lean: Array


@kernel
def reproject(
    keyframes: Array,
    landmarks: Array,
    observations: Array,
    calibration: Array,
    lens: Array,
    roughness: float,
    outlier: float,
    hessian: Array,
    gradient: Array,
) -> float:
    """The observations' cost, with their gradient and the lower triangle of their Hessian added to those given.

    An observation's error is e = W (lens(R' (d + rho (a - p - R l))) - pixel), with the landmark's direction d,
    inverse depth rho and anchor a, the keyframe's R and p, the lever l and the whitening W. Its weight is 1 / (1 +
    |e|^2 / `outlier`). The state is six numbers for each keyframe and then the calibration.

    With an `outlier` of zero, it keeps the weights, refits the landmarks to the rest, and returns only the cost.
    """
    most = len(keyframes) if outlier else 0
    work = _Work(
        blocks=empty_blocks(most),
        rows=np.zeros((most, 4, SHARED + DEPTH)),
        own=aligned_zeros(len(keyframes) * 2 * WIDTH).reshape(-1, 2, WIDTH),
        slopes=np.empty((2 * most, 3)),
        basis=np.zeros(RELIEF_ROOM),
        system=aligned_zeros(WIDTH * WIDTH).reshape(WIDTH, WIDTH),
        step=np.empty(SLOPE),
        lean=np.empty(SLOPE),
    )
    return _reproject(
        keyframes, landmarks, observations, calibration, lens, roughness, outlier, hessian, gradient, work
    )


@stage
def _reproject(
    keyframes: Array,
    landmarks: Array,
    observations: Array,
    calibration: Array,
    lens: Array,
    roughness: float,
    outlier: float,
    hessian: Array,
    gradient: Array,
    work: _Work,
) -> float:
    """Apart from the allocations, since counting references to its many slices would double its time."""
    blocks, rows, own, slopes, basis, system, step, lean = work
    lever = vector(calibration, LEVER)
    centre = _centre(keyframes, calibration)
    begin = 0
    cost = 0.0
    weights = 1.0
    while begin < len(observations):
        landmark = landmarks[observations[begin].landmark]
        end = begin + 1
        while end < len(observations) and observations[end].landmark == observations[begin].landmark:
            end += 1
        seen = observations[begin : min(end, begin + len(keyframes))]
        begin = end
        across = vector(landmark.across, 0)
        down = cross(vector(landmark.direction, 0), across)
        clear(system)
        for n in range(len(seen)):
            observation = seen[n]
            keyframe = keyframes[seen[n].keyframe]
            rotation = matrix(keyframe.rotation)
            arm = apply(rotation, lever)
            position = plus(vector(keyframe.pivot, 0), arm, 1.0)
            ray = ray_to(landmark, position)
            baseline = plus(vector(landmark.anchor, 0), position, -1.0)
            errors, by_ray, radial, pixel = reprojection_error(lens, rotation, ray, observation)
            if outlier:
                observation.weight = 1 / (1 + (errors[0] ** 2 + errors[1] ** 2) / outlier)
            root = math.sqrt(observation.weight)
            sweep = apply(rotation, vector(keyframe.sweep, 0))
            sideways = dot(sweep, down)
            downwards = -dot(sweep, across)
            shrink = 1 / math.sqrt(sideways**2 + downwards**2 + 1e-12)
            heading = sideways * shrink, downwards * shrink
            cost = cost + OUTLIER / 2 * (observation.weight - 1)
            weights = weights * observation.weight
            if weights < 1e-100:  # one logarithm serves many
                cost = cost - OUTLIER / 2 * math.log(weights)
                weights = 1.0
            for k in range(2):
                a = scaled(by_ray[k], root)
                error = errors[k] * root
                write_row(own[n, k], (dot(a, across), dot(a, down), dot(a, baseline)), heading, error)
                cost += error * error / 2
                if outlier:
                    row = rows[n, k]
                    set_vector(slopes[2 * n + k], 0, a)
                    set_vector(row, ANGLE, cross(a, plus(ray, arm, landmark.inverse_depth)))
                    set_vector(row, PIVOT, scaled(a, -landmark.inverse_depth))
                    set_vector(row, SHARED + LEVER, apply_transposed(rotation, vector(row, PIVOT)))
                    wu = observation.whitening[k, 0] * root
                    wv = observation.whitening[k, 1] * root
                    wu, wv = (wu, wv) if a != (0.0, 0.0, 0.0) else (0.0, 0.0)
                    row[SHARED + FOCAL] = wu * (pixel[0] - lens[CX]) + wv * (pixel[1] - lens[CY])
                    row[SHARED + CENTRE] = wu
                    row[SHARED + CENTRE + 1] = wv
                    row[SHARED + RADIAL] = wu * radial[0] + wv * radial[1]
                    row[SHARED + RADIAL + 1] = row[SHARED + RADIAL] * radial[2]
                    row[ERROR] = error
            add_rows(system, own[n])
        if landmark.is_saved:
            cost += _hold_saved(system, landmark, across, down)
        eliminate_direction(system, len(seen), landmark.is_fixed)
        surplus = landmark.inverse_depth - relief(landmark, centre, calibration, basis)
        if outlier:
            alone = 1 / max(system[INVERSE_DEPTH, INVERSE_DEPTH], 1e-3)
            landmark.prior_variance = prior_variance(surplus - alone * system[INVERSE_DEPTH, SLOPE], alone, roughness)
        precision = 1 / landmark.prior_variance
        cost += surplus**2 * precision / 2 - solve_landmark(system, precision, surplus, step, lean)
        cost += width_cost(precision, roughness)
        deviation = 1 / system[INVERSE_DEPTH, INVERSE_DEPTH]
        landmark.variance = deviation**2
        cost = cost - math.log(deviation**2 * precision) / 2
        set_vector(landmark.viewpoint, 0, plus(plus(vector(landmark.anchor, 0), across, lean[0]), down, lean[1]))
        if not outlier:
            _move(landmark, (step[0], step[1], step[INVERSE_DEPTH]))
            continue
        for n in range(len(seen)):
            index = seen[n].keyframe
            # The Occam term acts as if each depth were off by its deviation, with the direction free to make up for it.
            for k in range(2):
                a = scaled(vector(slopes[2 * n + k], 0), -deviation)
                row = rows[n, 2 + k]
                row[ERROR] = 0.0
                for j in range(SLOPE):
                    row[ERROR] += own[n, k, j] * lean[j] * deviation
                set_vector(row, PIVOT, a)
                set_vector(row, SHARED + LEVER, apply_transposed(matrix(keyframes[index].rotation), a))
            add_observation(blocks, n, len(seen), index, rows[n], own[n])
        eliminate(blocks, len(seen), system)
        add_relief(blocks, len(seen), deviation**2, precision, precision * (surplus + step[INVERSE_DEPTH]), basis)
    if outlier:
        scatter(blocks, hessian, gradient)
    return cost - OUTLIER / 2 * math.log(weights)


@helper
def _hold_saved(system: Array, landmark: Landmark, across: Vector, down: Vector) -> float:
    """Add what an earlier run found of a landmark's direction and depth. Returns the cost."""
    bearing = vector(landmark.bearing, 0)
    weight = 1 / (_SAVED_SIGMA_CELLS * landmark.cell) ** 2
    cost = add_prior(system, 0, -dot(bearing, across), weight)
    cost += add_prior(system, 1, -dot(bearing, down), weight)
    depth_error = landmark.inverse_depth - landmark.saved_inverse_depth
    return cost + add_prior(system, INVERSE_DEPTH, depth_error, 1 / landmark.saved_variance)


@kernel
def settle_depths(keyframes: Array, landmarks: Array, ids: Array, calibration: Array) -> None:
    """Put new landmarks on the relief."""
    basis = np.empty(GYRO - DEPTH)
    centre = _centre(keyframes, calibration)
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
    xs = 1.0, x, x**2, x**3, x**4
    ys = 1.0, y, y**2, y**3, y**4
    zs = 1.0, z, z**2, z**3, z**4
    for k in range(len(_POWERS)):
        basis[k + 1] = zoom * _NORMS[k] * xs[_POWERS[k, 0]] * ys[_POWERS[k, 1]] * zs[_POWERS[k, 2]]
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
def _move(landmark: Landmark, step: Vector) -> None:
    direction = vector(landmark.direction, 0)
    across = vector(landmark.across, 0)
    direction = plus(plus(direction, across, step[0]), cross(direction, across), step[1])
    length = norm(direction)
    direction = scaled(direction, 1 / length)
    across = plus(across, direction, -dot(across, direction))
    set_vector(landmark.direction, 0, direction)
    set_vector(landmark.across, 0, scaled(across, 1 / norm(across)))
    landmark.inverse_depth = (landmark.inverse_depth + step[2]) / length
