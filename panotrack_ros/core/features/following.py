"""Follows landmarks from frame to frame, and takes new ones where the view has none."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, f32
from ..geometry import rotation_vector, turned
from ..records import copied
from . import patches, rivals
from .consensus import GATE, consensus
from .frames import Frame
from .landmarks import Landmark, Observation
from .observations import first_matches, found_landmarks, observe, predict
from .spread import ranks_in_tiles, votes_of

MOST_LANDMARKS = 1200
_WANTED, _MOST_SOUGHT = 110, 140  # in one frame
_PIONEERS = 12  # more may be taken far from all others, so that a busy object cannot use them all up
_SPACING = 11.0  # cells between landmarks
_FAINTEST = 0.06  # a corner's strength
_LEAST_CORRELATION = 0.5  # patches of noise stay below this
_SLACK = 0.2  # cells by which the model may be off for any landmark
_YOUNG_SLACK = 1.0  # likewise for a new one, which may be near while the camera is not yet known to move
_MOST_MISSES = 8  # frames in a row, after which a landmark is no longer sought
_PROVEN, _VETERAN = 3, 6  # matches
_FEWEST = 3  # inliers
_CHANCE, _USUAL_SHARE = (
    0.15,
    0.6,
)  # of the proven landmarks: found anywhere among so many shifts, and found in their place
_BENEFIT = 3  # landmarks' worth of the doubt, for a young or sparse view
_REFUTING = 8  # proven landmarks that cannot all be missed by chance
_MOVING_ON = 1.4  # times their first turn
_RIVALS_REACH = 10  # cells that a walker covers between two frames
_MOVER_STRIKES, _MOST_STRIKES = 2, 50
_LEAST_STRAY = 2.0  # cells; less may be a poor depth or an occlusion, and cannot drag the front end
_SUSPECT_WEIGHT = 0.2  # of a patch that was merely not found, beside one that was seen to move
_FLOW_KEPT = 0.7  # of a mover's step, in the prediction of its next
_UNREPEATED = 0.72  # of a match's deviation; the smoother models the rest, which repeats with the heading
_VAGUEST = 2.0  # cells of deviation across a patch's edges, past which it is not found


class Viewpoint(NamedTuple):
    rotation: Array
    position: Array
    lens: Array


class Rivals(NamedTuple):
    ids: Array
    turn: Array
    """From the winners' rotation to theirs."""


class Search(NamedTuple):
    """What came of seeking landmarks in one frame."""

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
    rivals: Rivals | None = None
    is_disputed: bool = False
    """Whether two groups have begun to move apart, and neither is clearly the room."""

    @property
    def inliers(self) -> Array:
        return self.observations.compress(self.is_inlier)


