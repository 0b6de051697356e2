"""Finds the camera's orientation and position in a map, from one event image.

The panorama is redrawn for one trial position after the other, and the image is correlated with it at every
orientation. The best place then has to find its landmarks, and those give the position precisely.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..features.event_image import EventImage
from ..features.following import Follower, Search, Viewpoint
from ..mapping.mapper import Maps
from ..mapping.parallax import shift_of
from ..numeric.compiled import Array
from ..numeric.geometry import angle_between, turned
from ..sensing.camera import Optics
from ..sensing.view import pyramid
from ..settings import Settings
from ..smoothing.smoother import Smoother
from .locator import Location, Locator
from .relocation import Relocation

# Lengths are in the scene's mean depth. Landmarks are found from a trial position that is up to about half this far
# from the true one.
_SPACING = 0.16
# The rings of trial positions round each place where the camera has been, as their radius and their count.
_RINGS = (_SPACING, 6), (2 * _SPACING, 12)
# A place counts at once if it has this correlation, and this lead over the next best. Those of another room seldom lead
# by over 1.3.
_CLEAR_CORRELATION = 0.35
_CLEAR_LEAD = 1.8
# Down to these, two images in a row must agree on it, as far as neighbouring trial positions can.
_LEAST_CORRELATION = 0.32
_LEAST_LEAD = 1.4
_SAME_PLACE_RAD = 1.5 * _SPACING
# With these, a place counts even where the map has too few landmarks, as after a quick turn.
_SURE_CORRELATION = 0.6
_SURE_LEAD = 2.5
# From a place that was found, positions this far to each side are tried, so many times over.
_HOP = 0.1
_MOST_HOPS = 2
# One must find this many times the landmarks. A few more are found anywhere further out, where the gates are wider.
_HOP_GAIN = 1.25
# The furthest place that finds as many landmarks is taken to lie this many standard deviations away.
_RIVAL_SIGMAS = 3.0
# Each round of matching narrows the search window, in cells, since the position is better known.
_REACHES = 12, 8, 5
_ROBUST_WIDTHS = 100.0, 20.0, 4.0, 4.0
# Chance finds up to a fifth of the landmarks in view, in the first round too.
_LEAST_FIRST_SHARE = 0.2
_LEAST_SHARE = 0.35
_FEWEST_LANDMARKS = 12
# Each locator takes 3 MB, so a large map keeps only some of them.
_MOST_LOCATORS = 24
_NO_CALIBRATION = Settings(self_calibrate=False)


class Place(NamedTuple):
    viewpoint: Viewpoint
    has_landmarks: bool
    """Otherwise only the panorama has shown it, and the position is as coarse as the trial positions are."""
    sigma: float = 0.0
    """Radians by which the orientation may be off, because other positions fit about as well."""


class _Resection(NamedTuple):
    viewpoint: Viewpoint
    rows: Array
    """Of the landmarks that were found."""


class PlaceSearch:
    def __init__(
        self, maps: Maps, centre: Array, landmarks: Array, rows: Array, visited: Array, optics: Optics
    ) -> None:
        """`maps` are drawn from `centre`. These `rows` of the `landmarks` are `anchored`, and are searched for."""
        self._centre = centre
        self._landmarks = landmarks
        self._rows = rows
        self._optics = optics
        self._depth = depth = 1 / max(float(landmarks["inverse_depth"][rows].mean()), 1e-3)
        self._positions = _trial_positions(centre / depth, visited / depth) * depth
        self._central = Locator.of(maps, pyramid(optics, len(maps.occurrences) / math.pi))
        self._locators = {0: self._central}
        self._map_from_image: Array | None = None
        """According to the last image, if that showed a place."""
        self._tried = 0
        self._best = 0
        """The trial position that correlated best last time, which is tried again with each new image."""

    @property
    def has_tried_all(self) -> bool:
        return self._tried >= len(self._positions)

    def find(self, event_image: EventImage, follower: Follower, lens: Array, trials: int) -> Place | None:
        """Try so many more positions."""
        indices = {self._best, *((self._tried + k) % len(self._positions) for k in range(trials))}
        self._tried += trials
        locations = {
            index: self._locator(index).locate(event_image.events, np.eye(3), math.pi) for index in sorted(indices)
        }
        self._best = max(locations, key=lambda index: locations[index].correlation)
        location = locations[self._best]
        if not self._is_distinct(location, event_image):
            return None
        guess = Viewpoint(location.rotation, self._positions[self._best], lens)
        if resection := self._resected(event_image, follower, guess):
            return self._best_nearby(event_image, follower, resection)
        is_unmistakable = location.correlation > max(_SURE_CORRELATION, _SURE_LEAD * location.rival)
        return Place(guess, has_landmarks=False) if is_unmistakable else None

    def apparent_rotation(self, event_image: EventImage, viewpoint: Viewpoint) -> Array:
        """The image's rotation in the panorama as it was given."""
        parallax = shift_of(viewpoint.rotation, viewpoint.position - self._centre, 1 / self._depth)
        return self._central.locate(
            event_image.events, turned(viewpoint.rotation, parallax, 1.0), event_image.view.cell
        ).rotation

    def _is_distinct(self, location: Location, event_image: EventImage) -> bool:
        """Another room has as many landmarks that match by chance, but no place in it stands out from the others."""
        before = self._map_from_image
        self._map_from_image = None
        if location.correlation < max(_LEAST_CORRELATION, _LEAST_LEAD * location.rival):
            return False
        self._map_from_image = location.rotation @ event_image.image_rotation.T
        is_repeated = before is not None and angle_between(before, self._map_from_image) < _SAME_PLACE_RAD
        return is_repeated or location.correlation > max(_CLEAR_CORRELATION, _CLEAR_LEAD * location.rival)

    def _locator(self, index: int) -> Locator:
        if index in self._locators:
            return self._locators[index]
        relocation = Relocation(self._landmarks.take(self._rows), self._centre, self._positions[index])
        locator = self._central.redrawn(relocation.image)
        if len(self._locators) < _MOST_LOCATORS:
            self._locators[index] = locator
        return locator

    def _resected(self, event_image: EventImage, follower: Follower, guess: Viewpoint) -> _Resection | None:
        """The viewpoint from which the landmarks appear where they are found, if enough of them are."""
        for reach in _REACHES:
            search = follower.seek(
                event_image, self._landmarks, self._rows, guess, reach * event_image.view.cell / 2, reach, False
            )
            least_share = _LEAST_SHARE if reach == _REACHES[-1] else _LEAST_FIRST_SHARE
            if search.is_inlier.sum() < max(_FEWEST_LANDMARKS, least_share * len(search.ids)):
                return None
            guess = self._solved(event_image, search, guess)
        return _Resection(guess, search.inliers["landmark"])

    def _best_nearby(self, event_image: EventImage, follower: Follower, found: _Resection) -> Place:
        """A far wall fits from many positions, each with its own turn. Only the true one finds the near things too."""
        tried = [found]
        for _ in range(_MOST_HOPS):
            rotation, position, lens = found.viewpoint
            inverse_depth = float(np.median(self._landmarks["inverse_depth"][found.rows]))
            steps = _HOP * self._depth * np.array([rotation[:, 0], -rotation[:, 0], rotation[:, 1], -rotation[:, 1]])
            guesses = (
                Viewpoint(turned(rotation, shift_of(rotation, step, inverse_depth), -1.0), position + step, lens)
                for step in steps
            )
            tried += filter(None, (self._resected(event_image, follower, guess) for guess in guesses))
            best = max(tried, key=lambda other: len(other.rows))
            if len(best.rows) < _HOP_GAIN * len(found.rows):
                break
            found = best
        rivals = [other.viewpoint.rotation for other in tried if len(other.rows) >= len(found.rows)]
        widest = max(angle_between(rival, found.viewpoint.rotation) for rival in rivals)
        return Place(found.viewpoint, has_landmarks=True, sigma=widest / _RIVAL_SIGMAS)

    def _solved(self, event_image: EventImage, search: Search, guess: Viewpoint) -> Viewpoint:
        """The smoother, over this one keyframe."""
        smoother = Smoother(self._optics, _NO_CALIBRATION)
        observations = search.inliers
        landmarks = self._landmarks.take(observations["landmark"])
        observations["landmark"] = np.arange(len(observations))
        smoother.window = replace(smoother.window, given_lens=guess.lens, landmarks=landmarks)
        smoother.append(event_image.t, search.rotation, np.eye(3))
        smoother.window.keyframes["pivot"] = guess.position
        smoother.window.keyframes["sweep"] = event_image.sweep
        smoother.window.observe(observations)
        for width in _ROBUST_WIDTHS:
            smoother.step(outlier=width)
        return smoother.window.viewpoint()


def _trial_positions(centre: Array, visited: Array) -> Array:
    """The centre first, and then the nearest to where the camera has been. The world's y is about vertical."""
    hubs = _spaced(np.vstack([centre, visited]), 2 * _SPACING)
    offsets = [np.zeros(3)]
    for radius, count in _RINGS:
        # Neighbours in this order lie far apart, so that a few trials already surround the hub.
        angles = np.arange(count) * (count // 2 + 1 + count // 2 % 2) * 2 * math.pi / count
        offsets += [radius * np.array([math.sin(angle), 0, math.cos(angle)]) for angle in angles]
    offsets += [np.array([0, height, 0]) for height in (-1.5 * _SPACING, 1.5 * _SPACING)]
    return _spaced((np.array(offsets)[:, None] + hubs).reshape(-1, 3), 0.8 * _SPACING)


def _spaced(points: Array, spacing: float) -> Array:
    """Each point in turn, unless it is nearer than `spacing` to one that was taken."""
    taken = points[:1]
    for point in points[1:]:
        if np.linalg.norm(taken - point, axis=1).min() >= spacing:
            taken = np.vstack([taken, point])
    return taken
