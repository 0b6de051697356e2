"""The panorama in grey levels, from the events' polarity.

A pixel that moves over the scene fires once for each step of log brightness. So the signed events at a texel give the
brightness's gradient along the paths that crossed it, and the picture is the one whose gradients fit those best.
"""

import math

import numpy as np

from ..numeric.compiled import Array, f32
from .mapper import EAST_EAST, EAST_SOUTH, NODE, SOUTH_SOUTH, Maps

# These are numbers of Poisson solves. Each fills in more of the gradients across which the camera never moved.
QUICK = 2
THOROUGH = 8
# A place counts as seen once the image has moved this far over it.
_LEAST_TRAVEL_TEXELS = 2.0
# A gradient that was not measured has the weight of this much travel, plus this share of the travel there.
_PRIOR_TEXELS = 3.0
_PRIOR_SHARE = 0.08
# A gradient of fewer events for each texel of travel is a speck of noise, and is suppressed.
_NOISE = 0.02
# Brightness is evened out over wider angles than this, which keeps a high dynamic range readable.
_WIDEST_SHADING = math.radians(25)
# What was not seen is chequered in these greys, with squares of this many pixels.
_UNSEEN = 118, 138
_CHEQUER = 8


def seen_nodes(maps: Maps) -> Array:
    """Where there are grey levels, for each block of NODE texels."""
    if maps.paths is None:
        return np.zeros(maps.exposure.shape, bool)
    return np.asarray(maps.paths[EAST_EAST] + maps.paths[SOUTH_SOUTH] > _LEAST_TRAVEL_TEXELS)


def seen_texels(maps: Maps) -> Array:
    return seen_nodes(maps).repeat(NODE, 0).repeat(NODE, 1)


def render_grey(maps: Maps, solves: int = QUICK) -> Array:
    height, width = maps.occurrences.shape
    rows_odd, columns_odd = (np.arange(count) // _CHEQUER % 2 == 1 for count in (height, width))
    image: Array = np.where(rows_odd[:, None] ^ columns_odd, np.uint8(_UNSEEN[0]), np.uint8(_UNSEEN[1]))
    is_seen = seen_nodes(maps)
    if maps.rises is None or maps.paths is None or not is_seen.any():
        return image
    first, last = np.flatnonzero(is_seen.any(1))[[0, -1]]
    nodes = slice(first, last + 1)
    rows = slice(first * NODE, (last + 1) * NODE)
    brightness = _brightness(maps.rises[:, rows], maps.paths[:, nodes], np.arange(height)[rows], solves)
    shown = is_seen[nodes].repeat(NODE, 0).repeat(NODE, 1)
    sample = brightness[::NODE, ::NODE][is_seen[nodes]]
    # An S-curve, which keeps detail in lamps and shadows.
    level = (brightness - f32(sample.mean())) / f32(2.5 * sample.std() + 0.5)
    np.copyto(image[rows], (128 + 127 * level / np.sqrt(1 + level * level)).astype(np.uint8), where=shown)
    return image


def _brightness(rises: Array, paths: Array, rows: Array, solves: int) -> Array:
    """Log brightness, in the sensor's thresholds."""
    travel = paths[EAST_EAST] + paths[SOUTH_SOUTH]
    prior = f32(_PRIOR_TEXELS) + f32(_PRIOR_SHARE) * travel
    ee = paths[EAST_EAST] + prior
    es = paths[EAST_SOUTH]
    ss = paths[SOUTH_SOUTH] + prior
    determinant = np.maximum(ee * ss - es * es, prior * prior)
    by_east, by_both, by_south, prior = (
        each.repeat(NODE, 1)[:, None] for each in (ss / determinant, -es / determinant, ee / determinant, prior)
    )
    solver = _Poisson(rows, rises.shape[2])
    # Rows in groups of a node's, so that the nodes' values broadcast.
    measured = rises.reshape(2, len(paths[0]), NODE, -1)
    east, south = measured
    for solve in range(solves):
        east, south = by_east * east + by_both * south, by_both * east + by_south * south
        power = east * east + south * south
        clean = power / (power + f32(_NOISE**2))
        brightness = solver.integrate((east * clean).reshape(len(rows), -1), (south * clean).reshape(len(rows), -1))
        if solve < solves - 1:
            east, south = (
                own + prior * found.reshape(own.shape)
                for own, found in zip(measured, solver.gradients(brightness), strict=True)
            )
    return brightness


class _Poisson:
    """Integrates gradients on a band of the sphere: a Fourier transform round it, and a tridiagonal system down it."""

    def __init__(self, rows: Array, width: int) -> None:
        self._rings = np.sin((rows + 0.5) * 2 * math.pi / width).astype(f32)[:, None]
        self._links = (self._rings[1:] + self._rings[:-1]) / 2
        waves = 4 * np.sin(np.arange(width // 2 + 1) * math.pi / width) ** 2
        diagonal = waves / self._rings + self._rings * (2 * math.pi / width / _WIDEST_SHADING) ** 2
        diagonal[1:] += self._links
        diagonal[:-1] += self._links
        for row in range(1, len(rows)):
            diagonal[row] -= self._links[row - 1] ** 2 / diagonal[row - 1]
        self._inverse_pivots = (1 / diagonal).astype(f32)
        self._factors = self._links * self._inverse_pivots[:-1]

    def integrate(self, east: Array, south: Array) -> Array:
        inflow = (np.roll(east, 1, 1) - np.roll(east, -1, 1)) / 2
        down = (south[1:] + south[:-1]) * (self._links / 2)
        inflow[1:] += down
        inflow[:-1] -= down
        spectrum = np.fft.rfft(inflow)
        for row in range(1, len(spectrum)):
            spectrum[row] += self._factors[row - 1] * spectrum[row - 1]
        spectrum *= self._inverse_pivots
        for row in range(len(spectrum) - 2, -1, -1):
            spectrum[row] += self._factors[row] * spectrum[row + 1]
        return np.fft.irfft(spectrum, east.shape[1]).astype(f32, copy=False)

    def gradients(self, image: Array) -> tuple[Array, Array]:
        return (np.roll(image, -1, 1) - np.roll(image, 1, 1)) / (2 * self._rings), np.gradient(image, axis=0)
