"""Aligns a stretch of events to the picture that they give, by the cost that the picture is fitted with.

Fitting and aligning take turns, from a blurred picture to a sharp one. The knots' rotations take up what moves the
whole view, and the meshes take up the parallax that the depths have left.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from ..mapping.mapper import NODE
from ..numeric.compiled import Array, f32
from ..numeric.records import copied
from ..photometry.canvas import Stretch
from ..photometry.fit import Fit
from ..photometry.gaze import MESH_COLUMNS, MESH_ROWS, Gaze, Mesher
from ..photometry.grey_map import GreyMap
from ..photometry.pairs import Pairs
from ..photometry.processors import Placed, Processor
from ..photometry.window import Window
from ..sensing.packet import RAY, WEIGHT


class _Pass(NamedTuple):
    blur_texels: float
    reach_nodes: float
    """How far over the mesh a pair counts. With 0, the pass turns the knots instead."""


# The knots come first. They correct the poses, and a mesh could take up part of their turn.
_PASSES = _Pass(2, 0), *[_Pass(1, 0)] * 4, _Pass(2.5, 2.5), _Pass(1.5, 1.5), *[_Pass(1, 1)] * 2
# The picture takes this many steps before the first pass.
_FIRST_STEPS = 5
# It takes this many before each later one.
_LATER_STEPS = 2
# A pair counts for the knots within about this many of its own.
_REACH_KNOTS = 4.0
# It counts for the meshes within about this many of its own.
_REACH_MESHES = 1.2
# A place with this share of the usual information moves half as far as its pairs ask.
_DAMPING = 0.05
# A picture that is still blurred explains little of each step. Below this share, that no longer shortens the turns.
_LEAST_EXPLAINED = 0.45
# Where the picture explains less than this share of what it usually does, something moves, and is trusted less.
_MOVER_SHARE = 0.6
_UPPER = np.triu_indices(3)


def registered(processor: Processor, known: GreyMap, stretch: Stretch, mesher: Mesher) -> Gaze:
    """The stretch's gaze, aligned. `known` is the picture of the stretches before."""
    gaze = stretch.gaze
    fit = Fit(processor, known, stretch.travel, stretch.share, NODE * len(stretch.travel))
    pairs = stretch.pairs(processor)
    by_knot, by_node = _bins(processor, pairs, gaze)
    texel = math.pi / fit.window.height
    for number, (blur, reach) in enumerate(_PASSES):
        placed = processor.place(pairs, gaze, fit.window)
        fit.solve(placed, (_LATER_STEPS if number else _FIRST_STEPS,))
        if reach:
            turns = _turns(processor, fit, placed, blur, by_node, (_REACH_MESHES, reach, reach))
            gaze = _with_meshes_turned(gaze, turns * texel, mesher.rays)
        else:
            gaze = _with_knots_turned(gaze, _turns(processor, fit, placed, blur, by_knot, (_REACH_KNOTS,)) * texel)
    return _without_movers(processor, fit, processor.place(pairs, gaze, fit.window), by_node, gaze)


class _Bins(NamedTuple):
    processor: Processor
    indices: Array
    """For each pair."""
    shape: tuple[int, ...]

    def sums(self, values: Array, reach: tuple[float, ...]) -> Array:
        """Of the pairs in and round each bin, on the host."""
        sums = self.processor.xp.bincount(self.indices, values, math.prod(self.shape))
        return gaussian_filter(self.processor.to_host(sums).reshape(self.shape), reach, mode="constant")


