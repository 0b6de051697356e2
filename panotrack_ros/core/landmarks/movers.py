"""Follows the patches of things that move, so that their events can be left out."""

import math

import numpy as np

from ..compiled import Array, f32
from . import patches, recognition
from .frames import Frame
from .scene import ACROSS, ANCHOR, DIRECTION, INVERSE_DEPTH, POINT_SIZE, VIEWPOINT, Placement
from .sightings import directions_of, predict, sightings_of

_MOST = 50  # patches, which cover a person who fills a third of the view
_LEAST_CORRELATION = 0.5  # less than for landmarks, since what lies behind a patch changes
_LEAST_SPEED = 30.0  # cells a second; what is slower may be the parallax of a depth that is not yet known
_NEAR = 50.0  # cells within which patches may belong to one object
_LEAST_GROUP = 3  # patches that are off alike; one or two can be mismatches
_STILL = 2.5  # cells within which a patch has not moved
_PATIENCE = 0.7  # seconds after which a patch that stands still is scenery again; a walker turns round sooner
_CONVINCING = 7.0  # cells that a group must go, since parallax can feign a few
_WARINESS = 8_000_000  # microseconds for which an object may come back into view
_MOST_MISSES = 3  # frames
_OUT_OF_VIEW = 0.2  # of a miss; an object that has really moved is likely still there


class Movers:
    def __init__(self) -> None:
        self._last_seen_moving = -math.inf
        self.clear()

    def clear(self) -> None:
        self._points, self._templates = np.zeros((0, POINT_SIZE)), np.zeros((0, patches.SIDE, patches.SIDE), f32)
        self._velocities, self._still_for, self._misses = np.zeros((0, 3)), np.zeros(0), np.zeros(0)
        self.cells = np.zeros((0, 2))
        """Where they are in the last frame."""

    @property
    def directions(self) -> Array:
        return self._points[:, DIRECTION : DIRECTION + 3]

    def note_motion(self, t: int) -> None:
        self._last_seen_moving = t

    def were_seen_lately(self, t: int) -> bool:
        """Whether an object that has really moved may still be about, perhaps with new landmarks on it."""
        return t - self._last_seen_moving < _WARINESS

    def follow(self, frame: Frame, usable: Array, pose: Placement, lens: Array, seconds: float) -> None:
        if not len(self._points):
            return
        before, ids = self.directions.copy(), np.arange(len(self._points))
        self._aim(before + self._velocities * seconds)
        placements = predict(self._points, ids, *pose, lens, frame.optics.lens, frame.view.grid, -0.5)
        matches, aligned = patches.match(frame.image, placements, self._templates, ids)
        in_view = recognition.is_usable(usable, placements)
        found = (matches[:, patches.CORRELATION] > _LEAST_CORRELATION) & in_view & matches[:, patches.STRONG_U :].any(1)
        sightings = sightings_of(matches[found], placements[found], frame.optics.lens, frame.view.grid)
        directions = self.directions.copy()
        directions[found] = directions_of(sightings, lens, pose.rotation)
        self._aim(directions)
        self._velocities += ((directions - before) / seconds - self._velocities) / 2
        self._templates[found] += (aligned[found] - self._templates[found]) / 8
        anchors = self._points[:, ANCHOR : ANCHOR + 3]  # without depth, free to hold where it stopped
        is_still = np.linalg.norm(self.directions - anchors, axis=1) < _STILL * frame.view.cell
        anchors[~is_still] = self.directions[~is_still]
        self._still_for = np.where(is_still, self._still_for + seconds, 0)
        unseen = _OUT_OF_VIEW if self.were_seen_lately(frame.t) else 1.0
        self._misses = np.where(found, 0, self._misses + np.where(in_view, 1, unseen))
        self.cells, homes = placements[:, :2], self._points[:, VIEWPOINT : VIEWPOINT + 3]
        if (
            np.linalg.norm(self.directions - homes, axis=1)[found] > _CONVINCING * frame.view.cell
        ).sum() >= 2 * _LEAST_GROUP:
            self.note_motion(frame.t)
        self._keep((self._still_for < _PATIENCE) & (self._misses <= _MOST_MISSES))

    def which_move(self, seen: Array, velocities: Array, is_far: Array, cell: float) -> Array:
        """Marks those of some stray landmarks that move together. Only those that are far from their place can."""
        speeds = np.linalg.norm(velocities, axis=1)
        is_near = np.linalg.norm(seen[:, None] - np.concatenate([seen, self.directions]), axis=2) < _NEAR * cell
        differences = np.linalg.norm(velocities[:, None] - np.concatenate([velocities, self._velocities]), axis=2)
        has_company = (is_near & (differences < 0.6 * speeds[:, None])).sum(1) >= _LEAST_GROUP
        return np.asarray(has_company & is_far & (speeds > _LEAST_SPEED * cell))

    def adopt(self, points: Array, templates: Array, seen: Array, velocities: Array, cells: Array) -> None:
        points[:, INVERSE_DEPTH], fresh = 0, np.zeros(len(points))
        points[:, VIEWPOINT : VIEWPOINT + 3] = seen  # free too, and holds where it set off
        directions = np.concatenate([self.directions, seen])
        self._points, self._templates = (
            np.concatenate([self._points, points]),
            np.concatenate([self._templates, templates]),
        )
        self._velocities, self.cells = (
            np.concatenate([self._velocities, velocities]),
            np.concatenate([self.cells, cells]),
        )
        self._still_for, self._misses = np.concatenate([self._still_for, fresh]), np.concatenate([self._misses, fresh])
        self._aim(directions)
        self._keep(np.arange(len(directions))[-_MOST:])

    def turn(self, correction: Array) -> None:
        self._aim(self.directions @ correction.T)

    def _aim(self, directions: Array) -> None:
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        across = self._points[:, ACROSS : ACROSS + 3]
        across -= directions * (across * directions).sum(1, keepdims=True)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        self._points[:, DIRECTION : DIRECTION + 3] = directions

    def _keep(self, which: Array) -> None:
        self._points, self._templates, self._velocities = (
            self._points[which],
            self._templates[which],
            self._velocities[which],
        )
        self._still_for, self._misses, self.cells = self._still_for[which], self._misses[which], self.cells[which]
