"""Small patches of a frame's image: where to take them, and where they are in a later frame.

A patch's `placement` is the image column and row of its centre, then the image step for one of its own columns,
then that for one of its rows.
"""

import math

import numpy as np

from ..compiled import Array, argmax, f32, helper, inline, kernel, lean_kernel, u32

SIDE = 20  # cells; enough for a corner and for about a hundred events
REACH = 4  # cells searched round a prediction
COLUMN, ROW, COLUMN_BY_U, ROW_BY_U, COLUMN_BY_V, ROW_BY_V = range(6)
SHIFT_U, SHIFT_V, CORRELATION, STRONG_U, STRONG_V, WEAK_U, WEAK_V = range(7)
"""A match: the shift in the patch's cells, its correlation, and the two rows of the shift's whitening matrix."""

_NEARNESS = 0.004  # correlation that a shift gives up for each squared cell, so that an edge does not slide
_CORRELATED_CELLS = 6.0  # the blur spreads one event's noise over about this many
_CHANCE_INFORMATION = 3.0  # per squared cell; what the best of many shifts shows along a featureless edge
_LEAST_DEVIATION = 0.2  # cells; a patch looks different for each direction of motion, which no count of events mends
_ALONG_EDGE = 40.0  # cells; it says nothing about a pose, but keeps a landmark from sliding away
_BLOCK = 4  # cells whose gradients are summed for detection
_EDGE_SHARE = 0.1  # how much a straight edge counts, against a corner

_RAMP = np.sin((np.arange(SIDE) + 0.5) * math.pi / SIDE) ** 0.7
_WINDOW = (np.outer(_RAMP, _RAMP) / _RAMP.sum() ** 2).astype(f32).ravel()


@lean_kernel
def cut_out(image: Array, placement: Array, shift_u: float, shift_v: float, out: Array) -> None:
    """Sample a square round the shifted centre. The image's rim is repeated outside it."""
    height, width = image.shape
    half = (len(out) - 1) / 2
    cu, ru, cv, rv = placement[COLUMN_BY_U], placement[ROW_BY_U], placement[COLUMN_BY_V], placement[ROW_BY_V]
    one = np.uint32(1)
    for i in range(len(out)):
        column = f32(placement[COLUMN] + (shift_u - half) * cu + (shift_v + i - half) * cv)
        row = f32(placement[ROW] + (shift_u - half) * ru + (shift_v + i - half) * rv)
        for j in range(len(out)):
            u = min(max(column + f32(j) * f32(cu), f32(0)), f32(width - 1.01))
            v = min(max(row + f32(j) * f32(ru), f32(0)), f32(height - 1.01))
            left, top = np.uint32(np.int32(u)), np.uint32(np.int32(v))
            a, b = u - np.floor(u), v - np.floor(v)
            upper = image[top, left] + a * (image[top, left + one] - image[top, left])
            lower = image[top + one, left] + a * (image[top + one, left + one] - image[top + one, left])
            out[i, j] = upper + b * (lower - upper)


@kernel
def normalise(patch: Array) -> None:
    """To zero mean and unit variance under the window."""
    flat, mean, square = patch.ravel(), f32(0), f32(0)
    for i in range(len(flat)):
        mean, square = mean + _WINDOW[i] * flat[i], square + _WINDOW[i] * flat[i] * flat[i]
    gain = f32(1 / math.sqrt(max(square - mean * mean, 0.0) + 1e-4))
    for i in range(len(flat)):
        flat[i] = (flat[i] - mean) * gain


