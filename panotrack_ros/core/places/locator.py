"""Finds the camera's orientation anywhere in the mapped part of the sphere."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..mapping.mapper import TRUSTED_EXPOSURE, Maps
from ..numeric.compiled import Array, argmax, f32, kernel
from ..numeric.geometry import angle_between, project, sample, turned
from ..sensing.view import View, blurred

# The exhaustive search uses this many cells of the view, and its time grows with them.
_STRONGEST = 160
# This many candidates are refined at each level, from coarse to fine.
_SURVIVORS = (24, 6, 3)
# This share of the view must be mapped, since a smaller part matches anywhere.
_LEAST_OVERLAP = 0.3
_STILL = np.zeros(3)


class Location(NamedTuple):
    rotation: Array
    correlation: float
    rival: float
    """The correlation of the best other place."""


class Locator:
    """A pyramid of a map, as it was when this was made."""

    def __init__(self, levels: Sequence[Array], known: Array, views: Sequence[View]) -> None:
        """`levels` hold O / N, one for each view, and `known` says from 0 to 1 how well each place has been seen."""
        self._views = views
        self._levels = levels
        self._known = known
        coarse_known = _shrunk(known, np.ones_like(known), len(levels[0]))
        self._mapped = coarse_known > 0.3
        self._salience = _salience(levels[0], coarse_known)

    @staticmethod
    def of(maps: Maps, views: Sequence[View]) -> "Locator":
        levels = [_shrunk(maps.occurrences, maps.exposure, max(round(math.pi / view.cell), 8)) for view in views]
        return Locator(levels, np.minimum(maps.exposure / TRUSTED_EXPOSURE, 1), views)

    def redrawn(self, redraw: Callable[[Array], Array]) -> "Locator":
        return Locator([redraw(level) for level in self._levels], redraw(self._known), self._views)

    def locate(self, events: Array, hint: Array, radius: float) -> Location:
        """The best orientation for an image's events within `radius` of `hint`."""
        images = [view.draw(events, _STILL) for view in self._views]
        candidates = [hint, *(self._search(images[0], hint, radius) if radius > self._views[0].cell else ())]
        scored: list[tuple[float, Array]] = []
        for level, (image, count) in enumerate(zip(images, _SURVIVORS, strict=True)):
            refined = sorted(
                (self._refine(level, image, rotation) for rotation in candidates[:count]), key=lambda pair: -pair[0]
            )
            scored = []
            for score, rotation in refined:
                is_within = angle_between(rotation, hint) < radius + self._views[0].cell
                if all(angle_between(rotation, other) > 2 * self._views[0].cell for _, other in scored):
                    scored.append((score if is_within else 0.0, rotation))
            candidates = [rotation for _, rotation in scored]
        scored.sort(key=lambda pair: -pair[0])
        return Location(scored[0][1], scored[0][0], scored[1][0] if len(scored) > 1 else 0.0)

    def _search(self, image: Array, hint: Array, radius: float) -> list[Array]:
        """Try every pitch and roll on a grid; for each, all yaws are one sweep along the map's rows."""
        view = self._views[0]
        detail = view.detail(image, view.coverage).ravel()
        strongest = np.argsort(-np.abs(detail))[:_STRONGEST]
        rays = np.ascontiguousarray(view.rays[:, strongest])
        weights = detail[strongest]
        reach = float(np.sqrt(np.mean(rays[0] ** 2 + rays[1] ** 2))) + view.cell
        rolls = math.ceil(2 * math.pi * reach / view.cell / 1.2)
        scores, rotations = _correlate(
            self._salience,
            self._mapped,
            rays,
            np.sign(weights) * np.sqrt(np.abs(weights)),
            rolls,
            hint,
            radius + view.cell,
        )
        found: list[Array] = []
        for index in np.argsort(-scores)[:200]:
            if (
                scores[index] > -1e9
                and len(found) < _SURVIVORS[0]
                and all(angle_between(rotations[index], other) > 4 * view.cell for other in found)
            ):
                found.append(rotations[index])
        return found

    def _refine(self, level: int, image: Array, rotation: Array) -> tuple[float, Array]:
        view = self._views[level]
        source = self._levels[level]
        known = sample(self._known, project(view.rays, rotation, self._known.shape[1])).reshape(view.shape)
        coverage = view.coverage * known
        overlap = float(coverage.sum() / view.coverage.sum())
        if overlap < _LEAST_OVERLAP:
            return 0.0, rotation
        seen = view.detail(image * known, coverage)
        score = 0.0
        for _ in range(4):
            expected = sample(source, project(view.rays, rotation, source.shape[1])).reshape(view.shape)
            score, step = view.compare(view.detail(blurred(expected, 1) * coverage, coverage), seen)
            rotation = turned(rotation, rotation @ step, 1.0)
            if np.abs(step).max() < 0.1 * view.cell:
                break
        # Events that the map cannot explain, because it is blank there, count against a place.
        explained = float((image * known).sum() / (image.sum() + 1e-9))
        return score * explained**0.25, rotation


