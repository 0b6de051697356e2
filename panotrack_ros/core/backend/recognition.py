"""Recognises a place, after a loss or at the end of a loop alike.

The image is correlated with a map, within the bounds that the covariance sets. The old landmarks must then be found
where that says, and the smoother must be able to take them in. Otherwise all is rolled back.
"""

import math

import numpy as np

from ..features.event_image import EventImage
from ..features.following import Follower, Viewpoint
from ..mapping.parallax import shift_of
from ..numeric.compiled import Array
from ..numeric.geometry import angle_between, turned
from ..numeric.records import copied
from ..places.landmark_map import anchored
from ..places.locator import Location, Locator
from ..places.saved_map import SavedMap
from ..places.search import Place, PlaceSearch
from ..seam import DrawnMap
from ..sensing.view import pyramid
from ..smoothing.smoother import Smoother
from ..smoothing.window import Window
from .redrawing import MapDrawer, apparent_in, centre_of
from .ties import tied

STEP_ASIDE_SIGMA = math.radians(5)
"""Without landmarks, a step aside is read as a turn. One of 20 cm in a room of 2 m gives this much."""

# Unrelated views of a room stay below this correlation, and this lead over the next best place.
_CONVINCING = 0.5, 1.3
# Above this correlation and lead, the landmarks may decide.
_WORTH_CHECKING = 0.4, 1.15
# In a noisy or bare view, only the lead tells.
_FAINT = 0.2, 1.4
# Two searches that agree this closely have found the same place.
_REPEAT_CELLS = 6.0
# This many landmarks prove a place at once, since one shape alone has fewer.
_AMPLE = 8
# This share of the landmarks in view must be found. A repeating pattern gives a third anywhere.
_SHARE = 0.35
# This share must be found where the correlation is weak.
_SHARE_IN_DOUBT = 0.5
# After each search that fails, the pause grows by this much. Searching would otherwise hog a core.
_FIRST_PAUSE_US = 30_000
_LONGEST_PAUSE_US = 200_000
# The pause between searches for a loop grows up to this, since there are poses meanwhile.
_LONGEST_LOOP_PAUSE_US = 700_000
# A keyframe with fewer landmarks cannot close a loop.
_FEWEST_SEEN = 6
# A loop is sought if an old keyframe looks within this many view radii.
_OVERLAP_RADII = 0.8
# The keyframes within this many are drawn for the search.
_SURROUNDINGS_RADII = 1.5
_SKETCH_WIDTH = 640
# A wider bound from the smoother means nothing, so the search then looks everywhere. Where no landmark ties two
# stretches, the prior on the room's relief turns them against each other, and claims to know by how much.
_WIDEST_BOUND_RAD = 1.0
# Each trial position costs as much as several images do, so only this many are tried with one image.
_TRIALS = 4
# Most losses end where they began, so positions are tried only after this many searches by rotation have failed.
_FAILURES_BY_ROTATION = 3


