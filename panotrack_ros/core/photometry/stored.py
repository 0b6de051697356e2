"""The grey levels as arrays of a saved map, and those of formats 2 and 3 turned into today's."""

from collections.abc import Mapping

import numpy as np

from ..mapping.layers import damaged, layer, planes
from ..mapping.mapper import Maps
from ..numeric.compiled import Array, f32
from .fit import conjugate_gradients, shading
from .grey_map import GreyMap
from .window import Membrane, Spectrum, Window

# No scene spans as many thresholds, and half precision ends soon after.
_BRIGHTEST = 6e4
# A gradient that an old map did not measure has the weight of this much travel, plus this share of the travel there.
_PRIOR_TEXELS = 3.0
_PRIOR_SHARE = 0.08
_MIGRATION_STEPS = 8


def grey_to_arrays(grey: GreyMap) -> dict[str, Array]:
    """Three digits are more than the noise leaves."""
    brightness = np.zeros(grey.brightness.shape, np.float16)
    if grey.travel.any():  # converting is slow, and most of a sphere is seldom seen
        seen = Window.round(grey.travel > 0, len(brightness)).texels
        brightness[seen] = grey.brightness[seen].clip(-_BRIGHTEST, _BRIGHTEST)
    return {"brightness": brightness, "travel": grey.travel.copy()}


def grey_from(arrays: Mapping[str, Array], maps: Maps, version: int) -> GreyMap:
    if version >= 4:
        grey = GreyMap(layer(arrays, "brightness", is_signed=True), layer(arrays, "travel"))
        if grey.travel.shape != maps.exposure.shape:
            raise damaged("the sizes of its layers do not agree")
        return GreyMap(grey.brightness.clip(-_BRIGHTEST, _BRIGHTEST), grey.travel).at_height(len(maps.finest))
    if version == 1 or not {"rises", "paths"} & arrays.keys():
        return GreyMap.empty(maps)
    rises = planes(arrays, "rises", (2, *maps.occurrences.shape))
    paths = planes(arrays, "paths", (3, *maps.exposure.shape))
    return _integrated(rises, paths).at_height(len(maps.finest))


def _integrated(rises: Array, paths: Array) -> GreyMap:
    """The `rises` are the 2x2 matrix of the `paths` times the brightness's gradient, eastwards and southwards."""
    height = rises.shape[1]
    travel = (paths[0] + paths[2]).clip(0)
    brightness = np.zeros(rises.shape[1:], f32)
    if not travel.any():
        return GreyMap(brightness, travel)
    window = Window.round(travel > 0, height)
    prior = f32(_PRIOR_TEXELS) + f32(_PRIOR_SHARE) * travel
    ee, es, ss = paths[0] + prior, paths[1], paths[2] + prior
    inverse = np.stack([ss, -es, ee]) / np.maximum(ee * ss - es * es, prior * prior)
    by_east, by_both, by_south = (window.cut(np, plane) for plane in inverse)
    rise_east, rise_south = (window.cut(np, plane) for plane in rises)
    east = (by_east * rise_east + by_both * rise_south).clip(-_BRIGHTEST, _BRIGHTEST)
    south = (by_both * rise_east + by_south * rise_south).clip(-_BRIGHTEST, _BRIGHTEST)
    rings = window.rings(np)
    membrane = Membrane(np, np.ones_like(east), 2 * shading(height))
    between = (east + np.roll(east, 1, 1)) * (rings / 2), (south[1:] + south[:-1]) / 2
    forces = membrane.gathered(*between, np.zeros_like(east))
    spectrum = Spectrum(np, window.shape)
    response = 1 / (spectrum.laplacian + 2 * shading(height))
    brightness[window.texels] = conjugate_gradients(
        np, membrane.forces, lambda image: spectrum.filtered(image, response), forces, _MIGRATION_STEPS
    )
    return GreyMap(brightness.clip(-_BRIGHTEST, _BRIGHTEST), travel)