def _bins(processor: Processor, pairs: Pairs, gaze: Gaze) -> tuple[_Bins, _Bins]:
    """By the nearest knot, and by the nearest node of the nearest mesh."""
    xp = processor.xp
    knots = xp.rint((pairs.moments[:, 0] + pairs.moments[:, 1]) / 2).astype(np.intp)
    rows = np.rint(np.linspace(0, MESH_ROWS - 1, len(pairs.rays) // pairs.width)).astype(np.intp)
    columns = np.rint(np.linspace(0, MESH_COLUMNS - 1, pairs.width)).astype(np.intp)
    nodes = xp.asarray((rows[:, None] * MESH_COLUMNS + columns).ravel())[pairs.pixels]
    nodes += xp.asarray(np.rint(gaze.mesh_places()).astype(np.intp))[knots] * (MESH_ROWS * MESH_COLUMNS)
    return _Bins(processor, knots, gaze.knots.shape), _Bins(processor, nodes, gaze.meshes.shape[:3])


def _turns(processor: Processor, fit: Fit, placed: Placed, blur: float, bins: _Bins, reach: tuple[float, ...]) -> Array:
    """One step of Gauss and Newton for each bin: the turn about the map's axes, in texels."""
    xp = processor.xp
    # Only the slopes are blurred. Residuals of a blurred picture would pull every pair along its own path.
    picture = fit.spectrum.blurred(fit.brightness, blur)
    residuals, weights = fit.residuals(placed, fit.brightness)
    weights *= placed.weights
    slopes = [processor.gather(image, placed.ends, -1.0) for image in _slopes(xp, picture, fit.window)]
    # Events fall in proportion to the gradient, so the expected Hessian is J'J over the step that is explained.
    information = weights / xp.clip(xp.abs(placed.steps - residuals), f32(_LEAST_EXPLAINED), f32(1))
    residuals *= weights
    pull = np.stack([bins.sums(residuals * slope, reach) for slope in slopes], -1)
    hessian = np.empty((*bins.shape, 3, 3))
    for row, column in zip(*_UPPER, strict=True):
        hessian[..., row, column] = hessian[..., column, row] = bins.sums(
            information * slopes[row] * slopes[column], reach
        )
    hessian += np.eye(3) * (_DAMPING * np.trace(hessian, axis1=-2, axis2=-1).mean() / 3 + 1e-6)
    turns = np.linalg.solve(hessian, pull[..., None])[..., 0]
    # The picture says nothing about what lies beyond its blur.
    return turns / np.maximum(np.linalg.norm(turns, axis=-1, keepdims=True) / blur, 1)


def _slopes(xp: Any, picture: Array, window: Window) -> list[Array]:
    """How the picture under a ray changes as that turns about each of the map's axes."""
    latitudes, longitudes = window.angles()
    sines = xp.asarray(np.sin(longitudes))
    cosines = xp.asarray(np.cos(longitudes))
    east, south = ((xp.roll(picture, -1, axis) - xp.roll(picture, 1, axis)) / 2 for axis in (1, 0))
    tilted = east * xp.asarray(np.sin(latitudes)) / window.rings(xp)
    return [-tilted * sines - south * cosines, east, south * sines - tilted * cosines]


def _with_knots_turned(gaze: Gaze, turns: Array) -> Gaze:
    knots = copied(gaze.knots)
    knots["rotation"] = Rotation.from_rotvec(turns).as_matrix() @ knots["rotation"]
    return gaze._replace(knots=knots)


def _with_meshes_turned(gaze: Gaze, turns: Array, rays: Array) -> Gaze:
    meshes = gaze.meshes.copy()
    own = turns @ gaze.knots["rotation"][gaze.mesh_knots, None]
    meshes[..., RAY] += np.cross(own, rays + meshes[..., RAY])
    return gaze._replace(meshes=meshes)


def _without_movers(processor: Processor, fit: Fit, placed: Placed, by_node: _Bins, gaze: Gaze) -> Gaze:
    steps = placed.steps * placed.weights
    reach = 1, 0.7, 0.7
    explained = by_node.sums(steps * processor.gather(fit.brightness, placed.ends, -1.0), reach)
    wanted = by_node.sums(steps * placed.steps, reach)
    usual = _MOVER_SHARE * explained.sum() / (wanted.sum() + 1e-6)
    meshes = gaze.meshes.copy()
    meshes[..., WEIGHT] *= np.clip((explained + 1e-6) / (usual * wanted + 1e-6), 0, 1) ** 2
    return gaze._replace(meshes=meshes)
