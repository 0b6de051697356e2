"""The rectangle of a panorama that has been seen, and operations on images of it.

All but `Window.round` work on the arrays of NumPy and of CuPy alike. `xp` is the module that they belong to.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..mapping.picture import shown_span
from ..numeric.compiled import Array, f32

# Nearer to a pole, a ring counts as this long. Its true length would blow up the noise there.
_SHORTEST_RING = 0.2


class Window(NamedTuple):
    """In texels of an equirectangular panorama that has `height` rows. It may run over the right edge, and wrap."""

    top: int
    rows: int
    left: int
    columns: int
    height: int

    @staticmethod
    def round(is_seen: Array, height: int) -> "Window":
        """Round what a mask of any size holds, which must be something, and two of its cells more."""
        zoom = height / len(is_seen)
        first, last = np.flatnonzero(is_seen.any(1))[[0, -1]]
        top = max(math.floor((first - 2) * zoom), 0)
        bottom = min(math.ceil((last + 3) * zoom), height)
        start, count = shown_span(is_seen.max(0))
        columns = min(math.ceil((count + 4) * zoom), 2 * height)
        left = math.floor((start - 2) * zoom) % (2 * height) if columns < 2 * height else 0
        return Window(top, bottom - top, left, columns, height)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def texels(self) -> tuple[slice, Array | slice]:
        """Their index in the whole panorama."""
        right = self.left + self.columns
        width = 2 * self.height
        columns = slice(self.left, right) if right <= width else np.arange(self.left, right) % width
        return slice(self.top, self.top + self.rows), columns

    def angles(self) -> tuple[Array, Array]:
        """The latitudes of its rows, as a column, and the longitudes of its columns."""
        texel = math.pi / self.height
        latitudes = (self.top + np.arange(self.rows) + 0.5) * texel - math.pi / 2
        longitudes = (self.left + np.arange(self.columns) + 0.5) * texel - math.pi
        return latitudes.astype(f32)[:, None], longitudes.astype(f32)

    def rings(self, xp: Any) -> Array:
        """A column with the width of each row's texels, as a share of their height."""
        return xp.asarray(np.maximum(np.cos(self.angles()[0]), f32(_SHORTEST_RING)))

    def cut(self, xp: Any, image: Array) -> Array:
        """Its part of a whole panorama on the host. One of another size is interpolated."""
        if len(image) == self.height:
            return xp.array(image[self.texels], order="C")
        zoom = len(image) / self.height
        rows = ((self.top + np.arange(self.rows) + 0.5) * zoom - 0.5).clip(0, len(image) - 1.001)
        columns = (self.left + np.arange(self.columns) + 0.5) * zoom - 0.5
        first = int(rows[0])
        band = xp.asarray(image[first : int(rows[-1]) + 2])
        return _interpolated(xp, _interpolated(xp, band, columns, 1), rows - first, 0)


def _interpolated(xp: Any, image: Array, places: Array, axis: int) -> Array:
    before = np.floor(places).astype(int)
    low, high = (xp.take(image, xp.asarray(each % image.shape[axis]), axis) for each in (before, before + 1))
    high -= low
    high *= xp.asarray(np.expand_dims((places - before).astype(f32), 1 - axis))
    high += low
    return high


class Spectrum:
    """Filters images of one shape by Fourier's transform."""

    def __init__(self, xp: Any, shape: tuple[int, int]) -> None:
        self._xp = xp
        self._shape = shape
        self._padded = rows, columns = tuple(map(_quick_length, shape))
        down = (4 * np.sin(np.arange(rows) * math.pi / rows) ** 2).astype(f32)
        across = (4 * np.sin(np.arange(columns // 2 + 1) * math.pi / columns) ** 2).astype(f32)
        self.laplacian = xp.asarray(down[:, None]) + xp.asarray(across)
        """The response of the negative Laplacian, which is about the wave number squared."""

    def filtered(self, image: Array, response: Array) -> Array:
        # With any other norm, NumPy would compute in double precision, and take three times as long.
        spectrum = self._xp.fft.rfft2(image, self._padded, norm="ortho")
        spectrum *= response
        padded = self._xp.fft.irfft2(spectrum, self._padded, norm="ortho")
        return self._xp.ascontiguousarray(padded[: self._shape[0], : self._shape[1]], f32)

    def blurred(self, image: Array, sigma: float) -> Array:
        return self.filtered(image, self._xp.exp(self.laplacian * f32(-(sigma**2) / 2)))


def _quick_length(least: int) -> int:
    """The transform is several times slower where a length has a large prime factor."""
    return min(odd << (math.ceil(least / odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45))


class Membrane:
    """Springs from each texel to its eastern and southern neighbour, and to zero. The columns wrap.

    They are alike at every latitude. The sphere's own would be so stiff round a pole that the solver stalled.
    """

    def __init__(self, xp: Any, stiffness: Array, anchor: Array | np.float32) -> None:
        self._xp = xp
        self._stiffness = stiffness
        self._anchor = anchor

    def forces(self, image: Array) -> Array:
        """The gradient of its energy."""
        east = self._xp.empty_like(image)
        self._xp.subtract(image[:, 1:], image[:, :-1], out=east[:, 1:])
        east[:, 0] = image[:, 0] - image[:, -1]
        return self.gathered(east, image[1:] - image[:-1], self._anchor * image)

    def gathered(self, east: Array, south: Array, out: Array) -> Array:
        """Add to `out` the forces of springs that are stretched so. `east` and `south` are overwritten."""
        east *= self._stiffness
        out += east
        out[:, :-1] -= east[:, 1:]
        out[:, -1] -= east[:, 0]
        south *= self._stiffness[1:]
        out[1:] += south
        out[:-1] -= south
        return out
