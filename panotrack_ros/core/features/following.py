"""Follows landmarks from one event image to the next, and takes new ones where the view has none.

The back end's measurer calls it, and gives the observations to the smoother.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array
from ..numeric.geometry import angle_between, rotation_vector, turned
from ..numeric.records import copied
from . import patches
from .consensus import GATE, consensus
from .event_image import EventImage
from .landmarks import Landmark, Observation
from .observations import first_matches, found_landmarks, observe, predict
from .spread import ranks_in_tiles, votes_of, weight_of
from .templates import Templates

# The window has room for this many landmarks. Once they are all in use, no new ones are taken.
MOST_LANDMARKS = 1200
# New landmarks are taken until an image has this many.
_WANTED = 110
# Seeking more landmarks in one image only costs time.
_MOST_SOUGHT = 140
# This many more may be taken far from all others, so that a busy object cannot use them all up.
_PIONEERS = 12
# Landmarks lie at least this far apart, or their patches would share most of their events.
_SPACING_CELLS = 11.0
# A corner that is weaker than this is noise.
_FAINTEST = 0.06
# A match must correlate better than this. Patches of noise stay below it.
_LEAST_CORRELATION = 0.5
# The model may be off by this distance for any landmark.
_SLACK_CELLS = 0.2
# A new landmark may be off by this much, since it may be near while the camera is not yet known to move.
_YOUNG_SLACK_CELLS = 1.0
# A landmark is no longer sought after it was missed in this many images in a row.
_MOST_MISSES = 8
# A landmark is proven after this many matches.
_PROVEN = 3
# Its vote grows with its matches up to this number.
_VETERAN = 6
# Fewer inliers are dropped, since a turn can be fitted to any two.
_FEWEST_INLIERS = 3
# This share of the proven landmarks is found anywhere, among so many shifts.
_CHANCE = 0.15
# This share is usual in their true place.
_USUAL_SHARE = 0.6
# This many landmarks are added as found at the usual share, so that a young or sparse view is not judged by a few.
_BENEFIT = 3
# This many proven landmarks cannot all be missed by chance, so that refutes the pose.
_REFUTING = 8
# If this many proven landmarks fail at once, and this share of the others' votes, the front end may have followed an
# object. They are then sought as far away as a walker gets between two images.
_FEWEST_FAILED = 6
_FAILED_SHARE = 0.2
_FAR_REACH = 10
# Seen from another spot, a saved landmark lies up to this many cells from where its uncertain depth puts it.
_SAVED_REACH = 10
# A landmark that strays in this many images is on something that moves.
_MOVER_STRIKES = 2
# After this many it is given up.
_MOST_STRIKES = 50
# A smaller stray may be due to a poor depth or an occlusion, and cannot drag the front end.
_LEAST_STRAY_CELLS = 2.0
# A moving patch is predicted to repeat this share of its last step.
_FLOW_KEPT = 0.7
# This share of a match's standard deviation is noise. The rest repeats with the heading, and the smoother models it.
_UNREPEATED = 0.72
# A patch whose place is less certain than this, even across its edges, counts as not found.
_VAGUEST_CELLS = 2.0


class Viewpoint(NamedTuple):
    rotation: Array
    position: Array
    lens: Array


class Search(NamedTuple):
    """What came of seeking landmarks in one image."""

    rotation: Array
    """The one that they agree on."""
    ids: Array
    placements: Array
    matches: Array
    patches: Array
    observations: Array
    is_found: Array
    is_inlier: Array
    support: float = 1.0
    """From 0, where no more were found than chance explains, to 1. The observations are weighted by it."""
    is_refuted: bool = False
    """Whether many that should have been found were not."""
    ambiguity: Array | None = None
    """If two groups of landmarks have moved apart: the turn towards the other, as far as that could be the room."""

    @property
    def inliers(self) -> Array:
        return self.observations.compress(self.is_inlier)


class Follower:
    """It owns the templates. The landmarks themselves are the smoother's."""

    def __init__(self, saved_patches: Array | None = None) -> None:
        self.templates = Templates(MOST_LANDMARKS, saved_patches)
        self._serial = 0 if saved_patches is None else len(saved_patches)

    def seek(
        self,
        event_image: EventImage,
        landmarks: Array,
        ids: Array,
        guess: Viewpoint,
        deviation: float,
        reach: int = patches.REACH,
        may_look_farther: bool = True,
        is_steered: bool = False,
    ) -> Search:
        """Look for those of the landmarks that are in view. It changes nothing.

        If the guess `is_steered` by a gyro, that decides between two groups.
        """
        ids, placements = _in_view(event_image, landmarks, ids if event_image.has_travelled else ids[:0], guess)
        search = self._match(event_image, ids, placements, reach)
        if reach < _SAVED_REACH:
            search = self._rematched(event_image, search, _is_depth_doubtful(landmarks.take(ids), guess), _SAVED_REACH)
        search = _agreed(
            search, landmarks["strikes"][ids] < _MOVER_STRIKES, landmarks, guess, deviation, event_image.view.cell
        )
        if may_look_farther:
            search = self._look_farther(event_image, landmarks, search, guess, is_steered)
        is_proven = (landmarks["matches"][ids] >= _PROVEN) & (landmarks["misses"][ids] < _PROVEN)
        is_proven &= landmarks["strikes"][ids] < _MOVER_STRIKES
        share = (search.is_inlier[is_proven].sum() + _BENEFIT * _USUAL_SHARE) / (is_proven.sum() + _BENEFIT)
        support = min(max((share - _CHANCE) / (_USUAL_SHARE - _CHANCE), 0.0), 1.0)
        if not support or search.is_inlier.sum() < _FEWEST_INLIERS:
            search.is_inlier[:] = search.is_found[:] = False
            return search._replace(support=0.0, is_refuted=bool(is_proven.sum() >= _REFUTING))
        search.observations["whitening"] *= support / _UNREPEATED
        return search._replace(support=float(support))

    def _match(self, event_image: EventImage, ids: Array, placements: Array, reach: int) -> Search:
        matches, aligned = patches.match(event_image.image, placements, self.templates.patches, ids, reach)
        observations = Observation.table(len(ids))
        observations["landmark"] = ids
        observe(matches, placements, event_image.optics.lens, event_image.view.grid, observations)
        is_found = matches[:, patches.CORRELATION] > _LEAST_CORRELATION
        is_found &= (
            np.abs(observations["whitening"]).max((1, 2)) * event_image.view.cell * event_image.optics.focal
            > 1 / _VAGUEST_CELLS
        )
        return Search(np.eye(3), ids, placements, matches, aligned, observations, is_found, is_found)

    def _rematched(self, event_image: EventImage, search: Search, is_chosen: Array, reach: int) -> Search:
        """The same search, with some of its landmarks matched in another window."""
        if not is_chosen.any():
            return search
        again = self._match(event_image, search.ids[is_chosen], search.placements[is_chosen], reach)
        other = search._replace(
            matches=search.matches.copy(),
            patches=search.patches.copy(),
            observations=copied(search.observations),
            is_found=search.is_found.copy(),
        )
        for name in ("matches", "patches", "observations", "is_found"):
            getattr(other, name)[is_chosen] = getattr(again, name)
        return other

    def _look_farther(
        self, event_image: EventImage, landmarks: Array, search: Search, guess: Viewpoint, is_steered: bool
    ) -> Search:
        """Another search, if the landmarks that have suddenly failed turn out to be the room."""
        known = landmarks.take(search.ids)
        is_voter = known["strikes"] < _MOVER_STRIKES
        has_failed = ~search.is_inlier & is_voter & (known["matches"] >= _PROVEN) & (known["misses"] < _PROVEN)
        if has_failed.sum() < _FEWEST_FAILED:
            return search
        votes = votes_of(search.placements[:, :2])
        if votes @ has_failed < _FAILED_SHARE * (votes @ search.is_inlier):
            return search
        other = self._rematched(event_image, search, has_failed, _FAR_REACH)
        cell = event_image.view.cell
        other = _agreed(other, has_failed, landmarks, guess, _FAR_REACH * cell, cell)
        apart = rotation_vector(other.rotation @ search.rotation.T)
        # An edge along the motion agrees with both groups, and speaks for neither.
        is_own = search.is_inlier & ~other.is_inlier & is_voter
        is_others = other.is_inlier & ~search.is_inlier
        if math.hypot(*apart) < _LEAST_STRAY_CELLS * cell or is_others.sum() < _FEWEST_FAILED:
            return search
        own = weight_of(search.placements[:, :2], votes * is_own)
        others = weight_of(search.placements[:, :2], votes * is_others)
        evenness = 2 * min(own, others) / (own + others)
        is_other_room = others > own
        if is_steered:
            is_other_room = angle_between(other.rotation, guess.rotation) < angle_between(
                search.rotation, guess.rotation
            )
        if is_other_room:
            return other._replace(ambiguity=-evenness * apart)
        return search._replace(ambiguity=evenness * apart)

    def learn(self, landmarks: Array, search: Search) -> None:
        """Keep the books of the landmarks that were sought, and improve their templates."""
        ids = search.ids
        is_found = search.is_found
        is_inlier = search.is_inlier
        is_stray = is_found & ~is_inlier
        stray = landmarks["stray"]
        flow = landmarks["flow"]
        landmarks["matches"][ids] += is_inlier
        # An image in which nothing was found says nothing against a proven landmark.
        counts_as_miss = is_inlier.any() | (landmarks["matches"][ids] < _PROVEN)
        landmarks["misses"][ids] = np.where(is_found, 0, landmarks["misses"][ids] + counts_as_miss)
        landmarks["strikes"][ids] = np.where(is_inlier, 0, landmarks["strikes"][ids] + is_stray)
        moved = (flow[ids] + search.matches[:, : patches.CORRELATION] * is_found[:, None]) * ~is_inlier[:, None]
        is_followed = (landmarks["strikes"][ids] > 0)[:, None]
        stray[ids] = (stray[ids] + moved) * is_followed
        flow[ids] = moved * is_followed * _FLOW_KEPT
        seen = np.flatnonzero(is_inlier)
        templates = self.templates.writable(ids[seen])
        patches.blend(templates, ids[seen], search.patches, seen, landmarks["matches"][ids[seen]])

    def movers(self, landmarks: Array, search: Search) -> Array:
        """The columns and rows of the patches that are on something that moves."""
        is_mover = (landmarks["strikes"][search.ids] >= _MOVER_STRIKES) & search.is_found
        is_mover &= np.abs(landmarks["stray"][search.ids]).sum(1) > _LEAST_STRAY_CELLS
        return search.placements[is_mover, :2]

    def replenish(
        self, event_image: EventImage, landmarks: Array, search: Search, at: Viewpoint
    ) -> tuple[Array, Array]:
        """New landmarks, whose depth is left open, and their first observations, which name free rows."""
        is_present = landmarks["misses"][search.ids] < 2
        if not search.is_inlier.any():
            is_present &= landmarks["matches"][search.ids] < _PROVEN
        free = np.flatnonzero(~landmarks["is_alive"])
        wanted = _WANTED - int(is_present.sum())
        taken = np.ascontiguousarray(search.placements[is_present, :2])
        corners = patches.detect(
            event_image.image, event_image.is_usable, taken, _SPACING_CELLS, _FAINTEST, wanted, _PIONEERS
        )
        corners = corners[: len(free)]
        grid = event_image.view.grid
        matches, placements = first_matches(corners, grid)
        new = Landmark.table(len(corners))
        new["is_alive"] = True
        new["matches"] = 1
        new["cell"] = event_image.view.cell
        new["serial"] = self._serial + np.arange(len(new))
        new["anchor"] = new["viewpoint"] = at.position
        self._serial += len(new)
        observations = Observation.table(len(new))
        observations["landmark"] = free[: len(new)]
        observe(matches, placements, event_image.optics.lens, grid, observations)
        templates = self.templates.writable(free[: len(new)])
        found_landmarks(event_image.image, placements, observations, at.rotation, at.lens, grid, new, templates)
        observations["whitening"] /= _UNREPEATED
        return new, observations


