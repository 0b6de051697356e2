"""Where in the panorama each pixel looked, at each moment of a stretch of time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..mapping.parallax import DepthGrid, warped
from ..mapping.resampling import resized
from ..numeric.compiled import Array, f32
from ..numeric.records import joined
from ..sensing.camera import Optics
from ..sensing.packet import RAY, WEIGHT
from .grey_map import Bend, values_at

MESH_ROWS = 13
MESH_COLUMNS = 17
KNOTS_FOR_A_MESH = 16
"""Parallax changes far more slowly than the rotation does."""


class Gaze(NamedTuple):
    """A pixel with the ray r looks along R (r + d). R is interpolated between knots, and d between and in meshes.

    A *moment* is a knot's index, plus the share of the way to the next.
    """

    knots: Array
    mesh_knots: Array
    """The index of the knot that each mesh belongs to."""
    meshes: Array
    """(n, MESH_ROWS, MESH_COLUMNS, 4), evenly over the sensor: d, and how far the events there are trusted."""

    @staticmethod
    def joined(parts: Sequence["Gaze"]) -> "Gaze":
        firsts = np.cumsum([0, *(len(part.knots) for part in parts[:-1])])
        return Gaze(
            joined(*(part.knots for part in parts)),
            np.concatenate([part.mesh_knots + first for part, first in zip(parts, firsts, strict=True)]),
            np.concatenate([part.meshes for part in parts]),
        )

    def mesh_places(self) -> Array:
        """For each knot: a mesh's index, plus the share of the way to the next."""
        return np.interp(np.arange(len(self.knots)), self.mesh_knots, np.arange(len(self.meshes))).astype(f32)

    def bent(self, bend: Bend, kept: Array, rays: Array) -> "Gaze":
        """`kept` is an image of the share of its weight that each place keeps. `rays` are those of the mesh's nodes."""
        rotations = self.knots["rotation"][self.mesh_knots].astype(f32)
        meshes = self.meshes.copy()
        nodes = meshes.reshape(len(meshes), -1, 4)
        directions = (rays.reshape(-1, 3) + nodes[..., RAY]) @ rotations.swapaxes(1, 2).copy()
        found = values_at(np.concatenate([bend.forward, resized(kept, len(bend.spread))[None]]), directions)
        nodes[..., RAY] += found[..., RAY] @ rotations
        nodes[..., WEIGHT] *= found[..., WEIGHT]
        return self._replace(meshes=meshes)


def mesh_knots_of(count: int) -> Array:
    """The first and the last of so many knots, and enough between them."""
    return np.append(np.arange(0, count - 1, KNOTS_FOR_A_MESH), count - 1)


class Mesher:
    """Makes meshes for one lens, whose rays they are added to."""

    def __init__(self, optics: Optics) -> None:
        self.optics = optics
        camera = optics.camera
        rows = np.linspace(0, camera.height - 1, MESH_ROWS).round().astype(int)
        columns = np.linspace(0, camera.width - 1, MESH_COLUMNS).round().astype(int)
        self._pixels = (rows[:, None] * camera.width + columns).ravel()
        self.rays = optics.pixels[self._pixels, RAY].reshape(MESH_ROWS, MESH_COLUMNS, 3)
        """Of the nodes."""

    def meshes(self, knots: Array, optics: Optics, grid: DepthGrid) -> Array:
        """One for each knot, as the events were seen through the present lens and freed of parallax."""
        events = np.ones((6, len(self._pixels)), f32)
        events[RAY] = optics.pixels[self._pixels, RAY].T
        moved = [warped(events, knot.rotation, knot.offset, grid) if grid.scale else events for knot in knots]
        meshes = np.array(moved)[:, : WEIGHT + 1].transpose(0, 2, 1).reshape(-1, MESH_ROWS, MESH_COLUMNS, 4).copy()
        meshes[..., RAY] -= self.rays
        return meshes
