"""A panorama's layers as the arrays of a saved map, and the checks that they pass before any kernel sees them."""

from collections.abc import Mapping

import numpy as np

from ...errors import InputError
from ..limits import MAX_PANORAMA_WIDTH
from ..numeric.compiled import Array
from .mapper import NODE, Maps

# A smaller map has no room for the search's pyramid.
_SMALLEST_HEIGHT = 16
# Sums of larger counts could overflow single precision.
_LARGEST_COUNT = 1e15


def layers_to_arrays(maps: Maps) -> dict[str, Array]:
    layers = {name: array for name, array in maps._asdict().items() if array is not None}
    if maps.rises is not None:  # three digits are far more than their noise leaves, and they do not compress
        layers["rises"] = maps.rises.clip(-6e4, 6e4).astype(np.float16)
    return layers


def layers_from(arrays: Mapping[str, Array], has_grey: bool) -> Maps:
    maps = Maps(
        _layer(arrays, "occurrences"),
        _layer(arrays, "exposure"),
        _layer(arrays, "detail") if "detail" in arrays else None,
    )
    height = len(maps.occurrences)
    if (
        height < _SMALLEST_HEIGHT
        or len(maps.exposure) * NODE != height
        or (maps.detail is not None and len(maps.detail) < height)
    ):
        raise damaged("the sizes of its layers do not agree")
    if not has_grey or ("rises" not in arrays and "paths" not in arrays):
        return maps
    rises = _planes(arrays, "rises", (2, *maps.occurrences.shape))
    paths = _planes(arrays, "paths", (3, *maps.exposure.shape))
    return maps._replace(rises=rises, paths=paths)


def _planes(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    planes = np.asarray(arrays.get(name, ()))
    if planes.shape != shape or planes.dtype.kind != "f":
        raise damaged(f"'{name}' is missing or has the wrong shape")
    planes = np.ascontiguousarray(planes, np.float32)
    if not np.abs(planes).max() < _LARGEST_COUNT:
        raise damaged(f"'{name}' holds NaN or impossible counts")
    return planes


def _layer(arrays: Mapping[str, Array], name: str) -> Array:
    layer = np.asarray(arrays.get(name, ()))
    if layer.ndim != 2 or layer.dtype.kind != "f" or not 0 < layer.shape[1] == 2 * layer.shape[0] <= MAX_PANORAMA_WIDTH:
        raise damaged(f"'{name}' is missing or has the wrong shape")
    if not 0 <= layer.min() <= layer.max() < _LARGEST_COUNT:
        raise damaged(f"'{name}' holds NaN or impossible counts")
    return np.ascontiguousarray(layer, np.float32)


def damaged(reason: str) -> InputError:
    return InputError(f"the map is damaged: {reason}; use a map.npz that panotrack wrote")
