"""The panorama's brightness, and how it is carried to another frame or centre."""

import math
from typing import NamedTuple

import numpy as np

from ..mapping.mapper import NODE, Maps
from ..mapping.resampling import directions, resized
from ..numeric.algebra import apply, matrix
from ..numeric.compiled import Array, f32, helper, kernel, u64
from ..numeric.geometry import bilinear, corners, project, sample, to_map
from ..numeric.lanes import lane, load

SEEN_TEXELS = 2.0
"""A place counts as seen once the image has moved this far over it."""
# A bend is interpolated on a grid with this many rows.
_BEND_ROWS = 48
# A point whose move is known speaks for the directions within about this angle.
_REACH_RAD = 0.12
# More points cost time, and are finer than that grid.
_MOST_POINTS = 1500
# Where neighbouring points move differently by this much, the old picture loses half its weight.
_DISAGREEMENT_TEXELS = 2.0


class GreyMap(NamedTuple):
    """Two equirectangular images, which are never changed once they are in here."""

    brightness: Array
    """The logarithm of the light, in steps of the sensor's threshold. It means nothing where there is no travel."""
    travel: Array
    """How far the image has moved over each block of NODE texels of the map of edges. It weighs the brightness."""

    @staticmethod
    def empty(maps: Maps) -> "GreyMap":
        return GreyMap(np.zeros(maps.finest.shape, f32), np.zeros(maps.exposure.shape, f32))

    def at_height(self, height: int) -> "GreyMap":
        return self if height == len(self.brightness) else self._resampled(np.eye(3), Bend.none(), height)

    def turned(self, rotation: Array) -> "GreyMap":
        """In the frame that `rotation` leads to."""
        return self._resampled(rotation, Bend.none(), len(self.brightness))

    def bent(self, bend: "Bend") -> "GreyMap":
        brightness, travel = self._resampled(np.eye(3), bend, len(self.brightness))
        return GreyMap(brightness, travel * bend.kept(travel))

    def filled_from(self, other: "GreyMap") -> "GreyMap":
        """With what another of the same size shows, where this one shows nothing."""
        is_new = (self.travel < 2 * SEEN_TEXELS) & (other.travel > self.travel)
        brightness = np.where(resized(is_new, len(self.brightness)), other.brightness, self.brightness)
        return GreyMap(brightness, np.where(is_new, other.travel, self.travel))

    def _resampled(self, rotation: Array, bend: "Bend", height: int) -> "GreyMap":
        travel = bend.moved_travel(self.travel, rotation)
        brightness = np.zeros((height, 2 * height), f32)
        _resample(self.brightness, rotation.T.copy(), bend.backward, travel, True, brightness)
        return GreyMap(brightness, travel)


class Bend(NamedTuple):
    """A smooth displacement of the sphere, on a coarse equirectangular grid."""

    forward: Array
    """(3, rows, columns): what is added to a direction from before, to give the one after."""
    backward: Array
    spread: Array
    """The variance of the moves round each direction."""

    @staticmethod
    def none() -> "Bend":
        return Bend(np.zeros((3, 2, 4), f32), np.zeros((3, 2, 4), f32), np.zeros((2, 4), f32))

    @staticmethod
    def between(before: Array, after: Array) -> "Bend":
        """From the directions (n, 3) of some points."""
        few = slice(None, None, math.ceil(len(before) / _MOST_POINTS))
        before, after = (
            (rays[few] / np.linalg.norm(rays[few], axis=1)[:, None]).astype(f32) for rays in (before, after)
        )
        return Bend(_moves(before, after)[0], *_moves(after, before))

    def moved_travel(self, travel: Array, rotation: Array | None = None) -> Array:
        out = np.zeros_like(travel)
        if travel.any():
            back = np.eye(3) if rotation is None else rotation.T.copy()
            _resample(travel, back, self.backward, np.ones((1, 2), f32), False, out)
        return out

    def kept(self, travel: Array) -> Array:
        """The share of its weight that each place of a bent `travel` keeps.

        Where neighbours have moved apart, as across a loop's seam, new events must soon prevail. What was seen stays.
        """
        disagreement = self.spread * f32((len(travel) * NODE / math.pi / _DISAGREEMENT_TEXELS) ** 2)
        least = f32(4 * SEEN_TEXELS) / np.maximum(travel, f32(4 * SEEN_TEXELS))
        return np.maximum(resized(1 / (1 + disagreement), len(travel)), least)