def _in_view(event_image: EventImage, landmarks: Array, ids: Array, guess: Viewpoint) -> tuple[Array, Array]:
    """Those that are worth seeking, the most often found first, and their placements."""
    patience = np.minimum(2 * landmarks["matches"][ids], _MOST_MISSES)
    ids = ids[(landmarks["misses"][ids] < patience) & (landmarks["strikes"][ids] < _MOST_STRIKES)]
    placements = predict(landmarks, ids, *guess, event_image.optics.lens, event_image.view.grid, event_image.is_usable)
    chosen = np.flatnonzero(placements[:, patches.COLUMN])
    chosen = chosen[np.argsort(-landmarks["matches"][ids[chosen]], kind="stable")]
    if len(chosen) > _MOST_SOUGHT:  # the crowded tiles give way
        chosen = chosen[np.sort(np.argsort(ranks_in_tiles(placements[chosen, :2]), kind="stable")[:_MOST_SOUGHT])]
    return ids[chosen], placements[chosen]


def _is_depth_doubtful(landmarks: Array, guess: Viewpoint) -> Array:
    """Whether the error of a saved landmark's depth may take it out of the usual search window."""
    if not landmarks["is_saved"].any():
        return landmarks["is_saved"]
    baselines = np.linalg.norm(landmarks["anchor"] - guess.position, axis=1)
    sigmas = baselines * np.sqrt(landmarks["variance"]) / landmarks["cell"]
    return np.asarray(landmarks["is_saved"] & (2 * sigmas > patches.REACH))


def _agreed(
    search: Search, is_voter: Array, landmarks: Array, guess: Viewpoint, deviation: float, cell: float
) -> Search:
    """With the rotation that the voters agree on, and all that were found there as its inliers."""
    found = search.observations.compress(search.is_found)
    is_inlier = search.is_found.copy()
    seniority = np.minimum(landmarks["matches"][found["landmark"]], _VETERAN) + _VETERAN / 2
    votes = is_voter[search.is_found] * seniority * votes_of(search.placements[search.is_found, :2])
    turn, chi_squares = consensus(
        landmarks, found, votes, *guess, deviation, _SLACK_CELLS * cell, _YOUNG_SLACK_CELLS * cell
    )
    is_inlier[search.is_found] = chi_squares < GATE
    return search._replace(rotation=turned(guess.rotation, turn, 1.0), is_inlier=is_inlier)
