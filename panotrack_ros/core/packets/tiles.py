"""The view in tiles, each with the evidence that it shows the room or something else.

The back end gathers that evidence. The front end sets the events of *foreign* tiles aside, and passes them on to the
back end alone, which so notices when the room is back.
"""

import functools
import math
from typing import Annotated

import numpy as np

from ..numeric.compiled import Array, shared, stage
from ..numeric.records import Record
from ..sensing.camera import Optics
from ..sensing.packet import RAY_X, RAY_Y, RAY_Z, WEIGHT, Header
from ..sensing.view import View

# This many tiles span the view's diagonal, so that a tile holds a few landmarks.
SIDE = 11
# A tile is foreign at this evidence and below, which takes two event images.
FOREIGN = -1.5


class Tiles(Record):
    scale: float
    """Tiles for each unit of the stereographic plane."""
    has_foreign: bool
    evidence: Annotated[Array, (SIDE * SIDE,)]
    """The images that spoke for the room, less those that spoke against it."""


def tile_scale(optics: Optics) -> float:
    return SIDE / 2 / math.tan(optics.radius / 2)


def set_evidence(tiles: Tiles, evidence: Array) -> None:
    tiles.evidence = evidence
    tiles.has_foreign = bool(evidence.min() <= FOREIGN)


def count_around(is_chosen: Array) -> Array:
    """For each entry of a boolean image, how many of the nine at and around it are chosen."""
    padded = np.pad(is_chosen, 1).astype(np.uint8)
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return np.asarray(rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:])


def tiles_of(rays: Array, optics: Optics) -> Array:
    """The tile's number for each of the rays (3, n)."""
    columns, rows = (SIDE / 2 + rays[:2] * tile_scale(optics) / np.maximum(1 + rays[2], 0.01)).clip(0, SIDE - 1)
    return np.asarray(rows.astype(int) * SIDE + columns.astype(int))


@functools.lru_cache(maxsize=4)
def tiles_of_cells(view: View, optics: Optics) -> Array:
    return tiles_of(view.rays, optics)


@stage
def set_foreign_aside(tiles: Tiles, header: Header, events: Array) -> None:
    """Move the events of foreign tiles behind the packet's own, and take their weight away."""
    own = 0
    for i in range(header.count):
        if tiles.evidence[tile_of(tiles, events[RAY_X, i], events[RAY_Y, i], events[RAY_Z, i])] <= FOREIGN:
            events[WEIGHT, i] = 0
            continue
        for row in range(len(events)):
            events[row, own], events[row, i] = events[row, i], events[row, own]
        own += 1
    # Noise is as dense in both parts, and the rest is signal.
    foreign = header.count - own
    header.signal = max(header.signal - foreign, header.signal * (own / max(header.count, 1)) ** 2)
    header.count = own
    header.foreign = foreign


@shared
def tile_of(tiles: Tiles, x: float, y: float, z: float) -> int:
    zoom = tiles.scale / max(1 + z, 0.01)
    return _index(y * zoom) * SIDE + _index(x * zoom)


@shared
def _index(offset: float) -> int:
    return min(max(int(SIDE / 2 + offset), 0), SIDE - 1)
