"""Small patches of an event image: where to take them, and where they are in a later one.

A patch's `placement` is the image column and row of its centre, then the image step for one of its own columns,
then that for one of its rows.
"""

import math

import numpy as np

from ..numeric.compiled import Array, argmax, f32, helper, i32, kernel, lean_kernel, stage, u32
from ..numeric.lanes import lane, load, store

# A patch is this many cells wide, which is enough for a corner and for about a hundred events.
SIDE = 20
# A patch is usually sought this many cells round its prediction.
REACH = 4
COLUMN, ROW, COLUMN_BY_U, ROW_BY_U, COLUMN_BY_V, ROW_BY_V = range(6)
SHIFT_U, SHIFT_V, CORRELATION, STRONG_U, STRONG_V, WEAK_U, WEAK_V = range(7)
"""A match: the shift in the patch's cells, its correlation, and the two rows of the shift's whitening matrix."""

# A shift gives up this much correlation for each squared cell, so that a patch on an edge does not slide along it.
_NEARNESS = 0.004
# The blur spreads one event's noise over about this many cells, so they count as one measurement.
_CORRELATED_CELLS = 6.0
# The best of many shifts shows this much information, per squared cell, even along a featureless edge. It is taken off.
_CHANCE_INFORMATION = 3.0
# No match is more precise than this, since a patch looks different for each direction of motion.
_LEAST_SIGMA_CELLS = 0.2
# Along an edge a match has this standard deviation. It says nothing about a pose, but keeps the landmark from sliding
# away.
_ALONG_EDGE_CELLS = 40.0
# Corners are detected in blocks of this many cells a side.
_BLOCK = 4
_BLOCK_CENTRE = (_BLOCK - 1) / 2
# The extra landmarks in empty parts of the view keep this many times the usual distance.
_PIONEER_SPACING = 2.2
# A straight edge scores this share of what a corner does, so that it is taken only where there is no corner.
_EDGE_SHARE = 0.1

# The kernels work on vectors of this many numbers.
_LANES = 16
Taps = tuple[Array, Array, Array]

_RAMP = np.sin((np.arange(SIDE) + 0.5) * math.pi / SIDE) ** 0.7
_WINDOW = (np.outer(_RAMP, _RAMP) / _RAMP.sum() ** 2).astype(f32).ravel()
_INNER = np.pad(_WINDOW.reshape(SIDE, SIDE)[1:-1, 1:-1], 1).ravel()


@kernel
def cut_out(image: Array, placement: Array, shift_u: float, shift_v: float, out: Array) -> None:
    """Sample the `image` bilinearly into the square `out`, round the placement's centre plus a shift in the patch's
    cells.
    """
    _cut_out(image, placement, shift_u, shift_v, out, _taps(out.size))


@helper
def _taps(count: int) -> Taps:
    return np.empty(count, u32), np.empty(count, f32), np.empty(count, f32)


@stage
def _cut_out(image: Array, placement: Array, shift_u: float, shift_v: float, out: Array, taps: Taps) -> None:
    height, width = image.shape
    corners, across, down = taps
    side = len(out)
    flat = out.reshape(-1)
    u, v = shift_u - (side - 1) / 2, shift_v - (side - 1) / 2
    column = f32(placement[COLUMN] + u * placement[COLUMN_BY_U] + v * placement[COLUMN_BY_V])
    row = f32(placement[ROW] + u * placement[ROW_BY_U] + v * placement[ROW_BY_V])
    cu = f32(placement[COLUMN_BY_U])
    ru = f32(placement[ROW_BY_U])
    cv = f32(placement[COLUMN_BY_V])
    rv = f32(placement[ROW_BY_V])
    for k in range(len(flat)):  # one long loop vectorises, and twenty short ones do not
        i = np.floor((f32(i32(k)) + f32(0.5)) * f32(1 / side))
        j = f32(i32(k)) - i * f32(side)
        x = min(max(column + j * cu + i * cv, f32(0)), f32(width - 1.01))
        y = min(max(row + j * ru + i * rv, f32(0)), f32(height - 1.01))
        corners[k] = i32(y) * i32(width) + i32(x)
        across[k] = x - np.floor(x)
        down[k] = y - np.floor(y)
    for k in range(len(flat)):
        upper = load(image, corners[k], 2)
        pair = upper + (load(image, corners[k] + width, 2) - upper) * down[k]
        flat[k] = lane(pair, 0) + across[k] * (lane(pair, 1) - lane(pair, 0))


