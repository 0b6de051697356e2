"""The brightness as a picture of 8 bits, on either processor."""

from typing import Any, NamedTuple

import numpy as np

from ..mapping.mapper import NODE
from ..numeric.compiled import Array, f32
from .grey_map import SEEN_TEXELS, GreyMap
from .processors import Processor
from .window import Window

# What was not seen is chequered in these greys, with squares of this many pixels.
_UNSEEN = 118, 138
_CHEQUER = 8
# The tone curve bends at this many standard deviations, which keeps detail in lamps and shadows.
_KNEE = 3.0
# This many thresholds are added to that, so that a blank wall's noise is not stretched over all the greys.
_LEAST_KNEE = 0.5
# A pixel averages the light over its area. This is about the variance of that blur, in pixels squared.
_PIXEL_BLUR = 0.3
# Undoing it changes the brightness by at most this many thresholds, or a strong edge would get a bright rim.
_MOST_SHARPENING = 0.25


class GreyPicture(NamedTuple):
    levels: Array
    """Equirectangular, and chequered where nothing was seen."""
    is_seen: Array


def render_grey(grey: GreyMap, processor: Processor | None = None) -> GreyPicture:
    processor = processor or Processor()
    xp = processor.xp
    height, width = grey.brightness.shape
    is_odd = np.arange(width) // _CHEQUER % 2
    levels = np.array(_UNSEEN, np.uint8)[np.stack([is_odd, 1 - is_odd])][is_odd[:height]]
    is_seen = np.zeros(levels.shape, bool)
    if not (grey.travel > SEEN_TEXELS).any():
        return GreyPicture(levels, is_seen)
    window = Window.round(grey.travel > SEEN_TEXELS, height)
    is_shown = window.cut(xp, grey.travel) > SEEN_TEXELS
    brightness = _sharpened(xp, window.cut(xp, grey.brightness), height / (NODE * len(grey.travel)))
    count = is_shown.sum() + f32(1e-6)
    brightness -= ((brightness * is_shown).sum() / count).astype(f32)
    squares = brightness * brightness
    squares *= is_shown
    brightness /= (_KNEE * xp.sqrt(squares.sum() / count) + _LEAST_KNEE).astype(f32)
    xp.tanh(brightness, out=brightness)
    brightness *= f32(127.5)
    brightness += f32(128)
    is_seen[window.texels] = shown = processor.to_host(is_shown)
    levels[window.texels] = np.where(shown, processor.to_host(brightness.astype(np.uint8)), levels[window.texels])
    return GreyPicture(levels, is_seen)


def _sharpened(xp: Any, image: Array, zoom: float) -> Array:
    """Undo the blur of the sensor's pixels, to first order. Each is `zoom` texels wide."""
    reach = round(zoom)
    change = image * f32(4)
    for shift in (-reach, reach):
        for axis in (0, 1):
            change -= xp.roll(image, shift, axis)
    change *= f32(_PIXEL_BLUR / 2 * (zoom / reach) ** 2)
    xp.clip(change, f32(-_MOST_SHARPENING), f32(_MOST_SHARPENING), out=change)
    change += image
    return change
