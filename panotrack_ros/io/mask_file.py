"""Reads a mask. What its levels mean is in `core.sensing.mask`."""

from pathlib import Path

import numpy as np
from PIL import Image

from ..core.limits import MAX_SENSOR_SIDE
from ..core.numeric.compiled import Array
from ..errors import InputError


def read_mask(path: Path) -> Array:
    """Transparent parts count as white, since a mask is often painted in black on an empty layer."""
    if not path.is_file():
        raise InputError(f"the mask {path} does not exist; check the path")
    try:
        with Image.open(path) as image:
            if max(image.size) <= MAX_SENSOR_SIDE:
                return _levels(image)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"the mask {path} is damaged or is no image ({error}); save it as a PNG") from None
    raise InputError(f"the mask {path} is {image.width}x{image.height} pixels; draw it at the sensor's size")


def _levels(image: Image.Image) -> Array:
    if image.mode.startswith(("I", "F")):  # a conversion would clip its levels
        return np.asarray(image)
    colours = np.asarray(image.convert("RGBA"))
    levels = colours[..., :3].max(2)
    is_clear = colours[..., 3] < 128
    # White paint on an empty layer marks what is to be used instead.
    is_painted_black = not levels[~is_clear].all()
    return np.where(is_clear, 255 * is_painted_black, levels).astype(np.uint8)
