"""Maps at another size, or seen from a turned frame."""

import functools
import math

import numpy as np

from ..numeric.compiled import Array, f32
from ..numeric.geometry import project, sample
from .mapper import Maps


def directions(height: int) -> Array:
    """Of the texels of an equirectangular map, as 3 x height x width."""
    longitudes, latitudes = ((np.arange(count) + 0.5 - count / 2) * math.pi / height for count in (2 * height, height))
    ring = np.cos(latitudes)[:, None]
    down = np.sin(latitudes)[:, None]
    return np.stack([ring * np.sin(longitudes), down + 0 * longitudes, ring * np.cos(longitudes)]).astype(f32)


def resized(image: Array, height: int) -> Array:
    """An equirectangular image at another height, by its nearest texels. At its own height it is not copied."""
    if len(image) == height:
        return image
    nearest = ((np.arange(2 * height) + 0.5) * len(image) / height).astype(int)
    return image[np.ix_(nearest[:height], nearest)]


def turned_maps(maps: Maps, rotation: Array) -> Maps:
    """The same maps in the frame that `rotation` leads to."""
    key = tuple(np.round(rotation, 4).ravel())

    def moved(layer: Array) -> Array:
        return sample(layer, _sources(len(layer), key)).reshape(layer.shape)

    return Maps(moved(maps.occurrences), moved(maps.exposure), None if maps.detail is None else moved(maps.detail))


@functools.lru_cache(maxsize=3)
def _sources(height: int, rotation: tuple[float, ...]) -> Array:
    """Where each texel comes from."""
    return project(directions(height).reshape(3, -1), np.reshape(rotation, (3, 3)).T.copy(), 2 * height)
