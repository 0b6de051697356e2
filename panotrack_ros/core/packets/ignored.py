"""Which pixels were left out for much of a run, so that a user can see them and give them as a mask next time."""

from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array
from ..sensing.camera import Optics
from ..sensing.packet import RAY
from .packetiser import Packetiser
from .screen import finds_clutter
from .tiles import FOREIGN, count_around, tiles_of

# The ignored pixels are counted once in this time, since that goes over the whole sensor.
_PERIOD_US = 250_000
# What belongs to the vehicle is ignored for at least this share of a run. A passer-by is not.
_LASTING_SHARE = 0.3
_FEWEST_LOOKS = 2


class Ignored(NamedTuple):
    """Two boolean images of the sensor."""

    given: Array
    learnt: Array

    @property
    def mask(self) -> Array:
        """Black where a pixel is ignored for either reason."""
        return np.where(self.given | self.learnt, 0, 255).astype(np.uint8)


class IgnoredLog:
    def __init__(self, optics: Optics) -> None:
        self._optics = optics
        self._counts = np.zeros(len(optics.pixels), np.uint32)
        self._tiles: Array | None = None
        self._looks = 0
        self._due_at = 0

    def look(self, packetiser: Packetiser, now: int) -> None:
        if now < self._due_at:
            return
        self._due_at = now + _PERIOD_US
        self._looks += 1
        if not (packetiser.tiles.has_foreign or finds_clutter(packetiser.screen.state)):
            return
        if self._tiles is None:
            self._tiles = tiles_of(self._optics.pixels[:, RAY].T, self._optics).astype(np.uint8)
        self._counts += packetiser.screen.restless(now) | (packetiser.tiles.evidence <= FOREIGN)[self._tiles]

    def summary(self) -> Ignored:
        shape = self._optics.camera.height, self._optics.camera.width
        given = np.zeros(shape, bool) if self._optics.mask is None else ~self._optics.mask
        is_lasting = self._counts.reshape(shape) >= max(_LASTING_SHARE * self._looks, _FEWEST_LOOKS)
        # A blade spares a pixel here and there by chance, and the mask should have no such holes.
        is_surrounded = count_around(is_lasting) >= 4
        return Ignored(given, (is_lasting | is_surrounded) & ~given)
