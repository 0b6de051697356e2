"""The normal equations of all sightings, with the landmarks eliminated.

The unknowns are a world-frame turn and a position for each keyframe, then some that no sighting depends on, then
the nearness and the lens.
"""

import math

import numpy as np

from ..compiled import Array, helper, kernel, lean_kernel, u64
from ..geometry import apply_inverse, cross, dot, triple
from ..landmarks.scene import (
    ACROSS,
    ANCHOR,
    DEPTH_SPREAD,
    DEPTH_VARIANCE,
    DIRECTION,
    INVERSE_DEPTH,
    VIEWPOINT,
    WHITE_UU,
    Scene,
)
from ..landmarks.sightings import ray_to, residual
from ..sensing.lens import CX, CY, to_pixel

TURN, POSITION, POSE_SIZE = 0, 3, 6
LENS_SIZE = 5
"""The logarithm of the focal length, the centre's column and row, k1 and k2."""

_BY_RAY, _BY_ACROSS, _BY_DOWN, _BY_DEPTH = 0, 3, 4, 5  # derivatives of an error by the world ray, and by its landmark
_DIRECTION_DAMPING = 0.1  # per squared radian; keeps an edge solvable, while more would stiffen the whole map
_LONGEST_DEPTH_STEP = 4.0
# Depths are made to fill only this share of their prior's variance. They lie on surfaces and are not independent, so
# a prior as narrow as their true spread would count one wall a hundred times, and overrule the geometry.
_PRIOR_FILL = 0.1
_BEYOND_INFINITY = -2.0  # noise may put a far landmark a little past infinity


def reduce(
    scene: Scene, ids: Array, slots: Array, rotations: Array, positions: Array, others: int, outlier: float
) -> tuple[Array, Array, Array, float]:
    """Returns the Hessian's lower triangle, the direction of descent, the landmarks' parts, and the cost."""
    size = POSE_SIZE * len(slots) + others + 1 + LENS_SIZE
    out = np.zeros((size, size)), np.zeros(size), np.zeros((len(ids), 3, size + 1), np.float32)
    scratch = (
        np.zeros((5, size)),
        np.empty((len(slots), 2, 6)),
        np.empty(len(slots), np.int64),
        np.empty((2, POSE_SIZE + LENS_SIZE)),
    )
    cost = _reduce(
        scene.points,
        ids,
        scene.seen_in_each(ids, slots),
        scene.sightings,
        slots,
        rotations,
        positions,
        scene.lens,
        scene.nearness,
        outlier,
        *out,
        *scratch,
    )
    return *out, cost