def _salience(level: Array, known: Array) -> Array:
    """Band-pass the map and even out its contrast, so that busy places do not win by being busy."""
    pad = min(16, len(level))
    level, known = (np.pad(image, ((0, 0), (pad, pad)), "wrap") for image in (level, known))
    near = np.sqrt(blurred(level, 1) / (blurred(known, 1) + f32(0.01)))
    around = blurred(known, 2) + f32(1e-6)
    detail = (near - blurred(near * known, 2) / around) * known
    power = blurred(detail * detail, 3) / (blurred(known, 3) + f32(1e-6))
    even = (detail / np.sqrt(power + 0.3 * (detail * detail).sum() / (known.sum() + 1e-6) + 1e-12))[:, pad:-pad]
    return np.hstack([even, even]).astype(f32)


@kernel
def _shrunk(occurrences: Array, exposure: Array, height: int) -> Array:
    """O / N on a smaller grid."""
    out = np.zeros((height, 2 * height), f32)
    counts = np.zeros((height, 2 * height), f32)
    zoom = height / len(occurrences)
    node = len(occurrences) // len(exposure)
    for top in range(exposure.shape[0]):
        for left in range(exposure.shape[1]):
            if exposure[top, left] < 0.5:
                continue
            share = 1 / (exposure[top, left] + (node > 1))
            for row in range(top * node, (top + 1) * node):
                for column in range(left * node, (left + 1) * node):
                    i, j = int((row + 0.5) * zoom), int((column + 0.5) * zoom)
                    out[i, j] += occurrences[row, column] * share
                    counts[i, j] += 1
    for i in range(height):
        for j in range(2 * height):
            out[i, j] /= max(counts[i, j], 1)
    return out


@kernel
def _correlate(
    salience: Array, mapped: Array, rays: Array, weights: Array, rolls: int, hint: Array, radius: float
) -> tuple[Array, Array]:
    """The best score and rotation of each pitch and roll that is within `radius` of the hint's."""
    height, width = mapped.shape
    scores = np.full(height * rolls, -1e9)
    rotations = np.zeros((height * rolls, 3, 3))
    axes = np.eye(3)
    total = np.empty(width, f32)
    for row in range(height):
        first = width
        last = -1
        for j in range(width):
            if mapped[row, j]:
                first = min(first, j)
                last = j
        count = last + 1 - first
        for roll in range(rolls):
            tilted = turned(
                turned(axes, axes[2], 2 * math.pi * roll / rolls), axes[0], math.pi * (0.5 - (row + 0.5) / height)
            )
            rotations[row * rolls + roll] = tilted
            alike = tilted[1, 0] * hint[1, 0] + tilted[1, 1] * hint[1, 1] + tilted[1, 2] * hint[1, 2]
            if count <= 0 or alike < math.cos(min(radius, math.pi)):
                continue
            places = project(rays, tilted, width)
            total[:] = 0
            for k in range(len(weights)):
                start = (int(places[0, k] + 0.5) + first + width // 2) % width
                line = salience[min(max(int(places[1, k] + 0.5), 0), height - 1), start:]
                weight = weights[k]
                for j in range(count):
                    total[j] += weight * line[j]
            best = argmax(total[:count])
            scores[row * rolls + roll] = total[best]
            rotations[row * rolls + roll] = turned(tilted, axes[1], 2 * math.pi * ((first + best) / width - 0.5))
    return scores, rotations