class Follower:
    """It owns the templates. The landmarks themselves are the smoother's."""

    def __init__(self) -> None:
        self._templates = np.zeros((MOST_LANDMARKS, patches.SIDE, patches.SIDE), f32)
        self._serial = 0
        self._suspects: Rivals | None = None

    @property
    def has_suspects(self) -> bool:
        """Whether the next frame is to tell if the landmarks have split into two groups."""
        return self._suspects is not None

    def seek(
        self,
        frame: Frame,
        landmarks: Array,
        ids: Array,
        guess: Viewpoint,
        deviation: float,
        reach: int = patches.REACH,
        may_dispute: bool = True,
    ) -> Search:
        """Look for those of the landmarks that are in view. It changes nothing."""
        ids, placements = _in_view(frame, landmarks, ids if frame.has_travelled else ids[:0], guess)
        search = self._match(frame, ids, placements, reach)
        search = _agreed(
            search, landmarks["strikes"][ids] < _MOVER_STRIKES, landmarks, guess, deviation, frame.view.cell
        )
        if may_dispute and self._suspects:
            at = guess._replace(rotation=search.rotation)
            search = search._replace(is_disputed=self._have_moved_on(self._suspects, frame, landmarks, at))
        elif may_dispute:
            search = search._replace(rivals=self._rivals(frame, landmarks, search, guess))
        is_proven = (landmarks["matches"][ids] >= _PROVEN) & (landmarks["misses"][ids] < _PROVEN)
        is_proven &= landmarks["strikes"][ids] < _MOVER_STRIKES
        share = (search.is_inlier[is_proven].sum() + _BENEFIT * _USUAL_SHARE) / (is_proven.sum() + _BENEFIT)
        support = min(max((share - _CHANCE) / (_USUAL_SHARE - _CHANCE), 0.0), 1.0)
        if not support or search.is_inlier.sum() < _FEWEST or search.is_disputed:
            search.is_inlier[:] = search.is_found[:] = False
            return search._replace(support=0.0, is_refuted=bool(is_proven.sum() >= _REFUTING))
        search.observations["whitening"] *= support / _UNREPEATED
        return search._replace(support=float(support))

    def _match(self, frame: Frame, ids: Array, placements: Array, reach: int) -> Search:
        matches, aligned = patches.match(frame.image, placements, self._templates, ids, reach)
        observations = Observation.table(len(ids))
        observations["landmark"] = ids
        observe(matches, placements, frame.optics.lens, frame.view.grid, observations)
        is_found = matches[:, patches.CORRELATION] > _LEAST_CORRELATION
        is_found &= np.abs(observations["whitening"]).max((1, 2)) * frame.view.cell * frame.optics.focal > 1 / _VAGUEST
        return Search(np.eye(3), ids, placements, matches, aligned, observations, is_found, is_found)

    def _rivals(self, frame: Frame, landmarks: Array, search: Search, guess: Viewpoint) -> Rivals | None:
        """Look farther for the landmarks that have suddenly failed."""
        known, places, cell = landmarks.take(search.ids), search.placements[:, :2], frame.view.cell
        is_rival = ~search.is_inlier & (known["matches"] > 1)
        is_rival &= np.maximum(known["misses"], known["strikes"]) < _MOVER_STRIKES
        if not rivals.could_dispute(places, search.is_inlier, is_rival):
            return None
        farther = self._match(frame, search.ids[is_rival], search.placements[is_rival], _RIVALS_REACH)
        other = search._replace(observations=copied(search.observations), is_found=search.is_found.copy())
        other.observations[is_rival], other.is_found[is_rival] = farther.observations, farther.is_found
        other = _agreed(other, is_rival, landmarks, guess, _RIVALS_REACH * cell, cell)
        turn = rotation_vector(other.rotation @ search.rotation.T)
        is_group = rivals.do_dispute(places, search.is_inlier, other.is_inlier, known["matches"] >= _VETERAN)
        is_apart = math.hypot(*turn) > _LEAST_STRAY * cell
        return Rivals(search.ids[other.is_inlier & ~search.is_inlier], turn) if is_group and is_apart else None

    def _have_moved_on(self, suspects: Rivals, frame: Frame, landmarks: Array, at: Viewpoint) -> bool:
        """Real rivals are twice as far off a frame later. The next shelf or window is not."""
        guess, cell = at._replace(rotation=turned(at.rotation, suspects.turn, 2.0)), frame.view.cell
        search = self._match(frame, *_in_view(frame, landmarks, suspects.ids, guess), _RIVALS_REACH)
        search = _agreed(search, search.is_found, landmarks, guess, _RIVALS_REACH * cell, cell)
        progress = rotation_vector(search.rotation @ at.rotation.T) @ suspects.turn / (suspects.turn @ suspects.turn)
        return bool(search.is_inlier.sum() >= max(_FEWEST, len(search.ids) / 3) and progress > _MOVING_ON)

    def learn(self, landmarks: Array, search: Search) -> None:
        """Keep the books of the landmarks that were sought, and improve their templates."""
        ids, is_found, is_inlier = search.ids, search.is_found, search.is_inlier
        self._suspects = search.rivals
        if search.is_disputed:
            landmarks["misses"][ids] = _MOST_MISSES
            return
        is_stray, stray, flow = is_found & ~is_inlier, landmarks["stray"], landmarks["flow"]
        landmarks["matches"][ids] += is_inlier
        landmarks["misses"][ids] = (
            landmarks["misses"][ids] + (is_inlier.any() | (landmarks["matches"][ids] < _PROVEN))
        ) * ~is_found
        landmarks["strikes"][ids] = (landmarks["strikes"][ids] + is_stray) * ~is_inlier
        moved = (flow[ids] + search.matches[:, : patches.CORRELATION] * is_found[:, None]) * ~is_inlier[:, None]
        is_followed = (landmarks["strikes"][ids] > 0)[:, None]
        stray[ids], flow[ids] = (stray[ids] + moved) * is_followed, moved * is_followed * _FLOW_KEPT
        seen = np.flatnonzero(is_inlier)
        patches.blend(self._templates, ids[seen], search.patches, seen, landmarks["matches"][ids[seen]])

    def movers(self, frame: Frame, landmarks: Array, search: Search) -> Array:
        """The rays of the patches that may be on something that moves, as three rows, and a fourth for how surely."""
        is_mover = (landmarks["strikes"][search.ids] >= _MOVER_STRIKES) & search.is_found
        is_mover &= np.abs(landmarks["stray"][search.ids]).sum(1) > _LEAST_STRAY
        is_suspect = ~search.is_inlier & (landmarks["misses"][search.ids] < _PROVEN) & (search.support > 0)
        weights = np.where(is_mover, 1, _SUSPECT_WEIGHT * is_suspect).astype(f32)
        return np.vstack([frame.rays(search.placements[weights > 0, :2]), weights[weights > 0]])

    def replenish(self, frame: Frame, landmarks: Array, search: Search, at: Viewpoint) -> Array:
        """Found new landmarks, whose depth is left open. Returns their first observations."""
        is_present = (landmarks["misses"][search.ids] < 2) & (
            search.is_inlier.any() | (landmarks["matches"][search.ids] < _PROVEN)
        )
        free = np.flatnonzero(~landmarks["is_alive"])
        if not frame.has_travelled:
            return Observation.table(0)
        wanted = _WANTED - int(is_present.sum())
        taken, grid = np.ascontiguousarray(search.placements[is_present, :2]), frame.view.grid
        corners = patches.detect(frame.image, frame.is_usable, taken, _SPACING, _FAINTEST, wanted, _PIONEERS)[
            : len(free)
        ]
        ids, (matches, placements) = free[: len(corners)], first_matches(corners, grid)
        observations, new = Observation.table(len(ids)), Landmark.table(len(ids))
        new["is_alive"], new["matches"] = True, 1
        new["serial"], self._serial = self._serial + np.arange(len(ids)), self._serial + len(ids)
        new["anchor"] = new["viewpoint"] = at.position
        landmarks.put(ids, new)
        observations["landmark"] = ids
        observe(matches, placements, frame.optics.lens, grid, observations)
        found_landmarks(frame.image, placements, observations, at.rotation, at.lens, grid, landmarks, self._templates)
        observations["whitening"] /= _UNREPEATED
        return observations