@inline
def correlate(template: Array, region: Array, nearness: float) -> tuple[int, int, float]:
    """The whole shift from the region's middle at which the template fits best, and the correlation there."""
    side, width = len(template), len(region)
    span, flat = width - side + 1, region.ravel()
    count = (span - 1) * width + span
    mean = power = f32(0)
    for value in template.ravel():
        mean, power = mean + value, power + value * value
    mean /= f32(side * side)
    power -= mean * mean * f32(side * side)
    # All shifts at once, as one long row; the entries between two rows of shifts are never read.
    products = np.zeros(count, f32)
    for i in range(side):
        for j in range(0, side, 2):
            first, second = template[i, j] - mean, template[i, j + 1] - mean
            source = flat[i * width + j :]
            for k in range(count):
                products[k] += first * source[k] + second * source[k + 1]
    sums, squares = np.zeros(width, f32), np.zeros(width, f32)
    best_u, best_v, best, correlation = 0, 0, -9.0, 0.0
    for row in range(width):
        for j in range(width):
            leaving = region[row - side, j] if row >= side else f32(0)
            sums[j] += region[row, j] - leaving
            squares[j] += region[row, j] ** 2 - leaving**2
        if row < side - 1:
            continue
        total = square = 0.0
        for j in range(width):
            total += sums[j] - (sums[j - side] if j >= side else 0)
            square += squares[j] - (squares[j - side] if j >= side else 0)
            if j >= side - 1:
                top, left = row - side + 1, j - side + 1
                variance = max(square - total * total / side**2, 0.0) + 1e-4 * side**2
                here = products[top * width + left] / math.sqrt(variance * power + 1e-9)
                u, v = left - span // 2, top - span // 2
                if here - nearness * (u * u + v * v) > best:
                    best_u, best_v, best, correlation = u, v, here - nearness * (u * u + v * v), here
    return best_u, best_v, correlation


@helper
def _eigen(uu: float, uv: float, vv: float) -> tuple[float, float, float, float]:
    """The larger and smaller eigenvalue of a symmetric 2x2 matrix, and the larger's direction."""
    spread, angle = math.sqrt((uu - vv) ** 2 / 4 + uv * uv), math.atan2(2 * uv, uu - vv) / 2
    return (uu + vv) / 2 + spread, (uu + vv) / 2 - spread, math.cos(angle), math.sin(angle)


@helper
def _whitening(shared: float, own: float, noise: float) -> float:
    """One over the standard deviation along an axis, from the curvature that both patches share there."""
    information = max(shared, 0.0) ** 2 / (own * noise + 1e-12) - _CHANCE_INFORMATION
    return 1 / math.sqrt(1 / information + _LEAST_DEVIATION**2) if information > _ALONG_EDGE**-2 else 1 / _ALONG_EDGE


@kernel
def match(image: Array, placements: Array, templates: Array, ids: Array, reach: int) -> tuple[Array, Array]:
    """Find each template near its placement. Returns the matches, and the aligned patches."""
    matches, patches = np.zeros((len(ids), 7)), np.empty((len(ids), SIDE, SIDE), f32)
    region, inner = np.empty((SIDE + 2 * reach, SIDE + 2 * reach), f32), np.zeros(SIDE * SIDE, f32)
    for i in range(SIDE, SIDE * (SIDE - 1)):
        inner[i] = _WINDOW[i] if 0 < i % SIDE < SIDE - 1 else 0
    for n in range(len(ids)):
        template, patch = templates[ids[n]].ravel(), patches[n].ravel()
        cut_out(image, placements[n], 0.0, 0.0, region)
        first_u, first_v, _ = correlate(templates[ids[n]], region, _NEARNESS * (REACH / reach) ** 2)
        u, v, power = float(first_u), float(first_v), f32(1e-9)
        for i in range(SIDE * SIDE):
            power += _WINDOW[i] * template[i] * template[i]
        for iteration in range(3):
            cut_out(image, placements[n], u, v, patches[n])
            normalise(patches[n])
            overlap = f32(0)
            for i in range(SIDE * SIDE):
                overlap += _WINDOW[i] * template[i] * patch[i]
            gain = overlap / power
            uu = uv = vv = own_uu = own_uv = own_vv = pull_u = pull_v = f32(0)
            for k in range(SIDE * (SIDE - 2)):
                i = u32(k + SIDE)
                left, right, up, down = np.uint32(i - 1), np.uint32(i + 1), np.uint32(k), np.uint32(i + SIDE)
                tu, tv = f32(0.5) * (template[right] - template[left]), f32(0.5) * (template[down] - template[up])
                pu, pv = f32(0.5) * (patch[right] - patch[left]), f32(0.5) * (patch[down] - patch[up])
                wu, wv, residual = inner[i] * tu, inner[i] * tv, patch[i] - gain * template[i]
                uu, uv, vv = uu + wu * pu, uv + f32(0.5) * (wu * pv + wv * pu), vv + wv * pv
                own_uu, own_uv, own_vv = own_uu + wu * wu, own_uv + wu * wv, own_vv + wv * wv
                pull_u, pull_v = pull_u - wu * residual, pull_v - wv * residual
            strong, weak, cos, sin = _eigen(uu, uv, vv)
            damping = 0.08 * abs(strong) + 1e-9
            along = min(max((cos * pull_u + sin * pull_v) / (max(strong, 0.0) + damping), -0.7), 0.7)
            beside = min(max((cos * pull_v - sin * pull_u) / (max(weak, 0.0) + damping), -0.7), 0.7)
            u, v = u + cos * along - sin * beside, v + sin * along + cos * beside
            if iteration < 2 and along * along + beside * beside > 0.15**2:
                continue
            correlation = overlap / math.sqrt(power)
            noise = _CORRELATED_CELLS * max(1 - correlation**2, 0.02)
            own_strong = cos * cos * own_uu + 2 * cos * sin * own_uv + sin * sin * own_vv
            first, second = _whitening(strong, own_strong, noise), _whitening(weak, own_uu + own_vv - own_strong, noise)
            found = matches[n]
            found[SHIFT_U], found[SHIFT_V], found[CORRELATION] = u, v, correlation
            found[STRONG_U], found[STRONG_V] = first * cos, first * sin
            found[WEAK_U], found[WEAK_V] = -second * sin, second * cos
            break
    return matches, patches