def values_at(images: Array, rays: Array) -> Array:
    """Of equirectangular images of one size, along rays (..., 3). The last axis has one value for each image."""
    places = project(np.array(rays.reshape(-1, 3).T, f32, order="C"), np.eye(3), images.shape[2])
    return np.stack([sample(image, places) for image in images], -1).reshape(*rays.shape[:-1], -1)


def _moves(start: Array, end: Array) -> tuple[Array, Array]:
    """Their mean and their variance round each node, by Shepard's weights."""
    cosines = directions(_BEND_ROWS).reshape(3, -1).T @ start.T
    weights = 1 / np.square(f32(0.3) + np.square((1 - cosines) * f32(2 / _REACH_RAD**2)))
    weights /= weights.sum(1, keepdims=True)
    means = weights @ (end - start)
    variances = weights @ np.square(end - start).sum(1) - np.square(means).sum(1)
    return means.T.reshape(3, _BEND_ROWS, -1).copy(), variances.clip(0).reshape(_BEND_ROWS, -1)


@kernel
def _resample(image: Array, rotation: Array, moves: Array, wanted: Array, is_cubic: bool, out: Array) -> None:
    """out(d) = image(rotation d + moves(d)), for the directions d in which the image `wanted` is not zero."""
    height, width = out.shape
    longitudes = np.empty((2, width), f32)
    for column in range(width):
        longitudes[0, column] = math.sin((column + 0.5 - height) * math.pi / height)
        longitudes[1, column] = math.cos((column + 0.5 - height) * math.pi / height)
    to_moves = f32(moves.shape[1] / height)
    to_wanted = f32(len(wanted) / height)
    turn = matrix(rotation)
    moves_x, moves_y, moves_z = moves[0], moves[1], moves[2]
    for row in range(height):
        ring = math.sin((row + 0.5) * math.pi / height)
        down = -math.cos((row + 0.5) * math.pi / height)
        is_wanted = wanted[int(f32(row + 0.5) * to_wanted)]
        v = f32(row + 0.5) * to_moves - f32(0.5)
        for column in range(width):
            if is_wanted[u64(f32(column + 0.5) * to_wanted)] > 0:
                u = f32(column + 0.5) * to_moves - f32(0.5)
                x, y, z = apply(turn, (ring * longitudes[0, column], down, ring * longitudes[1, column]))
                x += float(bilinear(moves_x, u, v))
                y += float(bilinear(moves_y, u, v))
                z += float(bilinear(moves_z, u, v))
                a, b = to_map(f32(x), f32(y), f32(z), image.shape[1])
                out[row, column] = _cubic(image, a, b) if is_cubic else bilinear(image, a, b)


@helper
def _cubic(image: Array, u: np.float32, v: np.float32) -> np.float32:
    """Catmull and Rom's. A picture is moved again and again, and bilinear weights would blur it each time."""
    height, width = image.shape
    top, left, _, a, b = corners(u, v, width, height)
    if not (0 < top < height - 2 and 0 < left < width - 2):
        return bilinear(image, u, v)
    at = (top - 1) * width + left - 1
    w0, w1, w2, w3 = _cubic_weights(b)
    upper = load(image, at, 4) * w0 + load(image, at + width, 4) * w1
    line = upper + load(image, at + 2 * width, 4) * w2 + load(image, at + 3 * width, 4) * w3
    w0, w1, w2, w3 = _cubic_weights(a)
    return lane(line, 0) * w0 + lane(line, 1) * w1 + lane(line, 2) * w2 + lane(line, 3) * w3


@helper
def _cubic_weights(a: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    b = f32(1) - a
    first = f32(-0.5) * a * b * b
    last = f32(-0.5) * a * a * b
    return first, b - first - first + last, a - last - last + first, last