@lean_kernel
def normalise(patch: Array) -> None:
    """To zero mean and unit variance under the window."""
    flat = patch.reshape(-1)
    mean = f32(0)
    square = f32(0)
    for i in range(len(flat)):
        mean = mean + _WINDOW[i] * flat[i]
        square = square + _WINDOW[i] * flat[i] * flat[i]
    gain = f32(1 / math.sqrt(max(square - mean * mean, 0.0) + 1e-4))
    for i in range(len(flat)):
        flat[i] = (flat[i] - mean) * gain


@stage
def _correlate(template: Array, region: Array, width: int, nearness: float, work: Array) -> tuple[int, int, float]:
    """The whole shift from the region's middle at which the template fits best, and the correlation there.

    `region` is flat. The lanes that run past a row's shifts, and the rows past the last, are never looked at.
    """
    span = width - SIDE + 1
    products = work[0]
    sums = work[1]
    squares = work[2]
    mean = power = f32(0)
    for k in range(len(template)):
        mean = mean + template[k]
        power = power + template[k] * template[k]
    mean /= f32(SIDE * SIDE)
    power -= mean * mean * f32(SIDE * SIDE)
    count = (span - 1) * width + span
    zero = load(_INNER, 0, _LANES) * 0
    for first in range(0, count, 5 * _LANES):  # all shifts as one long row, in five independent sums
        a = b = c = d = e = zero
        for i in range(SIDE):
            for j in range(SIDE):
                at = first + i * width + j
                weight = template[u32(i * SIDE + j)]
                a = a + load(region, at, _LANES) * weight
                b = b + load(region, at + _LANES, _LANES) * weight
                c = c + load(region, at + 2 * _LANES, _LANES) * weight
                d = d + load(region, at + 3 * _LANES, _LANES) * weight
                e += load(region, at + 4 * _LANES, _LANES) * weight
        for k, found in enumerate((a, b, c, d, e)):
            store(products, first + k * _LANES, found)
    for first in range(0, span * width, _LANES):  # down the columns
        total = square = zero
        for i in range(SIDE):
            values = load(region, first + i * width, _LANES)
            total = total + values
            square = square + values * values
        store(sums, first, total)
        store(squares, first, square)
    for first in range(0, count, _LANES):  # and along the rows
        total = square = zero
        for j in range(SIDE):
            total = total + load(sums, first + j, _LANES)
            square = square + load(squares, first + j, _LANES)
        store(sums, first, total)
        store(squares, first, square)
    for k in range(count):
        variance = max(squares[k] - sums[k] * sums[k] * f32(SIDE**-2), f32(0)) + f32(1e-4 * SIDE**2)
        products[k] = (products[k] - mean * sums[k]) / np.sqrt(variance * power + f32(1e-9))
    best_u = 0
    best_v = 0
    best = -9.0
    correlation = 0.0
    for top in range(span):
        for left in range(span):
            u = left - span // 2
            v = top - span // 2
            here = 1.0 * products[u32(top * width + left)]
            if here - nearness * (u * u + v * v) > best:
                best_u = u
                best_v = v
                best = here - nearness * (u * u + v * v)
                correlation = here
    return best_u, best_v, correlation


