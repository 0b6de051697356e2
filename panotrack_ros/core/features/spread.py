"""How much of the view a group of landmarks stands for.

An object is compact and the room is not, whichever has more edges.
"""

import numpy as np

from ..numeric.compiled import Array

# A tile holds up to about eight landmarks, and a view has some forty tiles.
_TILE_CELLS = 32
_TILES_IN_ROW = 64


def _tiles_of(places: Array) -> Array:
    """The tile's number for each row of a column and a row in an image."""
    return np.asarray((places // _TILE_CELLS).astype(int) @ (1, _TILES_IN_ROW))


def votes_of(places: Array) -> Array:
    """The landmarks in a tile share one vote."""
    tiles = _tiles_of(places)
    return np.asarray(1 / np.bincount(tiles)[tiles])


def ranks_in_tiles(places: Array) -> Array:
    """How many of the earlier places lie in the same tile."""
    tiles = _tiles_of(places)
    order = np.argsort(tiles, kind="stable")
    ranks = np.empty(len(tiles), int)
    ranks[order] = np.arange(len(tiles)) - np.searchsorted(tiles[order], tiles[order])
    return ranks


def weight_of(places: Array, votes: Array) -> float:
    """The votes, times the area over which they are spread."""
    if not votes.any():
        return 0.0
    centred = places - votes @ places / votes.sum()
    moments = (centred.T * votes) @ centred / votes.sum() + np.eye(2) * _TILE_CELLS**2 / 12
    return float(votes.sum() * np.sqrt(np.linalg.det(moments)))
