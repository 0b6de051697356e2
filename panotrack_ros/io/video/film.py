"""Cuts a run into the frames of a film, on the events' clock."""

from collections.abc import Callable

import numpy as np

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import BODY_FROM_OPTICAL, rotation_matrices
from ...core.numeric.records import joined
from ...core.overview import LONGEST_GAP
from ...core.pipeline import NO_ESTIMATES
from ...core.run import Run
from ..events import Events
from .encoder import FRAME_RATE
from .stage import Moment, Stage

_PERIOD_US = 1_000_000 // FRAME_RATE
# A longer silence is a jump of the clock, and is not filmed.
_LONGEST_SILENCE_US = 10_000_000
# At most this many events are drawn in one picture.
_MOST_EVENTS = 10_000
# The time is the median of this many events, since a spoilt stamp must not cut the film.
_WITNESSES = 64


class Film:
    def __init__(self, run: Run, show: Callable[[Array], None]) -> None:
        self._run = run
        self._show = show
        self._stage = Stage(run)
        self._events: list[Events] = []
        self._poses = NO_ESTIMATES
        self._count = 0
        self._end: int | None = None

    def feed(self, events: Events) -> Array:
        """In place of the run's own `feed`, with the same results."""
        parts = [NO_ESTIMATES]
        while events.size:
            now = int(np.median(events.t[:_WITNESSES]))
            if self._end is None or not -2 * _PERIOD_US < now - self._end < _LONGEST_SILENCE_US:
                self._end = now + _PERIOD_US
            while now >= self._end:
                self._end += _PERIOD_US
                self.cut()
            count = max(int(np.searchsorted(events.t, self._end)), _WITNESSES)
            part = events.part(slice(count))
            events = events.part(slice(count, None))
            parts.append(self._run.feed(*part))
            self._events.append(part)
            self._poses = joined(self._poses, parts[-1])
        return joined(*parts)

    def cut(self) -> None:
        """Show what has come since the last frame."""
        few = slice(None, None, sum(part.size for part in self._events) // _MOST_EVENTS + 1)
        events = Events.joined(part.part(few) for part in self._events)
        camera = self._run.optics.camera
        events = events.part((events.x < camera.width) & (events.y < camera.height))
        poses = self._poses if self._run.state == "tracking" else NO_ESTIMATES
        rotations = BODY_FROM_OPTICAL.T @ rotation_matrices(poses["quaternion"])
        rays, is_brighter = self._in_world(events, poses, rotations)
        moment = Moment(self._count / FRAME_RATE, events, rotations[-1] if len(poses) else None, rays, is_brighter)
        self._show(self._stage.picture(moment))
        self._events = []
        self._poses = self._poses[-1:]
        self._count += 1

    def _in_world(self, events: Events, poses: Array, rotations: Array) -> tuple[Array, Array]:
        """The directions of the events that have a pose, and their polarities."""
        if not len(poses):
            return np.empty((0, 3)), np.empty(0, bool)
        optics = self._run.optics
        nearest = np.searchsorted(poses["t"], events.t).clip(max=len(poses) - 1)
        rays = optics.pixels.take(events.y.astype(int) * optics.camera.width + events.x, 0)[:, :3]
        ahead = events.t - poses["t"][nearest]
        rays = rays + np.cross(poses["angular_velocity"].take(nearest, 0) * (ahead[:, None] * 1e-6), rays)
        has_pose = abs(ahead) < LONGEST_GAP
        return np.einsum("nij,nj->ni", rotations.take(nearest, 0), rays).compress(has_pose, 0), events.p[has_pose] > 0