@helper
def _eigen(uu: float, uv: float, vv: float) -> tuple[float, float, float, float]:
    """The larger and smaller eigenvalue of a symmetric 2x2 matrix, and the larger's direction."""
    spread = math.sqrt((uu - vv) ** 2 / 4 + uv * uv)
    angle = math.atan2(2 * uv, uu - vv) / 2
    return (uu + vv) / 2 + spread, (uu + vv) / 2 - spread, math.cos(angle), math.sin(angle)


@helper
def _whitening(shared: float, own: float, noise: float) -> float:
    """One over the standard deviation along an axis, from the curvature that both patches share there."""
    information = max(shared, 0.0) ** 2 / (own * noise + 1e-12) - _CHANCE_INFORMATION
    return (
        1 / math.sqrt(1 / information + _LEAST_SIGMA_CELLS**2)
        if information > _ALONG_EDGE_CELLS**-2
        else 1 / _ALONG_EDGE_CELLS
    )


@kernel
def match(image: Array, placements: Array, templates: Array, ids: Array, reach: int) -> tuple[Array, Array]:
    """Find each of `templates[ids]` within `reach` cells of its row of `placements` (n, 6).

    Normalised cross-correlation finds the whole shift, and Lucas-Kanade steps the fraction. Returns the matches (n,
    7), and the aligned patches (n, SIDE, SIDE).
    """
    matches = np.zeros((len(ids), 7))
    patches = np.empty((len(ids), SIDE, SIDE), f32)
    area = (SIDE + 2 * reach) ** 2
    _match(
        image, placements, templates, ids, reach, matches, patches, _taps(area), np.zeros((4, area + 6 * _LANES), f32)
    )
    return matches, patches


@stage
def _match(
    image: Array,
    placements: Array,
    templates: Array,
    ids: Array,
    reach: int,
    matches: Array,
    patches: Array,
    taps: Taps,
    work: Array,
) -> None:
    width = SIDE + 2 * reach
    region = work[3]
    for n in range(len(ids)):
        template = templates[ids[n]].reshape(-1)
        patch = patches[n].reshape(-1)
        _cut_out(image, placements[n], 0.0, 0.0, region[: width * width].reshape(width, width), taps)
        first_u, first_v, _ = _correlate(template, region, width, _NEARNESS * (REACH / reach) ** 2, work)
        u = float(first_u)
        v = float(first_v)
        power = f32(1e-9)
        for i in range(SIDE * SIDE):
            power += _WINDOW[i] * template[i] * template[i]
        for iteration in range(3):
            _cut_out(image, placements[n], u, v, patches[n], taps)
            normalise(patches[n])
            overlap = f32(0)
            for i in range(SIDE * SIDE):
                overlap += _WINDOW[i] * template[i] * patch[i]
            gain = overlap / power
            uu = uv = vv = own_uu = own_uv = own_vv = pull_u = pull_v = f32(0)
            for k in range(SIDE * (SIDE - 2)):
                i = u32(k + SIDE)
                left = np.uint32(i - 1)
                right = np.uint32(i + 1)
                up = np.uint32(k)
                down = np.uint32(i + SIDE)
                tu = f32(0.5) * (template[right] - template[left])
                tv = f32(0.5) * (template[down] - template[up])
                pu = f32(0.5) * (patch[right] - patch[left])
                pv = f32(0.5) * (patch[down] - patch[up])
                wu = _INNER[i] * tu
                wv = _INNER[i] * tv
                residual = patch[i] - gain * template[i]
                uu = uu + wu * pu
                uv = uv + f32(0.5) * (wu * pv + wv * pu)
                vv = vv + wv * pv
                own_uu = own_uu + wu * wu
                own_uv = own_uv + wu * wv
                own_vv = own_vv + wv * wv
                pull_u = pull_u - wu * residual
                pull_v = pull_v - wv * residual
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
            first = _whitening(strong, own_strong, noise)
            second = _whitening(weak, own_uu + own_vv - own_strong, noise)
            found = matches[n]
            found[SHIFT_U] = u
            found[SHIFT_V] = v
            found[CORRELATION] = correlation
            found[STRONG_U] = first * cos
            found[STRONG_V] = first * sin
            found[WEAK_U] = -second * sin
            found[WEAK_V] = second * cos
            break


