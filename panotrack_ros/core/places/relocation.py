"""Redraws a panorama as it looks from another position, by the depths of its landmarks."""

import math

import numpy as np

from ..mapping.mapper import LEAST_EXPOSURE, NODE, Maps
from ..mapping.resampling import directions, resized
from ..numeric.compiled import Array, f32, kernel
from ..numeric.geometry import bilinear, to_map
from .landmark_map import rays_from

# The depths are interpolated on a grid with this many rows, about as far apart as the landmarks are.
_GRID_ROWS = 32
# A landmark speaks for the directions within about this angle of it.
_REACH_RAD = 0.1
# More landmarks cost time, and are finer than the grid.
_MOST_LANDMARKS = 1500
# What is nearer than one over this would hide too much for any redrawing to be right.
_MOST_INVERSE_DEPTH = 4.0


class Relocation:
    """The way from each direction at `position` to the direction in which `centre` saw the same point."""

    def __init__(self, landmarks: Array, centre: Array, position: Array) -> None:
        landmarks = landmarks[:: math.ceil(len(landmarks) / _MOST_LANDMARKS)]
        rays = rays_from(landmarks, position)
        lengths = np.linalg.norm(rays, axis=1) + 1e-6
        inverse_depths = np.clip(landmarks["inverse_depth"] / lengths, 0, _MOST_INVERSE_DEPTH).astype(f32)
        cosines = directions(_GRID_ROWS).reshape(3, -1).T @ (rays / lengths[:, None]).T.astype(f32)
        weights = 1 / (f32(0.3) + np.square((1 - cosines) * f32(2 / _REACH_RAD**2)))
        self._inverse_depths = (weights @ inverse_depths / weights.sum(1)).reshape(_GRID_ROWS, -1)
        self._offset = (position - centre).astype(f32)

    def image(self, image: Array) -> Array:
        """Of any equirectangular float32 image."""
        return _relocated(np.ascontiguousarray(image), self._inverse_depths, self._offset)

    def maps(self, maps: Maps) -> Maps:
        detail = None if maps.detail is None else self.image(maps.detail)
        return Maps(self.image(maps.occurrences), self.image(maps.exposure), detail)


def fill_in(maps: Maps, source: Maps, most_exposure: float = math.inf) -> None:
    """Give the places that `maps` have not seen what `source` saw there. Its edges weigh up to `most_exposure`."""
    is_unseen = (maps.exposure < LEAST_EXPOSURE) & (source.exposure >= LEAST_EXPOSURE)
    if not is_unseen.any():
        return
    shares = (is_unseen * np.minimum(most_exposure / np.maximum(source.exposure, LEAST_EXPOSURE), 1)).astype(f32)
    maps.exposure[:] += shares * source.exposure
    maps.occurrences[:] += shares.repeat(NODE, 0).repeat(NODE, 1) * source.occurrences
    if maps.detail is not None:
        # Layers that are upsampled by different factors still cover the same sphere.
        maps.detail[:] += resized(shares, len(maps.detail)) * resized(source.finest, len(maps.detail))


@kernel
def _relocated(image: Array, inverse_depths: Array, offset: Array) -> Array:
    """out(d) = image(d + inverse_depth(d) offset), for each texel's direction d. Both images are equirectangular."""
    height, width = image.shape
    out = np.empty((height, width), f32)
    sines = np.empty(width, f32)
    cosines = np.empty(width, f32)
    for column in range(width):
        longitude = (column + 0.5 - width / 2) * math.pi / height
        sines[column] = math.sin(longitude)
        cosines[column] = math.cos(longitude)
    zoom = f32(len(inverse_depths) / height)
    us = np.empty(width, f32)
    vs = np.empty(width, f32)
    for row in range(height):
        latitude = (row + 0.5 - height / 2) * math.pi / height
        ring = f32(math.cos(latitude))
        down = f32(math.sin(latitude))
        for column in range(width):
            us[column] = bilinear(inverse_depths, f32(column + 0.5) * zoom - f32(0.5), f32(row + 0.5) * zoom - f32(0.5))
        for column in range(width):
            inverse_depth = us[column]
            x = ring * sines[column] + inverse_depth * offset[0]
            y = down + inverse_depth * offset[1]
            z = ring * cosines[column] + inverse_depth * offset[2]
            us[column], vs[column] = to_map(x, y, z, width)
        for column in range(width):
            out[row, column] = bilinear(image, us[column], vs[column])
    return out
