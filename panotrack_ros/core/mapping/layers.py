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
    return {name: array for name, array in maps._asdict().items() if array is not None}


def layers_from(arrays: Mapping[str, Array]) -> Maps:
    maps = Maps(
        layer(arrays, "occurrences"),
        layer(arrays, "exposure"),
        layer(arrays, "detail") if "detail" in arrays else None,
    )
    height = len(maps.occurrences)
    if (
        height < _SMALLEST_HEIGHT
        or len(maps.exposure) * NODE != height
        or (maps.detail is not None and len(maps.detail) < height)
    ):
        raise damaged("the sizes of its layers do not agree")
    return maps


def planes(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    values = np.asarray(arrays.get(name, ()))
    if values.shape != shape or values.dtype.kind != "f":
        raise damaged(f"'{name}' is missing or has the wrong shape")
    values = np.ascontiguousarray(values, np.float32)
    if not -_LARGEST_COUNT < values.min() <= values.max() < _LARGEST_COUNT:
        raise damaged(f"'{name}' holds NaN or impossible counts")
    return values


def layer(arrays: Mapping[str, Array], name: str, is_signed: bool = False) -> Array:
    """An equirectangular image of any size."""
    height = min(max((*np.shape(arrays.get(name, ())), 0)[0], 1), MAX_PANORAMA_WIDTH // 2)
    image = planes(arrays, name, (height, 2 * height))
    if not is_signed and image.min() < 0:
        raise damaged(f"'{name}' holds NaN or impossible counts")
    return image


def damaged(reason: str) -> InputError:
    return InputError(f"the map is damaged: {reason}; use a map.npz that panotrack wrote")
