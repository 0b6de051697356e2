"""Finds old landmarks again, where drift or a loss has put them far from where they are expected."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..compiled import Array, f32, kernel
from ..geometry import best_rotation
from . import patches
from .background import spread
from .frames import Frame
from .scene import Placement, Scene
from .sightings import directions_of, sightings_of

REACH = 48  # cells; about a third of the way from the axis to a corner
MOST_CANDIDATES = 20  # each costs as much as five ordinary matches
_LEAST_CORRELATION = 0.55  # as for an ordinary match; the consensus weeds out what chance adds
_TOLERANCE = 3.0  # cells that parallax and a wrong lens may leave after one rotation
_LEAST_INLIERS = 5  # two define a rotation, and a room's parallel edges give one or two more by chance
_LEAST_SPREAD = 0.7  # relative to theirs; a match in one part of the view is a look-alike, or an object that moved
_LEAST_SHARE = 0.5  # of the candidates that the rotation puts in view


class Recognised(NamedTuple):
    """Landmarks that agree on one correction of the rotation."""

    ids: Array
    sightings: Array
    correction: Array


def recognise(
    scene: Scene, frame: Frame, usable: Array, pose: Placement, ids: Array, placements: Array
) -> Recognised | None:
    moved = _search(frame.image, placements, scene.templates, ids)
    matches, _ = patches.match(frame.image, moved, scene.templates, ids)
    is_corner = np.hypot(matches[:, patches.WEAK_U], matches[:, patches.WEAK_V]) > 0
    good = np.flatnonzero((matches[:, patches.CORRELATION] > _LEAST_CORRELATION) & is_corner & is_usable(usable, moved))
    if len(good) < _LEAST_INLIERS:
        return None
    sightings = sightings_of(matches[good], moved[good], frame.optics.lens, frame.view.grid)
    seen = directions_of(sightings, scene.lens, pose.rotation)
    expected = scene.directions_from(pose.position, ids[good])
    inliers = _consensus(seen, expected, _TOLERANCE * frame.view.cell)
    if inliers.sum() < _LEAST_INLIERS:
        return None
    shifted = placements.copy()
    shifted[:, :2] += (moved - placements)[good[inliers], :2].mean(0)
    in_view = is_usable(usable, shifted)
    if inliers.sum() < _LEAST_SHARE * in_view.sum():
        return None
    expected_spread = spread(shifted[in_view, :2]) if in_view.any() else 0.0
    if spread(moved[good[inliers], :2]) < max(_LEAST_SPREAD * expected_spread, patches.SIDE):
        return None
    return Recognised(ids[good[inliers]], sightings[inliers], best_rotation(seen[inliers], expected[inliers]))


def is_usable(usable: Array, placements: Array) -> Array:
    """Which placements have their centre where `usable`, whose rim is false, is true."""
    rows = placements[:, patches.ROW].astype(int).clip(0, usable.shape[0] - 1)
    return np.asarray(usable[rows, placements[:, patches.COLUMN].astype(int).clip(0, usable.shape[1] - 1)])


def _consensus(seen: Array, expected: Array, tolerance: float) -> Array:
    """Try the rotation of every pair."""
    first, second = np.array(list(combinations(range(len(seen)), 2))).T

    def axes(rays: Array) -> Array:
        middle, across = rays[first] + rays[second], rays[first] - rays[second] + 1e-12
        basis = np.stack([middle, across, np.cross(middle, across)], 1)
        return basis / np.linalg.norm(basis, axis=2, keepdims=True)

    misfits = np.linalg.norm(axes(seen) @ seen.T - axes(expected) @ expected.T, axis=1)
    return np.asarray(misfits[np.argmax(np.maximum(1 - (misfits / tolerance) ** 2 / 2, 0).sum(1))] < tolerance)


@kernel
def _search(image: Array, placements: Array, templates: Array, ids: Array) -> Array:
    """Move each placement to its template's best place within reach, which is found at half the resolution."""
    half, moved = patches.SIDE // 2, placements.copy()
    small, region = np.empty((half, half), f32), np.empty((half + REACH, half + REACH), f32)
    coarse = np.empty(6)
    for n in range(len(ids)):
        template = templates[ids[n]]
        for i in range(half):
            for j in range(half):
                upper = template[2 * i, 2 * j] + template[2 * i, 2 * j + 1]
                small[i, j] = upper + template[2 * i + 1, 2 * j] + template[2 * i + 1, 2 * j + 1]
        for k in range(6):
            coarse[k] = placements[n, k] * (1 if k <= patches.ROW else 2)
        patches.cut_out(image, coarse, 0.0, 0.0, region)
        u, v, _ = patches.correlate(small, region, 1e-4)
        moved[n, patches.COLUMN] += u * coarse[patches.COLUMN_BY_U] + v * coarse[patches.COLUMN_BY_V]
        moved[n, patches.ROW] += u * coarse[patches.ROW_BY_U] + v * coarse[patches.ROW_BY_V]
    return moved
