"""Finds the landmarks in each frame, solves its pose from them, and weeds out those that are wrong or move."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, f32
from ..sensing.camera import Optics
from ..sensing.view import blurred
from . import background, patches, recognition
from .frames import Frame, frame_view
from .movers import Movers
from .pose_filter import Guess, PoseFilter
from .scene import ACROSS, PROBATION, WHITE_VU, Placement, Scene
from .sightings import cross_rows, directions_of, predict, sightings_of
from .verdict import Dispute, Verdict

FEWEST = 5  # landmarks that can confirm a pose; two define it, and parallel edges give one or two more by chance
_LEAST_CORRELATION = 0.55  # unrelated patches seldom reach it at any of the shifts
_MOST_MATCHED = 75  # in a frame; more cost time and add no precision
_TEMPLATE_MEMORY = 30  # frames, which show a patch under many directions of motion
_COVISIBLE = 3  # landmarks that a keyframe shares with the view, for the rest of its landmarks to be looked for
_STEADY = 2  # hits, in which a landmark on a walker would have left its place
_VETERAN = 15  # hits; a walker who turns round stands still for fewer frames
_FARTHEST_STRAY = 3.5  # cells from its place at which a sighting still goes into the bundle
_DISSENT_FRAMES = 3.5  # within which an object that sets off leaves its place
_OBJECT_REACH = 45.0  # cells round an object's landmarks, within which others may be on it too
_SUSPECT_REACH = 20.0  # and round those that covered all of one
_RELOCALISATION_DEVIATION = 2.0  # cells
_FIRST_KEYFRAMES = 5  # in which the adjustment finds a lens that is far off
_CORNER = 2.5  # a corner is found to 1/2.5 cells in every direction
# The matches' own estimate of their noise is rescaled, slowly and within bounds, until the errors fit it.
_ENOUGH_FOR_NOISE, _MEDIAN_ERROR, _NOISE_PACE, _NOISE_RANGE = 10, 1.39, 0.05, (0.6, 2.0)


class Matches(NamedTuple):
    """The landmarks that were found in a frame, right or wrong."""

    ids: Array
    cells: Array
    sightings: Array
    patches: Array
    is_corner: Array


class Followed(NamedTuple):
    pose: Placement
    variance: float
    verdict: Verdict
    ids: Array
    sightings: Array
    """Those that may go into the bundle."""
    taken: Array
    """The cells that have a landmark."""
    corners: int


class LandmarkFollower:
    def __init__(self, scene: Scene, optics: Optics, translation: bool) -> None:
        self._scene = scene
        self.filter, self.movers, self._dispute = PoseFilter(translation), Movers(), Dispute()
        self.in_view = np.zeros(0, int)
        """The landmarks that the last frame showed where they should be."""
        self.followed = self.in_view
        """Those whose neighbours are looked for."""
        self._noise = 1.0
        self.use(optics)

    def use(self, optics: Optics) -> None:
        self.optics, self.view = optics, frame_view(optics)
        self._narrow = background.NARROW * optics.radius / self.view.cell
        seen = (self.view.coverage > 0.3 * self.view.coverage.max() * self.view.shrink**2).astype(f32)
        self.usable = np.asarray(blurred(seen, 3) > 0.85)
        """The cells round which a patch lies within the sensor's image."""

    @property
    def is_disputed(self) -> bool:
        """Whether the pose may be following an object."""
        return bool(len(self._dispute.ids) or len(self._dispute.suspects))

    def dissent(self, frame: Frame) -> float:
        """As much of the packet tracker's as speaks for a moving object."""
        return frame.dissent if self.movers.were_seen_lately(frame.t) else self._dispute.beyond_parallax(frame.dissent)

    def local(self) -> Array:
        """Marks the landmarks that drift cannot have moved out of a match's reach."""
        local = self._scene.neighbours(self.followed, _COVISIBLE)
        local[self.followed] = True
        return local & self._scene.is_alive

    def interrupt(self, pose: Placement) -> None:
        """After a loss at `pose`, nothing is known of what moved meanwhile."""
        self._disown_round(pose, self._scene.directions_from(pose.position, self._dispute.ids))
        suspects = self._scene.directions_from(pose.position, self._dispute.suspects)
        self._disown_round(pose, suspects, reach=_SUSPECT_REACH)
        self._scene.offsets[:] = 0
        self._dispute.end()
        self.movers.clear()

    def recognise(self, frame: Frame, pose: Placement, among: Array) -> recognition.Recognised | None:
        """Look far and wide for the trusted ones of the landmarks that are marked."""
        scene = self._scene
        ids = np.flatnonzero(among & scene.is_alive & (scene.hits >= PROBATION))
        placements = self._placements(frame, pose, ids, recognition.REACH * self.view.cell / 2)
        chosen = np.flatnonzero(placements.any(1))
        if len(chosen) < FEWEST or (hidden := ~recognition.is_usable(self.usable, placements[chosen])).all():
            return None
        chosen = chosen[np.lexsort((scene.misses[ids[chosen]], hidden))[: recognition.MOST_CANDIDATES]]
        return recognition.recognise(scene, frame, self.usable, pose, ids[chosen], placements[chosen])

    def confirm(self, frame: Frame, pose: Placement, among: Array) -> tuple[Array, int]:
        """The marked landmarks that are about where `pose` puts them, edges too, and how many were looked for."""
        sought, _, matches = self._match(frame, pose, np.flatnonzero(among))
        if not len(matches.ids):
            return matches.ids, len(sought)
        guess = Guess(pose, _RELOCALISATION_DEVIATION * self.view.cell, np.zeros((3, 3)))
        solution = self.filter.solve(self._scene, guess, matches.ids, matches.sightings, np.ones(len(matches.ids)))
        return matches.ids[solution.errors < background.INLIER], len(sought)

    def follow(self, frame: Frame, search: Placement, guess: Guess, among: Array, seconds: float) -> Followed:
        """Look for the marked landmarks where `search` puts them. `seconds` have passed since the last frame."""
        scene = self._scene
        sought, cells, matches = self._match(frame, search, np.flatnonzero(among))
        votes = self._votes(matches)
        solve = functools.partial(self.filter.solve, scene, guess, matches.ids, matches.sightings)
        agreed = (frame.t - scene.last_seen[matches.ids]) * 1e-6 < self._dispute.seconds + _DISSENT_FRAMES * seconds
        agreed &= self._knows_the_lens
        is_wary = self.movers.were_seen_lately(frame.t)
        voters = background.Voters(votes, matches.cells, agreed, (scene.hits[matches.ids] >= _VETERAN) | (not is_wary))
        choice = background.choose(solve, voters, self.optics.radius / self.view.cell, self.dissent(frame))
        solution, contested, on_object, sets_off = choice.solution, matches.ids[:0], np.zeros(len(votes), bool), False
        if choice.room is not None and choice.others is not None:
            contested = matches.ids[choice.room | choice.others]
            if choice.is_clear:
                sets_off = not is_wary and choice.others.sum() >= background.ENOUGH
                on_object = _whole_object(matches.cells, choice.room, choice.others) if sets_off else choice.others
                votes[on_object] = 0
                solution = solve(votes)
        self.filter.correct(solution, scene.scale)
        pose, agrees = solution.placement, (solution.errors < background.INLIER) & (votes > 0)
        self.in_view = inliers = matches.ids[agrees]
        if len(contested) and not choice.is_clear and self._dispute.seconds > 2 * seconds:
            self.movers.note_motion(frame.t)
        self._dispute.note(contested, inliers, choice.is_clear)
        is_narrow = len(inliers) > 0 and background.spread(matches.cells[agrees]) < self._narrow
        if guess.parallax is not None:  # no gyro vouches for the pose
            self._dispute.suspect(inliers, is_narrow, frame.dissent)
        verdict = self._dispute.verdict(self._is_supported(frame.t, inliers, is_narrow), seconds)
        if verdict is Verdict.REFUTED and len(self._dispute.suspects):
            self.movers.note_motion(frame.t)
        self.movers.follow(frame, self.usable, pose, scene.lens, seconds)
        is_close = self._examine(frame.t, pose, matches, sought, agrees, on_object, verdict, seconds)
        if sets_off:  # its other parts were not found, or are just out of view
            self._disown_round(pose, self.movers.directions, matches.ids)
        if verdict is Verdict.SOUND:
            self._learn(frame, sought, matches, agrees, solution.errors)
        if len(inliers) >= _COVISIBLE:
            self.followed = inliers
        kept = is_close & scene.is_alive[matches.ids] & (votes > 0)
        return Followed(
            pose,
            float(np.trace(solution.covariance[:3, :3])),
            verdict,
            matches.ids[kept],
            matches.sightings[kept],
            cells[scene.is_alive[sought] & (scene.misses[sought] <= PROBATION)],
            int((agrees & matches.is_corner).sum()) if len(sought) else FEWEST,
        )

    @property
    def _knows_the_lens(self) -> bool:
        """Until then, a wrong lens splits the landmarks into groups just as a moving object does."""
        return len(self._scene.keyframes) >= _FIRST_KEYFRAMES

    def _placements(self, frame: Frame, pose: Placement, ids: Array, margin: float = 0.0) -> Array:
        reach = math.cos(min(self.optics.radius + margin, 2.0))
        return predict(self._scene.points, ids, *pose, self._scene.lens, frame.optics.lens, frame.view.grid, reach)

    def _match(self, frame: Frame, guess: Placement, ids: Array) -> tuple[Array, Array, Matches]:
        """Returns the landmarks that were looked for, where, and those that were found."""
        scene = self._scene
        placements = self._placements(frame, guess, ids)
        chosen = np.flatnonzero(recognition.is_usable(self.usable, placements))
        if len(chosen) > _MOST_MATCHED:
            rank = np.minimum(scene.hits[ids[chosen]], PROBATION) - scene.misses[ids[chosen]]
            chosen = chosen[np.argsort(-rank, kind="stable")[:_MOST_MATCHED]]
        ids, placements = ids[chosen], placements[chosen]
        offsets = scene.offsets[ids]
        placements[:, :2] += offsets[:, :1] * placements[:, 2:4] + offsets[:, 1:] * placements[:, 4:]
        matches, aligned = patches.match(frame.image, placements, scene.templates, ids)
        is_sharp = matches[:, patches.STRONG_U] + matches[:, patches.STRONG_V] != 0
        found = np.flatnonzero((matches[:, patches.CORRELATION] > _LEAST_CORRELATION) & is_sharp)
        matches = matches[found]
        is_corner = np.hypot(matches[:, patches.WEAK_U], matches[:, patches.WEAK_V]) > _CORNER
        matches[:, patches.STRONG_U :] /= self._noise
        sightings = sightings_of(matches, placements[found], frame.optics.lens, frame.view.grid)
        return ids, placements[:, :2], Matches(ids[found], placements[found, :2], sightings, aligned[found], is_corner)

    def _votes(self, matches: Matches) -> Array:
        hits = 1 + self._scene.hits[matches.ids]
        votes = np.minimum(hits, PROBATION) / PROBATION
        if len(self.movers.cells):  # new landmarks may well be on the object too
            votes *= (np.minimum(hits, _VETERAN) / _VETERAN) ** 2
            distances = np.linalg.norm(matches.cells[:, None] - self.movers.cells, axis=2)
            votes[(distances < patches.SIDE).sum(1) >= 2] = 0
        return votes

    def _is_supported(self, t: int, inliers: Array, is_narrow: bool) -> bool:
        """While something moves, the pose needs landmarks that have stood still, or that no one object holds."""
        if len(self.movers.cells) < FEWEST and not self.movers.were_seen_lately(t):
            return True
        if (self._scene.hits[inliers] >= _STEADY).sum() >= FEWEST - 1:
            return True
        return len(inliers) >= FEWEST and not is_narrow

    def _learn(self, frame: Frame, sought: Array, matches: Matches, agrees: Array, errors: Array) -> None:
        scene, inliers = self._scene, matches.ids[agrees]
        scene.misses[sought] += 1
        scene.hits[inliers] += PROBATION if frame.is_calm else 1  # it has lasted as long
        scene.misses[inliers], scene.last_seen[inliers] = 0, frame.t
        counts = np.minimum(scene.hits[inliers] + 1, _TEMPLATE_MEMORY)
        patches.blend(scene.templates, inliers, matches.patches, np.flatnonzero(agrees), counts)
        scene.remove(sought[scene.misses[sought] > 2 + 3 * np.minimum(scene.hits[sought], 10)])
        errors = np.sort(errors[agrees & (matches.sightings[:, WHITE_VU] != 0)])
        if len(inliers) >= _ENOUGH_FOR_NOISE and len(errors):
            noise = self._noise * (errors[len(errors) // 2] / _MEDIAN_ERROR) ** _NOISE_PACE
            self._noise = min(max(noise, _NOISE_RANGE[0]), _NOISE_RANGE[1])

    def _examine(
        self,
        t: int,
        pose: Placement,
        matches: Matches,
        sought: Array,
        agrees: Array,
        on_object: Array,
        verdict: Verdict,
        seconds: float,
    ) -> Array:
        """Of landmarks that are out of place, hand over those that move. Marks all that a depth may explain."""
        scene, cell, is_close = self._scene, self.view.cell, agrees.copy()
        ids, on_object = matches.ids[~agrees], on_object[~agrees]
        before = scene.offsets[ids]
        scene.offsets[sought] = 0
        if not len(ids):
            return is_close
        expected = scene.directions_from(pose.position, ids)
        seen = directions_of(matches.sightings[~agrees], scene.lens, pose.rotation)
        offsets, across = (seen - expected) / cell, scene.points[ids, ACROSS : ACROSS + 3]
        distances = np.linalg.norm(offsets, axis=1)
        shifts = np.stack([(offsets * across).sum(1), (offsets * cross_rows(expected, across)).sum(1)], 1)
        is_far, is_sound = distances > _FARTHEST_STRAY, verdict is Verdict.SOUND
        follows = distances < (3 * _FARTHEST_STRAY if is_sound else np.inf)
        scene.offsets[ids[follows]] = shifts[follows]
        if on_object.any() or (is_sound and is_far.any()):
            was_followed = (scene.last_seen[ids] == t - round(seconds * 1e6)) | before.any(1)
            speeds = np.linalg.norm(shifts - before, axis=1) * was_followed / seconds
            velocities = offsets * (speeds * cell / (distances + 1e-9))[:, None]
            moves = on_object | self.movers.which_move(seen, velocities, is_far & is_sound & self._knows_the_lens, cell)
            points, templates = scene.points[ids[moves]], scene.templates[ids[moves]]
            self.movers.adopt(points, templates, seen[moves], velocities[moves], matches.cells[~agrees][moves])
            self._disown(pose, ids[moves])
        is_close[~agrees] = ~is_far
        return is_close

    def _disown_round(
        self, pose: Placement, directions: Array, spared: Array | None = None, reach: float = _OBJECT_REACH
    ) -> None:
        """Give up all landmarks that may be on one object with those in these directions."""
        ids = np.flatnonzero(self._scene.is_alive)
        ids = ids if spared is None else np.setdiff1d(ids, spared)
        cosines = self._scene.directions_from(pose.position, ids) @ directions.T
        self._disown(pose, ids[(cosines > math.cos(reach * self.view.cell)).sum(1) >= 2])

    def _disown(self, pose: Placement, ids: Array) -> None:
        self._scene.disown(ids, self._scene.directions_from(pose.position, ids))


def _whole_object(cells: Array, room: Array, others: Array) -> Array:
    """Add those near the object that fit both groups, since they may be edges along its way."""
    to_object, to_room = (background.distances(cells, cells[group]) for group in (others, room))
    return np.asarray(~room & (to_object < np.minimum(2 * _OBJECT_REACH, 3 * to_room)))
