"""The user's mask: an image of the sensor's size, in which black is ignored."""

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..numeric.compiled import Array

# Levels up to this share of the brightest count as black, since JPEG and soft brushes leave it a little grey.
_BLACK = 0.1
# A mask must leave this many pixels, which is about one landmark's patch.
_FEWEST_PIXELS = 256


def checked_mask(image: ArrayLike, width: int, height: int) -> Array:
    """Returns whether each pixel is used. The image is boolean, grey or in colour, and its alpha is not looked at."""
    levels = np.asarray(image)
    if levels.dtype.kind not in "biuf" or levels.ndim not in (2, 3) or not levels.size:
        raise InputError("the mask must be an image, such as np.asarray(PIL.Image.open('mask.png'))")
    if levels.ndim == 3:
        levels = levels[..., :3].max(2) if levels.shape[2] > 2 else levels[..., 0]
    if levels.shape != (height, width):
        raise InputError(
            f"the mask is {levels.shape[1]}x{levels.shape[0]} pixels, and the sensor {width}x{height}; "
            "draw it at the sensor's size"
        )
    if not np.isfinite(levels).all():
        raise InputError("the mask holds NaN or infinity; give 0 for the pixels to ignore, and 1 for the others")
    is_used = levels > _BLACK * max(float(levels.max()), 0.0)
    if is_used.sum() < _FEWEST_PIXELS:
        raise InputError("the mask is black nearly everywhere; black is ignored, so paint white what is to be used")
    return np.asarray(is_used)


def mask_weights(is_used: Array, reach: int) -> Array:
    """Weights that fade towards a large masked area over `reach` pixels. A lone pixel spares its neighbours."""
    side = 2 * reach + 1
    sums = np.pad(np.pad(is_used, reach, "edge"), (1, 0)).cumsum(0).cumsum(1)
    share = (sums[side:, side:] - sums[:-side, side:] - sums[side:, :-side] + sums[:-side, :-side]) / side**2
    # Beside a straight rim, half of the surroundings are used. A finer pattern keeps its weight relative to its best.
    ramp = np.clip(2 * share / share.max() - 1, 0.05, 1)
    return np.asarray(is_used * ramp * ramp * (3 - 2 * ramp), np.float32)