def _in_view(frame: Frame, landmarks: Array, ids: Array, guess: Viewpoint) -> tuple[Array, Array]:
    """Those that are worth seeking, the most often found first, and their placements."""
    patience = np.minimum(2 * landmarks["matches"][ids], _MOST_MISSES)
    ids = ids[(landmarks["misses"][ids] < patience) & (landmarks["strikes"][ids] < _MOST_STRIKES)]
    placements = predict(landmarks, ids, *guess, frame.optics.lens, frame.view.grid, frame.is_usable)
    chosen = np.flatnonzero(placements[:, patches.COLUMN])
    chosen = chosen[np.argsort(-landmarks["matches"][ids[chosen]], kind="stable")]
    if len(chosen) > _MOST_SOUGHT:  # the crowded tiles give way
        chosen = chosen[np.sort(np.argsort(ranks_in_tiles(placements[chosen, :2]), kind="stable")[:_MOST_SOUGHT])]
    return ids[chosen], placements[chosen]


def _agreed(
    search: Search, is_voter: Array, landmarks: Array, guess: Viewpoint, deviation: float, cell: float
) -> Search:
    """With the rotation that the voters agree on, and all that were found there as its inliers."""
    found, is_inlier = search.observations.compress(search.is_found), search.is_found.copy()
    seniority = np.minimum(landmarks["matches"][found["landmark"]], _VETERAN) + _VETERAN / 2
    votes = is_voter[search.is_found] * seniority * votes_of(search.placements[search.is_found, :2])
    turn, chi_squares = consensus(landmarks, found, votes, *guess, deviation, _SLACK * cell, _YOUNG_SLACK * cell)
    is_inlier[search.is_found] = chi_squares < GATE
    return search._replace(rotation=turned(guess.rotation, turn, 1.0), is_inlier=is_inlier)
