"""Keeps all events of a share of the pixels. Leaving out some of one pixel's would break its pairs."""

import numpy as np

from ..numeric.compiled import Array, i64, kernel, u32, u64
from ..sensing.timeline import POLARITY_BITS

# Multiplying by this scatters the pixels' indices, so that the chosen ones form no pattern.
_SCRAMBLER = 2654435769
# Events are taken this many at a time, so that the scrambling lies in a loop which vectorises.
_BLOCK = 1024


class Sample:
    """Events as the timeline has them. Arrays that `head` has given are never written to again by this one."""

    def __init__(self, room: int, share: float, spare: "Sample | None" = None) -> None:
        """It may take over the memory of a `spare` one that nobody reads. Fresh memory is slow to write."""
        self.share = share
        self.count = 0
        spare = spare if spare and len(spare._t) == room else None
        self._t: Array = spare._t if spare else np.empty(room, np.int64)
        self._pixel: Array = spare._pixel if spare else np.empty(room, np.uint32)

    def add(self, t: Array, pixel: Array) -> None:
        """There must be room for all of them."""
        assert self.count + len(t) <= len(self._t)
        if self.share < 1:
            self.count = _select(t, pixel, self.share, self._t, self._pixel, self.count)
            return
        room = slice(self.count, self.count + len(t))
        self._t[room] = t
        self._pixel[room] = pixel
        self.count = room.stop

    def count_until(self, t: int) -> int:
        return int(np.searchsorted(self._t[: self.count], t, "right"))

    def head(self, count: int) -> tuple[Array, Array]:
        return self._t[:count], self._pixel[:count]

    def drop(self, begin: int, end: int) -> None:
        """Those between two indices, which must lie after any `head`."""
        for values in (self._t, self._pixel):
            values[begin : begin + self.count - end] = values[end : self.count]
        self.count -= end - begin

    def thinned(self, factor: float) -> "Sample":
        sample = Sample(len(self._t), self.share * factor)
        sample.add(*self.head(self.count))
        return sample


@kernel
def _select(t: Array, pixel: Array, share: float, out_t: Array, out_pixel: Array, count: int) -> int:
    """A smaller share's pixels are among a larger one's. Returns the new count."""
    limit = u32(share * (2.0**32 - 1))
    is_chosen = np.empty(_BLOCK, np.uint32)
    chosen = np.empty(_BLOCK, np.uint32)
    for first in range(0, len(t), _BLOCK):
        times = t[first : first + _BLOCK]
        pixels = pixel[first : first + _BLOCK]
        for j in range(len(pixels)):
            mixed = u32(u32(pixels[j] >> u32(POLARITY_BITS)) * u32(_SCRAMBLER))
            is_chosen[j] = u32(u32(mixed ^ mixed >> u32(15)) * u32(_SCRAMBLER)) <= limit
        found = u64(0)
        for j in range(len(pixels)):
            chosen[found] = j
            found += u64(is_chosen[j])
        into_t = out_t[count:]
        into_pixel = out_pixel[count:]
        for k in range(found):
            into_t[k] = times[chosen[k]]
            into_pixel[k] = pixels[chosen[k]]
        count += i64(found)
    return count
