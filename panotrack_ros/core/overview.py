"""Keeps a whole run at a bounded number of moments, however long it lasts. The report draws them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from .numeric.compiled import Array
from .numeric.geometry import levelled_quaternions
from .numeric.records import joined
from .pose import Estimate

# A stretch without poses that lasts for more microseconds than this was not tracked.
LONGEST_GAP = 60_000
MOST_MOMENTS = 8192
# Poses are thinned once this many tables wait, since each thinning has a fixed cost.
_MOST_PENDING = 64
# Events are counted over this many steps of the poses, which smooths their rate.
_COUNTING_STEPS = 8


class Course(NamedTuple):
    """What happened in one fixed frame. Times are seconds after `start`, and go on where the sensor's clock jumps."""

    start: int
    """Microseconds."""
    duration: float
    t: Array
    quaternions: Array
    uncertainties: Array
    gaps: Array
    """Rows of the begin and end of each stretch without poses."""
    losses: Array
    loops: Array
    """When the track was lost, and when a loop was closed."""
    rate_times: Array
    event_rates: Array
    whole_duration: float
    coverage: float
    frames: int
    """These three are of the whole run: its seconds, their share that has poses, and the frames that those are in."""


class Overview:
    """Keeps a pose in each step of steady time, and doubles the step whenever there are too many."""

    def __init__(self) -> None:
        self._step = 1000
        self._kept: list[Array] = []
        self._kept_step = self._step
        self._pending: list[bytes] = []
        """Poses that are not thinned yet, beginning with the newest of those that are."""
        self._gaps: list[tuple[int, int]] = []
        self._counts: list[tuple[int, int]] = []
        self._total = 0
        self._covered = 0
        """Microseconds between poses that have no gap between them."""
        self._frames: set[int] = set()
        self._due = 0
        self._newest = 0
        self.losses: deque[int] = deque(maxlen=MOST_MOMENTS)
        self.loops: deque[int] = deque(maxlen=MOST_MOMENTS)

    def add_events(self, t: Array, stride: int = 1) -> None:
        """Each stands for `stride` events."""
        if not len(t):
            return
        self._newest = t.item(-1)
        if not self._counts:
            self._due = t.item(0)
        if self._newest >= self._due:
            while self._newest - (self._counts[0][0] if self._counts else self._due) > MOST_MOMENTS * self._step:
                self._step = 2 * self._step
                self._counts = self._counts[::2]
            times = np.arange(self._due, self._newest + 1, _COUNTING_STEPS * self._step)
            self._counts += zip(
                times.tolist(), (self._total + stride * np.searchsorted(t, times)).tolist(), strict=True
            )
            self._due = times.item(-1) + _COUNTING_STEPS * self._step
        self._total += stride * len(t)

    def add_poses(self, estimates: Array) -> None:
        self._pending.append(estimates.tobytes())
        if len(self._pending) > _MOST_PENDING or len(estimates) > _MOST_PENDING:
            self._gather()

    def replace_poses(self, estimates: Array) -> None:
        """With others at the same times."""
        self._gather()
        covered = self._covered
        self._kept = []
        self._gaps = []
        self._pending = [estimates.tobytes()]
        self._gather()
        self._covered = covered

    def course(self, since: int | None, frame: int, fixed_from_map: Array | None) -> Course:
        """`since` is where the frame began, if not with the run."""
        self._gather()
        poses = joined(*self._kept, self._pending_poses())
        poses = poses[poses["frame"] == frame]
        counts = np.array([*self._counts, (self._newest + 1, self._total)])
        first_event_at = int(counts[0, 0]) if self._counts else 0
        start = first_event_at if since is None else since
        counts = counts[counts[:, 0] >= start]
        end = max(self._newest, poses["t"].max(initial=start))
        whole = max(end - first_event_at, 1)
        first, last = poses["t"][[0, -1]] if len(poses) else (end, end)
        gaps = np.array([(start, first), *(gap for gap in self._gaps if gap[0] >= first), (last, end)])
        quaternions = poses["quaternion"]
        if fixed_from_map is not None:
            quaternions = levelled_quaternions(fixed_from_map, quaternions)
        return Course(
            start,
            (end - start) * 1e-6,
            (poses["t"] - start) * 1e-6,
            quaternions,
            poses["uncertainty"],
            (gaps[gaps[:, 1] - gaps[:, 0] > LONGEST_GAP] - start) * 1e-6,
            np.array([t - start for t in self.losses if t >= start]) * 1e-6,
            np.array([t - start for t in self.loops if t >= start]) * 1e-6,
            ((counts[1:, 0] + counts[:-1, 0]) / 2 - start) * 1e-6,
            np.diff(counts[:, 1]) / np.diff(counts[:, 0]) * 1e6,
            whole * 1e-6,
            min(self._covered / whole, 1.0),
            len(self._frames),
        )

    def _pending_poses(self) -> Array:
        return np.frombuffer(b"".join(self._pending), Estimate.dtype)

    def _gather(self) -> None:
        fresh = self._pending_poses()
        t = fresh["t"]
        steps = np.diff(t)
        self._gaps += [(t[k], t[k + 1]) for k in np.flatnonzero(steps > LONGEST_GAP)]
        self._covered += int(steps[steps <= LONGEST_GAP].sum())
        self._frames.update(np.unique(fresh["frame"]).tolist())
        self._pending = [fresh[-1:].tobytes()]
        if len(kept := self._thinned(fresh[:-1], self._kept[-1]["t"][-1] if self._kept else None)):
            self._kept.append(kept)
        if self._kept and self._kept_step < self._step:
            self._kept = [self._thinned(joined(*self._kept), None)]
            self._kept_step = self._step

    def _thinned(self, poses: Array, before: int | None) -> Array:
        steps = np.diff(poses["t"] // self._step, prepend=-(2**62) if before is None else before // self._step)
        return np.asarray(poses[steps > 0])