class Recogniser:
    def __init__(self, follower: Follower, map_drawer: MapDrawer, saved: SavedMap | None) -> None:
        self._follower = follower
        self._map_drawer = map_drawer
        self._saved = saved
        self._saved_search: PlaceSearch | None = None
        self._own_search: tuple[DrawnMap, PlaceSearch] | None = None
        self._place: Place | None = None
        """The last that a search over positions has found."""
        self._position_search_at = 0
        self._failures = 0
        """Searches by rotation alone, since the camera was lost."""
        self._locator: tuple[DrawnMap, Locator] | None = None
        self._search_at = 0
        self._loop_at = 0
        self._pause = 0
        self.loops_closed = 0
        self._loop_pause = _LONGEST_PAUSE_US
        self._map_from_image: Array | None = None
        """According to the last search."""

    def find_in_map(self, drawn_map: DrawnMap, event_image: EventImage, hint: Array, covariance: Array) -> Array | None:
        """The image's rotation in a map that has no landmarks."""
        location = self._locate(drawn_map, event_image, hint, covariance)
        return location.rotation if location and _reaches(location, *_CONVINCING) else None

    def relocalise(
        self, smoother: Smoother, drawn_map: DrawnMap, event_image: EventImage
    ) -> tuple[Smoother, Array] | None:
        """A smoother that is tied to the old landmarks again, and the image's rotation in their map."""
        window = smoother.window
        location = self._locate(drawn_map, event_image, apparent_in(window, drawn_map), smoother.angle_covariance)
        if not location:
            return None
        in_map = location.rotation
        before = self._map_from_image
        self._map_from_image = in_map @ event_image.image_rotation.T
        # A faint view or a single shape may look like another, but seldom twice.
        is_repeated = (
            before is not None and angle_between(before, self._map_from_image) < _REPEAT_CELLS * event_image.view.cell
        )
        if not (is_repeated or _reaches(location, *_WORTH_CHECKING)):
            return None
        offset = window.keyframes["pivot"][-1] + in_map @ window.lever - centre_of(window, drawn_map)
        twin = self._tied(
            smoother, event_image, location, turned(in_map, shift_of(in_map, offset, window.inverse_depth), -1.0)
        )
        ties = len(twin.window.seen_in(-1)) - len(window.seen_in(-1)) if twin else 0
        return (twin, in_map) if twin and (is_repeated or ties >= _AMPLE) else None

    def find_elsewhere(
        self, smoother: Smoother, drawn_map: DrawnMap, event_image: EventImage
    ) -> tuple[Smoother, Array] | None:
        """`relocalise`, for a camera that may have moved. The rotation that it returns is that in a saved panorama."""
        if event_image.t < self._position_search_at or not event_image.has_travelled:
            return None
        search = self._place_search(smoother, drawn_map, event_image)
        if not search:
            return None
        # Once all positions have failed, the camera is probably in another room, and searching must not hog a core.
        trials = 1 if search.has_tried_all else _TRIALS
        self._position_search_at = event_image.t + (
            _LONGEST_PAUSE_US * drawn_map.panorama.overload if search.has_tried_all else 0
        )
        place = search.find(event_image, self._follower, smoother.window.lens, trials)
        if not place or (smoother.is_in_frame and not place.has_landmarks):
            return None
        viewpoint = place.viewpoint
        if not smoother.is_in_frame:
            smoother = smoother.copy()
            smoother.is_in_frame = True
            smoother.window.move_to(viewpoint)
        if not place.has_landmarks:
            smoother.drift = np.eye(3) * STEP_ASIDE_SIGMA**2 / 3
            return smoother, search.apparent_rotation(event_image, viewpoint)
        twin = tied(smoother, self._follower, event_image, viewpoint, _SHARE)
        if not twin:
            return None
        self._place = place
        return twin, search.apparent_rotation(event_image, twin.window.viewpoint())

    def place_sigma(self, window: Window) -> float:
        """Radians for the positions that fitted as well, until saved landmarks at a right angle tell them apart."""
        if not self._place:
            return 0.0
        has_turned_away = window.keyframes["rotation"][-1][:, 2] @ self._place.viewpoint.rotation[:, 2] < 0
        if has_turned_away and window.landmarks["is_saved"][window.seen_in(-1)].sum() >= _AMPLE:
            self._place = self._place._replace(sigma=0.0)
        return self._place.sigma

    def _place_search(self, smoother: Smoother, drawn_map: DrawnMap, event_image: EventImage) -> PlaceSearch | None:
        """In the saved map, or else in the run's own once a search by rotation has failed a few times."""
        if self._saved and (saved := self._saved.landmarks):
            if not self._saved_search:
                rows = np.arange(len(saved.landmarks))
                places = saved.centre, saved.landmarks, rows, saved.keyframe_positions
                self._saved_search = PlaceSearch(self._saved.layers, *places, event_image.optics)
            return self._saved_search
        if self._failures < _FAILURES_BY_ROTATION:
            return None
        if not self._own_search or self._own_search[0] is not drawn_map:
            window = smoother.window
            is_old = window.landmarks["is_alive"] & (window.landmarks["matches"] > 2) & ~window.neighbours(1)[1]
            if np.count_nonzero(is_old) < 4 * _AMPLE:
                return None
            rows = np.flatnonzero(is_old)
            landmarks = copied(window.landmarks)
            landmarks.put(rows, anchored(window, rows))
            places = centre_of(window, drawn_map), landmarks, rows, window.positions[-1:]
            self._own_search = (
                drawn_map,
                PlaceSearch(drawn_map.panorama.maps, *places, event_image.optics),
            )
        return self._own_search[1]

    def close_loop(self, smoother: Smoother, event_image: EventImage, recent: int) -> Smoother | None:
        """Look for keyframes that saw this view, and share no landmarks with the `recent` ones."""
        if event_image.t < self._loop_at or not event_image.has_travelled:
            return None
        window = smoother.window
        optics = event_image.optics
        radius = _search_radius(smoother.angle_covariance, event_image)
        rotations = window.keyframes["rotation"]
        is_rich = np.bincount(window.observations["keyframe"], minlength=len(rotations)) >= _FEWEST_SEEN
        is_old = is_rich & ~window.neighbours(recent)[0]
        alike = np.where(is_old, rotations[:, :, 2] @ rotations[-1, :, 2], 0.0)
        if alike.max() < math.cos(min(_OVERLAP_RADII * optics.radius, 1.5)):
            return None
        near = np.flatnonzero(is_old & (alike > math.cos(min(_SURROUNDINGS_RADII * optics.radius + radius, 1.5))))
        sketch = self._map_drawer.sketch(window, near, optics, _SKETCH_WIDTH)
        locator = Locator.of(sketch, pyramid(optics, _SKETCH_WIDTH / math.tau))
        location = locator.locate(event_image.events, rotations[-1].copy(), radius)
        self._loop_at = event_image.t + self._loop_pause
        twin = self._tied(smoother, event_image, location, location.rotation)
        self.loops_closed += twin is not None
        self._loop_pause = (
            _LONGEST_PAUSE_US if twin else min(self._loop_pause + _LONGEST_PAUSE_US // 2, _LONGEST_LOOP_PAUSE_US)
        )
        return twin

    def _tied(
        self, smoother: Smoother, event_image: EventImage, location: Location, rotation: Array
    ) -> Smoother | None:
        """The less the correlation says, the more landmarks must bear it out."""
        if not (_reaches(location, *_WORTH_CHECKING) or _reaches(location, *_FAINT)):
            return None
        share = _SHARE if _reaches(location, *_CONVINCING) else _SHARE_IN_DOUBT
        window = smoother.window
        guess = Viewpoint(rotation, window.keyframes["pivot"][-1] + rotation @ window.lever, window.lens)
        return tied(smoother, self._follower, event_image, guess, share)

    def _locate(self, drawn_map: DrawnMap, event_image: EventImage, hint: Array, covariance: Array) -> Location | None:
        """Search the map that the camera has left, unless a search has only just failed."""
        if (
            not self._locator
            or self._locator[0] is not drawn_map
            or event_image.t > self._search_at + 2 * _LONGEST_PAUSE_US
        ):
            maps = drawn_map.panorama.maps
            self._locator = drawn_map, Locator.of(maps, pyramid(event_image.optics, drawn_map.panorama.scale))
            self._search_at = 0
            self._pause = 0
            self._failures = 0
            self._own_search = None
        if event_image.t < self._search_at or not event_image.has_travelled:
            return None
        self._failures += 1
        self._pause = min(self._pause + _FIRST_PAUSE_US, _LONGEST_PAUSE_US)
        self._search_at = event_image.t + self._pause * drawn_map.panorama.overload
        return self._locator[1].locate(event_image.events, hint, _search_radius(covariance, event_image))


def _reaches(location: Location, correlation: float, lead: float) -> bool:
    return location.correlation > max(correlation, lead * location.rival)


def _search_radius(covariance: Array, event_image: EventImage) -> float:
    radius = 4 * (math.sqrt(covariance.trace()) + event_image.view.cell)
    return radius if radius < _WIDEST_BOUND_RAD else math.tau
