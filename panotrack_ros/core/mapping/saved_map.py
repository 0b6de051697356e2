"""The arrays of a saved map, and the checks that they pass before any kernel sees them."""

from collections.abc import Mapping

import numpy as np

from ...errors import InputError
from ..compiled import Array
from ..limits import MAX_PANORAMA_WIDTH
from .mapper import NODE, Maps

FORMAT_VERSION = 2
"""2 added the grey levels. A map of format 1 opens without them."""
_SMALLEST_HEIGHT, _LARGEST_COUNT = 16, 1e15


def to_arrays(maps: Maps) -> dict[str, Array]:
    layers = {name: array for name, array in maps._asdict().items() if array is not None}
    if maps.rises is not None:  # three digits are far more than their noise leaves, and they do not compress
        layers["rises"] = maps.rises.clip(-6e4, 6e4).astype(np.float16)
    return {"format_version": np.array(FORMAT_VERSION)} | layers


def from_arrays(arrays: Mapping[str, Array]) -> Maps:
    version = np.asarray(arrays.get("format_version", ""))
    if version.shape or version.dtype.kind not in "iu" or version < 1:
        raise _damaged("it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"the map has format version {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade panotrack_ros"
        )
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
        raise _damaged("the sizes of its layers do not agree")
    if version == 1 or ("rises" not in arrays and "paths" not in arrays):
        return maps
    rises, paths = (
        _planes(arrays, "rises", (2, *maps.occurrences.shape)),
        _planes(arrays, "paths", (3, *maps.exposure.shape)),
    )
    return maps._replace(rises=rises, paths=paths)


def _planes(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    planes = np.asarray(arrays.get(name, ()))
    if planes.shape != shape or planes.dtype.kind != "f":
        raise _damaged(f"'{name}' is missing or has the wrong shape")
    planes = np.ascontiguousarray(planes, np.float32)
    if not np.abs(planes).max() < _LARGEST_COUNT:
        raise _damaged(f"'{name}' holds NaN or impossible counts")
    return planes


def _layer(arrays: Mapping[str, Array], name: str) -> Array:
    layer = np.asarray(arrays.get(name, ()))
    if layer.ndim != 2 or layer.dtype.kind != "f" or not 0 < layer.shape[1] == 2 * layer.shape[0] <= MAX_PANORAMA_WIDTH:
        raise _damaged(f"'{name}' is missing or has the wrong shape")
    if not 0 <= layer.min() <= layer.max() < _LARGEST_COUNT:
        raise _damaged(f"'{name}' holds NaN or impossible counts")
    return np.ascontiguousarray(layer, np.float32)


def _damaged(reason: str) -> InputError:
    return InputError(f"the map is damaged: {reason}; use a map.npz that panotrack wrote")
