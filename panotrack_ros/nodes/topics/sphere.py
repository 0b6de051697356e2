"""The grey panorama as points on a sphere, for RViz's 3D view.

A textured marker would be sharper, but RViz adds a texture layer for each message, and never frees a deleted one's.
"""

import functools
import math

import numpy as np
from PIL import Image

from ...core.mapping.resampling import directions
from ...core.numeric.compiled import Array, f32
from ...core.numeric.geometry import BODY_FROM_OPTICAL
from ...io.messages.ros_messages import POINT

# config/panotrack.rviz sizes its points to match these.
RADIUS = 5.0
ROWS = 400


def sphere_points(grey: Array, is_seen: Array) -> Array:
    """What has been seen, in the fixed frame. `is_seen` is a mask of any size."""
    size = 2 * ROWS, ROWS
    texels, positions = _lattice()
    levels = np.asarray(Image.fromarray(grey).resize(size, Image.Resampling.BOX)).ravel()[texels]
    # Whole points only, or the chequers of what was not seen would fringe the rest.
    shown = (
        np.asarray(Image.fromarray(is_seen * np.uint8(255)).resize(size, Image.Resampling.BILINEAR)).ravel()[texels]
        > 230
    )
    points = np.empty(shown.sum(), POINT)
    points["position"] = positions[shown]
    points["rgb"] = levels[shown] * np.uint32(0x010101)
    return points


@functools.cache
def _lattice() -> tuple[Array, Array]:
    """Texels that lie about equally far apart, and their places."""
    counts = (math.ceil(2 * ROWS * math.sin((row + 0.5) * math.pi / ROWS)) for row in range(ROWS))
    texels = np.concatenate([2 * ROWS * row + np.arange(count) * 2 * ROWS // count for row, count in enumerate(counts)])
    return texels, (RADIUS * BODY_FROM_OPTICAL @ directions(ROWS).reshape(3, -1)[:, texels]).T.astype(f32)