@lean_kernel
def _reduce(
    points: Array,
    ids: Array,
    seen: Array,
    sightings: Array,
    slots: Array,
    rotations: Array,
    positions: Array,
    lens: Array,
    nearness: float,
    outlier: float,
    hessian: Array,
    descent: Array,
    parts: Array,
    coupling: Array,
    slopes: Array,
    views: Array,
    rows: Array,
) -> float:
    """Depths are marginalised, not merely optimised. A longer baseline lets every depth absorb some noise, so
    without the log-determinant of their precision the solution would invent translation.
    """
    size, cost = len(descent), 0.0
    lens_at, nearness_at, depth_variance = size - LENS_SIZE, size - LENS_SIZE - 1, DEPTH_SPREAD**2
    for n in range(len(ids)):
        point = points[ids[n]]
        across, inverse_depth = triple(point[ACROSS:]), point[INVERSE_DEPTH]
        down = cross(triple(point[DIRECTION:]), across)
        own_aa, own_dd, own_ii = (
            _DIRECTION_DAMPING,
            _DIRECTION_DAMPING,
            1 / depth_variance,
        )  # across, down, inverse depth
        own_ad = own_ai = own_di = pull_a = pull_d = pull_i = 0.0
        count, mean_x, mean_y, mean_z = 0, 0.0, 0.0, 0.0
        for k in range(len(slots)):
            if not seen[n, k]:
                continue
            sighting, position, ray = sightings[ids[n], slots[k]], positions[k], ray_to(point, positions[k])
            first, second, first_slope, second_slope, is_valid = residual(lens, rotations[k], ray, sighting)
            if not is_valid:
                continue
            x, y, z = apply_inverse(rotations[k], ray[0], ray[1], ray[2])
            u, v, _, _, (u_by_k1, v_by_k1, radius_squared) = to_pixel(lens, x, y, z)
            excess = 1 + (first * first + second * second) / outlier**2  # Cauchy's loss
            weight, cost = 1 / math.sqrt(excess), cost + outlier**2 * math.log(excess) / 2
            first, second, at = first * weight, second * weight, POSE_SIZE * k
            baseline = (point[ANCHOR] - position[0], point[ANCHOR + 1] - position[1], point[ANCHOR + 2] - position[2])
            for part in range(2):
                slope, row, kept = first_slope if part == 0 else second_slope, rows[part], slopes[count, part]
                slope = (slope[0] * weight, slope[1] * weight, slope[2] * weight)
                error = first if part == 0 else second
                by_u, by_v = sighting[WHITE_UU + 2 * part] * weight, sighting[WHITE_UU + 2 * part + 1] * weight
                row[TURN], row[TURN + 1], row[TURN + 2] = cross(slope, ray)
                for j in range(3):
                    kept[_BY_RAY + j], row[POSITION + j] = slope[j], -inverse_depth * slope[j]
                row[POSE_SIZE] = by_u * (u - lens[CX]) + by_v * (v - lens[CY])
                row[POSE_SIZE + 1], row[POSE_SIZE + 2] = by_u, by_v
                row[POSE_SIZE + 3] = by_u * u_by_k1 + by_v * v_by_k1
                row[POSE_SIZE + 4] = row[POSE_SIZE + 3] * radius_squared
                a, d, i = dot(slope, across), dot(slope, down), dot(slope, baseline)
                kept[_BY_ACROSS], kept[_BY_DOWN], kept[_BY_DEPTH] = a, d, i
                pull_a, pull_d, pull_i = pull_a - a * error, pull_d - d * error, pull_i - i * error
                own_aa, own_ad, own_ai = own_aa + a * a, own_ad + a * d, own_ai + a * i
                own_dd, own_di, own_ii = own_dd + d * d, own_di + d * i, own_ii + i * i
            upper, lower = rows[0], rows[1]
            for j in range(POSE_SIZE + LENS_SIZE):
                index, p, q = u64(at + j if j < POSE_SIZE else lens_at + j - POSE_SIZE), upper[j], lower[j]
                descent[index] -= p * first + q * second
                for m in range(3):
                    coupling[m, index] += p * slopes[count, 0, _BY_ACROSS + m] + q * slopes[count, 1, _BY_ACROSS + m]
                for m in range(POSE_SIZE):
                    hessian[index, u64(at + m)] += p * upper[m] + q * lower[m]
                if j >= POSE_SIZE:
                    for m in range(POSE_SIZE, POSE_SIZE + LENS_SIZE):
                        hessian[index, u64(lens_at - POSE_SIZE + m)] += p * upper[m] + q * lower[m]
            views[count] = k
            count, mean_x, mean_y, mean_z = count + 1, mean_x + position[0], mean_y + position[1], mean_z + position[2]
        if count == 0:
            continue
        point[VIEWPOINT], point[VIEWPOINT + 1], point[VIEWPOINT + 2] = mean_x / count, mean_y / count, mean_z / count
        deviation = (nearness - inverse_depth) / DEPTH_SPREAD**2
        pull_i += deviation
        coupling[2, nearness_at] = -1 / DEPTH_SPREAD**2
        descent[nearness_at] -= deviation
        hessian[nearness_at, nearness_at] += 1 / DEPTH_SPREAD**2

        # Cholesky's factor of the landmark's own block. Its last entry is the depth's precision, given the poses.
        l00 = math.sqrt(own_aa)
        l10, l20 = own_ad / l00, own_ai / l00
        l11 = math.sqrt(max(own_dd - l10 * l10, 1e-9))
        l21 = (own_di - l20 * l10) / l11
        l22 = math.sqrt(max(own_ii - l20 * l20 - l21 * l21, 1 / depth_variance))
        point[DEPTH_VARIANCE] = variance = 1 / l22**2
        cost += (deviation**2 * depth_variance + _PRIOR_FILL * math.log(depth_variance / variance)) / 2
        cost += (1 - _PRIOR_FILL) * (1 - variance / depth_variance) / 2
        pull_a /= l00
        pull_d = (pull_d - l10 * pull_a) / l11
        pull_i = (pull_i - l20 * pull_a - l21 * pull_d) / l22
        _store(parts[n], size, pull_a, pull_d, pull_i, l00, l10, l11, l20, l21, l22)

        # The log-determinant acts as a parallax of one standard deviation of depth, which the direction partly absorbs.
        variance *= _PRIOR_FILL + (1 - _PRIOR_FILL) * variance / depth_variance
        for m in range(count):
            at = POSE_SIZE * views[m] + POSITION
            for part in range(2):
                kept = slopes[m, part]
                first = kept[_BY_ACROSS] / l00
                second = (kept[_BY_DOWN] - l10 * first) / l11
                parallax = kept[_BY_DEPTH] - l20 * first - l21 * second
                for j in range(3):
                    descent[u64(at + j)] += variance * kept[_BY_RAY + j] * parallax
                    coupling[3, u64(at + j)] += kept[_BY_RAY + j] * first * math.sqrt(variance)
                    coupling[4, u64(at + j)] += kept[_BY_RAY + j] * second * math.sqrt(variance)
                    for other in range(3):
                        hessian[u64(at + j), u64(at + other)] += variance * kept[_BY_RAY + j] * kept[_BY_RAY + other]

        # Schur's complement, one row of a keyframe or of the lens at a time.
        start = POSE_SIZE * views[0]
        r0, r1, r2, r3, r4 = (
            coupling[0, start:],
            coupling[1, start:],
            coupling[2, start:],
            coupling[3, start:],
            coupling[4, start:],
        )
        for m in range(count + 1):
            at = POSE_SIZE * views[m] if m < count else nearness_at
            end = at + POSE_SIZE if m < count else size
            for j in range(at - start, end - start):
                r0[j] = a = r0[j] / l00
                r1[j] = b = (r1[j] - l10 * a) / l11
                r2[j] = c = (r2[j] - l20 * a - l21 * b) / l22
                descent[start + j] -= a * pull_a + b * pull_d + c * pull_i
                _store(parts[n], start + j, a, b, c, l00, l10, l11, l20, l21, l22)
            for j in range(at - start, end - start):
                target, a, b, c, d, e = hessian[start + j, start:], r0[j], r1[j], r2[j], r3[j], r4[j]
                for other in range(min((j + 16) // 16 * 16, len(target))):  # whole vectors; the excess is never read
                    target[other] -= a * r0[other] + b * r1[other] + c * r2[other] + d * r3[other] + e * r4[other]
        for m in range(len(coupling)):
            used = coupling[m, start:]
            for j in range(len(used)):
                used[j] = 0
    return cost


@helper
def _store(
    part: Array,
    column: int,
    a: float,
    b: float,
    c: float,
    l00: float,
    l10: float,
    l11: float,
    l20: float,
    l21: float,
    l22: float,
) -> None:
    """Finish solving with a landmark's factor, after the forward half."""
    c /= l22
    b = (b - l21 * c) / l11
    part[0, column], part[1, column], part[2, column] = (a - l10 * b - l20 * c) / l00, b, c


@kernel
def substitute(points: Array, ids: Array, parts: Array, step: Array) -> None:
    """Move the landmarks as a step of the poses and the lens calls for."""
    change = np.empty(3)
    for n in range(len(ids)):
        for i in range(3):
            total = parts[n, i, len(step)]
            for j in range(len(step)):
                total -= parts[n, i, j] * step[j]
            change[i] = total
        point = points[ids[n]]
        direction, across = triple(point[DIRECTION:]), triple(point[ACROSS:])
        down, depth = cross(direction, across), point[INVERSE_DEPTH]
        moved = (
            direction[0] + change[0] * across[0] + change[1] * down[0],
            direction[1] + change[0] * across[1] + change[1] * down[1],
            direction[2] + change[0] * across[2] + change[1] * down[2],
        )
        across = cross(down, moved)
        for k in range(3):
            point[DIRECTION + k] = moved[k] / math.sqrt(dot(moved, moved))
            point[ACROSS + k] = across[k] / math.sqrt(dot(across, across))
        depth += min(max(change[2], -_LONGEST_DEPTH_STEP), _LONGEST_DEPTH_STEP)
        point[INVERSE_DEPTH] = max(depth, _BEYOND_INFINITY)


@lean_kernel
def solve_lower(lower: Array, sides: Array) -> None:
    """Forward substitution on each column, in place. NumPy has no such call, and SciPy is slow to import."""
    for i in range(len(sides)):
        row = sides[i]
        for j in range(0, i - 3, 4):
            a, b, c, d = lower[i, j], lower[i, j + 1], lower[i, j + 2], lower[i, j + 3]
            for k in range(len(row)):
                row[k] -= a * sides[j, k] + b * sides[j + 1, k] + c * sides[j + 2, k] + d * sides[j + 3, k]
        for j in range(i // 4 * 4, i):
            for k in range(len(row)):
                row[k] -= lower[i, j] * sides[j, k]
        for k in range(len(row)):
            row[k] /= lower[i, i]


@lean_kernel
def solve_upper(lower: Array, side: Array) -> None:
    """Back substitution with the transpose, in place."""
    for i in range(len(side) - 1, -1, -1):
        side[i] = value = side[i] / lower[i, i]
        for j in range(i):
            side[j] -= lower[i, j] * value
