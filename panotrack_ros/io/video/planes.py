"""A picture as video encoders take it: a plane of brightness, and two of colour at half the size.

The film is nearly all grey. Drawing it in RGB and converting it would cost more than encoding it.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...core.numeric.compiled import Array

# ITU-R BT.601, in the limited range that players expect.
_YUV_FROM_RGB = np.array([[65.481, 128.553, 24.966], [-37.797, -74.203, 112], [112, -93.786, -18.214]]) / 255
_BLACK = np.array([16, 128, 128])


def yuv(rgb: ArrayLike) -> Array:
    return np.asarray(np.rint(np.asarray(rgb) @ _YUV_FROM_RGB.T + _BLACK), np.uint8)


LUMA = yuv(np.arange(256)[:, None] * np.ones(3))[:, 0]
"""For each grey level."""


class Planes:
    def __init__(self, width: int, height: int) -> None:
        self.packed = np.full((height * 3 // 2, width), _BLACK[1], np.uint8)
        """As yuv420p."""
        self.luma = self.packed[:height]
        self._chroma = self.packed[height:].reshape(2, height // 2, width // 2)

    def dot(self, x: Array, y: Array, colours: Array) -> None:
        """`colours` is one from `yuv`, or a row for each dot."""
        self.luma.put(y * self.luma.shape[1] + x, colours[..., 0])
        blocks = y // 2 * self._chroma.shape[2] + x // 2
        for plane, values in zip(self._chroma, colours.T[1:], strict=True):
            plane.put(blocks, values)

    def fill(self, rows: slice, columns: slice, level: int) -> None:
        """With a grey level. The slices need their starts and stops."""
        self.luma[rows, columns] = LUMA[level]
        self._chroma[:, rows.start // 2 : rows.stop // 2, columns.start // 2 : columns.stop // 2] = _BLACK[1]