@lean_kernel
def blend(templates: Array, ids: Array, patches: Array, which: Array, counts: Array) -> None:
    """Add patches to the running means of their templates."""
    for n in range(len(ids)):
        template, patch, share = templates[ids[n]], patches[which[n]], f32(1 / counts[n])
        for i in range(SIDE):
            for j in range(SIDE):
                template[i, j] += share * (patch[i, j] - template[i, j])


@kernel
def detect(image: Array, usable: Array, taken: Array, spacing: float, least: float, most: int) -> Array:
    """Columns and rows of up to `most` corners and edges, best first, that keep their distance from `taken`."""
    rows, columns = image.shape[0] // _BLOCK, image.shape[1] // _BLOCK
    tensors = np.zeros((rows, columns, 3), f32)
    for i in range(2, rows * _BLOCK - 2):
        for j in range(2, columns * _BLOCK - 2):
            du, dv = image[i, j + 2] - image[i, j - 2], image[i + 2, j] - image[i - 2, j]
            block = tensors[i // _BLOCK, j // _BLOCK]
            block[0], block[1], block[2] = block[0] + du * du, block[1] + du * dv, block[2] + dv * dv
    scores = np.zeros((rows, columns), f32)
    for i in range(1, rows - 1):
        for j in range(1, columns - 1):
            if usable[i * _BLOCK + _BLOCK // 2, j * _BLOCK + _BLOCK // 2]:
                uu = uv = vv = f32(0)
                for k in range(9):
                    block = tensors[i + k // 3 - 1, j + k % 3 - 1]
                    uu, uv, vv = uu + block[0], uv + block[1], vv + block[2]
                spread = math.sqrt((uu - vv) ** 2 / 4 + uv * uv)
                scores[i, j] = ((uu + vv) / 2 - (1 - 2 * _EDGE_SHARE) * spread) / (9 * _BLOCK**2)
    found, count, centre = np.empty((most, 2)), 0, (_BLOCK - 1) / 2
    for n in range(len(taken) + most):
        if n < len(taken):
            column, row = taken[n, 0], taken[n, 1]
        else:
            best = argmax(scores.ravel())
            if scores[best // columns, best % columns] < least:
                break
            column, row = best % columns * _BLOCK + centre, best // columns * _BLOCK + centre
            found[count, 0], found[count, 1] = column, row
            count += 1
        for i in range(max(int((row - spacing) / _BLOCK), 0), min(int((row + spacing) / _BLOCK) + 1, rows)):
            for j in range(
                max(int((column - spacing) / _BLOCK), 0), min(int((column + spacing) / _BLOCK) + 1, columns)
            ):
                if (j * _BLOCK + centre - column) ** 2 + (i * _BLOCK + centre - row) ** 2 < spacing**2:
                    scores[i, j] = 0
    return found[:count]
