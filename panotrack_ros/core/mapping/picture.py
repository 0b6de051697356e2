"""The panorama as an image: dark edges on white, and grey where the camera has not looked."""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array, f32, kernel, u64
from ..numeric.geometry import corners, project
from .mapper import PRIOR_EXPOSURE, Maps

# The grey level of a place that has not been seen.
UNVISITED = 176
# A place has been seen once the image has moved over it by this many texels.
_VISITED_EXPOSURE = 1.0
# A pixel is half dark where O / N is this.
_HALF_DARK = 0.3
# The cylinder's height is this share of its width, which reaches 46 degrees up and down.
_CYLINDER_HEIGHT = 1 / 3


class Layout(NamedTuple):
    """Which row and column of the equirectangular panorama each row and column of a picture shows."""

    rows: Array
    columns: Array
    width: int

    @staticmethod
    def of(maps: Maps, cylindrical: bool = False, crop: bool = False, height: int = 0) -> "Layout":
        """For a picture of the maps' own height, or of another."""
        height = height or len(maps.finest)
        width = 2 * height
        rows, columns = np.arange(height), np.arange(width)
        if cylindrical:
            count = round(width * _CYLINDER_HEIGHT)
            heights = (np.arange(count) + 0.5 - count / 2) * 2 * math.pi / width
            rows = ((np.arctan(heights) / math.pi + 0.5) * height).astype(np.int64)
        if crop and (visited := maps.exposure > _VISITED_EXPOSURE / 2).any():
            shown = np.flatnonzero(np.asarray(visited.any(1))[rows * len(visited) // height])
            rows = rows[shown[0] : shown[-1] + 1] if len(shown) else rows
            first, count = shown_span(np.asarray(visited.any(0))[columns * len(visited) // height])
            columns = (first + np.arange(count)) % width
        return Layout(rows, columns, width)

    def pixels(self, rays: Array, rotation: Array) -> tuple[Array, Array]:
        """Rows and columns of those camera rays that are in the picture."""
        u, v = np.rint(project(np.ascontiguousarray(rays), rotation, self.width)).astype(int)
        columns = (u - self.columns[0]) % self.width
        inside = (self.rows[0] <= v) & (v <= self.rows[-1]) & (columns < len(self.columns))
        return np.searchsorted(self.rows, v[inside]), columns[inside]


def shown_span(is_shown: Array) -> tuple[int, int]:
    """The first column and the number of columns, once the widest hidden stretch is cut out, wherever that lies."""
    shown = np.flatnonzero(is_shown)
    gaps = np.diff(shown, prepend=shown[-1] - len(is_shown))
    return int(shown[gaps.argmax()]), int(len(is_shown) + 1 - gaps.max())


def render(maps: Maps, layout: Layout | None = None) -> Array:
    layout = layout or Layout.of(maps)
    image = np.empty((len(layout.rows), len(layout.columns)), np.uint8)
    _render(maps.finest, maps.exposure, layout.rows, layout.columns, image)
    return image


def overlay(image: Array, layout: Layout, rotation: Array, rays: Array, outline: Array, quality: float) -> Array:
    """Add the latest events in blue and the camera's outline, from red when lost to green at full quality."""
    colour = np.repeat(image[..., None], 3, axis=2)
    colour[layout.pixels(rays, rotation)] = (0, 90, 255)
    shares = np.linspace(0, 1, layout.width // 16, dtype=f32)
    border = outline[..., None] * (1 - shares) + np.roll(outline, -1, axis=1)[..., None] * shares
    rows, columns = layout.pixels(border.reshape(3, -1), rotation)
    tint = (min(510 * (1 - quality), 255), min(400 * quality, 200), 0)
    for down, right in np.ndindex(*(1 + layout.width // 1000,) * 2):
        colour[np.minimum(rows + down, len(image) - 1), np.minimum(columns + right, image.shape[1] - 1)] = tint
    return colour


@kernel
def _render(occurrences: Array, exposure: Array, rows: Array, columns: Array, image: Array) -> None:
    height, width = exposure.shape
    zoom = f32(height / len(occurrences))
    lefts = np.empty(len(columns), np.uint32)
    fractions = np.empty(len(columns), f32)
    swept = np.empty(width + 1, f32)
    for j in range(len(columns)):
        _, lefts[j], _, fractions[j], _ = corners(f32((columns[j] + 0.5) * zoom - 0.5), f32(0), width, height)
    for i in range(len(rows)):
        top, _, _, _, b = corners(f32(0), f32((rows[i] + 0.5) * zoom - 0.5), width, height)
        most = f32(0)
        for j in range(width + 1):
            k = j if j < width else 0
            swept[j] = exposure[top, k] + b * (exposure[top + 1, k] - exposure[top, k])
            most = max(most, swept[j])
        source = occurrences[rows[i]]
        target = image[i]
        for j in range(len(columns)):
            target[j] = UNVISITED
        if most < _VISITED_EXPOSURE:
            continue
        for j in range(len(columns)):
            length = swept[lefts[j]] + fractions[j] * (swept[lefts[j] + np.uint32(1)] - swept[lefts[j]])
            if length >= _VISITED_EXPOSURE:
                half = f32(_HALF_DARK) * (length + f32(PRIOR_EXPOSURE))
                target[j] = f32(255) * half / (half + source[u64(columns[j])])