@lean_kernel
def blend(templates: Array, ids: Array, patches: Array, which: Array, counts: Array) -> None:
    """Add patches to the running means of their templates."""
    for n in range(len(ids)):
        template = templates[ids[n]]
        patch = patches[which[n]]
        share = f32(1 / counts[n])
        for i in range(SIDE):
            for j in range(SIDE):
                template[i, j] += share * (patch[i, j] - template[i, j])


@kernel
def detect(image: Array, usable: Array, taken: Array, spacing: float, least: float, most: int, pioneers: int) -> Array:
    """Columns and rows of up to `most` corners and edges, best first, that keep their distance from `taken`.

    Up to `pioneers` more are taken where the view has none.
    """
    rows, columns = image.shape[0] // _BLOCK, image.shape[1] // _BLOCK
    tensors = np.zeros((rows, columns, 3), f32)
    for i in range(2, rows * _BLOCK - 2):
        for j in range(2, columns * _BLOCK - 2):
            du, dv = image[i, j + 2] - image[i, j - 2], image[i + 2, j] - image[i - 2, j]
            block = tensors[i // _BLOCK, j // _BLOCK]
            block[0] += du * du
            block[1] += du * dv
            block[2] += dv * dv
    scores = np.zeros((rows, columns), f32)
    for i in range(1, rows - 1):
        for j in range(1, columns - 1):
            if usable[i * _BLOCK + _BLOCK // 2, j * _BLOCK + _BLOCK // 2]:
                uu = uv = vv = f32(0)
                for k in range(9):
                    block = tensors[i + k // 3 - 1, j + k % 3 - 1]
                    uu = uu + block[0]
                    uv = uv + block[1]
                    vv = vv + block[2]
                spread = math.sqrt((uu - vv) ** 2 / 4 + uv * uv)
                scores[i, j] = ((uu + vv) / 2 - (1 - 2 * _EDGE_SHARE) * spread) / (9 * _BLOCK**2)
    most = max(most, 0)
    found = np.empty((most + pioneers, 2))
    for place in taken:
        _clear_round(scores, place[0], place[1], spacing)
    count = _pick(scores, spacing, least, found[:most])
    if count == most:
        for place in taken:
            _clear_round(scores, place[0], place[1], _PIONEER_SPACING * spacing)
        for place in found[:count]:
            _clear_round(scores, place[0], place[1], _PIONEER_SPACING * spacing)
        count += _pick(scores, _PIONEER_SPACING * spacing, least, found[count:])
    return found[:count]


@stage
def _pick(scores: Array, spacing: float, least: float, found: Array) -> int:
    """Fill `found` with the places of the best blocks, and return their number."""
    columns = scores.shape[1]
    for n in range(len(found)):
        best = argmax(scores.reshape(-1))
        if scores[best // columns, best % columns] < least:
            return n
        found[n, 0] = best % columns * _BLOCK + _BLOCK_CENTRE
        found[n, 1] = best // columns * _BLOCK + _BLOCK_CENTRE
        _clear_round(scores, found[n, 0], found[n, 1], spacing)
    return len(found)


@stage
def _clear_round(scores: Array, column: float, row: float, radius: float) -> None:
    rows, columns = scores.shape
    for i in range(max(int((row - radius) / _BLOCK), 0), min(int((row + radius) / _BLOCK) + 1, rows)):
        for j in range(max(int((column - radius) / _BLOCK), 0), min(int((column + radius) / _BLOCK) + 1, columns)):
            if (j * _BLOCK + _BLOCK_CENTRE - column) ** 2 + (i * _BLOCK + _BLOCK_CENTRE - row) ** 2 < radius**2:
                scores[i, j] = 0
