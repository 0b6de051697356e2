"""Orientations over time, which can be interpolated and scored."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..core.numeric.compiled import Array
from ..core.pose import Pose
from ..core.sensing.derotation import interpolate
from ..core.sensing.timeline import checked_times, plain
from ..errors import InputError
from ..io.results.evaluation import longest_gap_seconds
from ..io.results.scores import Scoring
from ..io.results.trajectory import read_trajectory
from .loading import FilePath


class Trajectory:
    """Poses of one fixed frame. Each is a rotation from the camera's optical frame to the world."""

    def __init__(
        self,
        t: ArrayLike,
        rotations: Rotation | ArrayLike,
        angular_velocity: ArrayLike | None = None,
        uncertainty: ArrayLike | None = None,
    ) -> None:
        """`t` is in whole microseconds. `rotations` may also be rows of quaternions, as x, y, z and w."""
        self.t: Array = checked_times(t).astype(np.int64)
        self.quaternions: Array = np.array(rotations.as_quat() if isinstance(rotations, Rotation) else rotations, float)
        count = self.t.size
        self.angular_velocity: Array = _or_unknown(angular_velocity, (count, 3))
        """In rad/s about the optical frame's axes, or NaN where it is not known."""
        self.uncertainty: Array = _or_unknown(uncertainty, (count,))
        """The standard deviation of the whole angle in radians, or NaN where it is not known."""
        shapes = self.t.shape, self.quaternions.shape, self.angular_velocity.shape, self.uncertainty.shape
        if shapes != ((count,), (count, 4), (count, 3), (count,)):
            raise InputError(
                "a trajectory needs one rotation, one row of three rates and one uncertainty for each time"
            )
        lengths = np.linalg.norm(self.quaternions, axis=1, keepdims=True)
        if not (np.abs(lengths - 1) < 0.1).all():
            raise InputError("a trajectory's quaternions must be finite and of unit length")
        self.quaternions /= lengths

    @staticmethod
    def from_file(path: FilePath, time_unit: str | None = None) -> "Trajectory":
        """Read a TUM file, such as trajectory.txt, or a table with named columns."""
        return Trajectory._of_rows(read_trajectory(Path(path).expanduser(), time_unit))

    @staticmethod
    def from_poses(poses: Iterable[Pose]) -> "Trajectory":
        """Of those that a `Tracker` has given in one fixed frame."""
        columns = list(zip(*poses, strict=True))
        return Trajectory(*columns) if columns else Trajectory(np.zeros(0, np.int64), np.zeros((0, 4)))

    @staticmethod
    def _of(given: "Trajectory | FilePath") -> "Trajectory":
        return given if isinstance(given, Trajectory) else Trajectory.from_file(given)

    @staticmethod
    def _of_rows(rows: Array) -> "Trajectory":
        return Trajectory(np.rint(rows[:, 0] * 1e6).astype(np.int64), rows[:, 4:])

    @staticmethod
    def _of_estimates(estimates: Array) -> "Trajectory":
        return Trajectory(*(estimates[name] for name in ("t", "quaternion", "angular_velocity", "uncertainty")))

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        span = f" from {self.t[0] / 1e6:.3f} to {self.t[-1] / 1e6:.3f} s" if len(self) else ""
        return f"<Trajectory of {len(self):,} poses{span}>"

    @property
    def rotations(self) -> Rotation:
        return Rotation.from_quat(self.quaternions)

    def covers(self, times: ArrayLike) -> Array:
        """For each time, whether it is that of a pose or lies between two with no gap between them."""
        times = checked_times(times).astype(np.int64)
        if not len(self):
            return np.zeros(times.shape, bool)
        before = self._index_before(times)
        return np.asarray((times == self.t[before]) | ((times > self.t[before]) & self._is_followed[before]))

    def at(self, times: ArrayLike) -> Rotation:
        """The orientations at one time or at an array of them, in microseconds. It raises where there is no pose."""
        times = checked_times(times)
        self._check_order()
        quaternions = np.empty((times.size, 4))
        poses = self.t, self._is_followed, np.ascontiguousarray(self.quaternions), self._rates
        if not interpolate(plain(times.ravel(), np.int64), *poses, quaternions):
            missing = times[~self.covers(times)]
            span = f"the poses span {self.t[0]} to {self.t[-1]}" if len(self) else "there are no poses"
            raise InputError(
                f"{missing.size} of the times have no pose, the first at {missing[0]} microseconds, and {span}; "
                "choose the others with trajectory.covers(times)"
            )
        return Rotation(quaternions.reshape(*times.shape, 4), normalize=False, copy=False)

    def score(
        self, ground_truth: "Trajectory | FilePath", align: str = "fit", fit_time_offset: bool = True
    ) -> dict[str, Any]:
        """The figures of scores.json. `align` is "fit", "first" or "none"."""
        return scores_of([self], Trajectory._of(ground_truth), align, fit_time_offset)

    def _rows(self) -> Array:
        """In TUM's columns."""
        self._check_order()
        return np.c_[self.t / 1e6, np.zeros((len(self), 3)), self.quaternions]

    def _index_before(self, times: Array) -> Array:
        self._check_order()
        return np.asarray(np.maximum(np.searchsorted(self.t, times, "right") - 1, 0))

    def _check_order(self) -> None:
        if self._step_back is not None:
            raise InputError(
                f"the clock steps back after {self.t[self._step_back]} microseconds, so a time may have two poses; "
                "track the recording in parts, or make a Trajectory of the poses on one side"
            )

    @cached_property
    def _step_back(self) -> int | None:
        steps_back = np.flatnonzero(np.diff(self.t) <= 0)
        return int(steps_back[0]) if len(steps_back) else None

    @cached_property
    def _is_followed(self) -> Array:
        """For each pose, whether the next comes without a gap."""
        if len(self) < 2:
            return np.zeros(len(self), bool)
        return np.append(np.diff(self.t) * 1e-6 <= longest_gap_seconds(self.t * 1e-6), False)

    @cached_property
    def _rates(self) -> Array:
        """The steady angular velocity that leads from each pose to the next, about its own axes."""
        rates = np.zeros((len(self), 3))
        if len(self) > 1:
            rotations = self.rotations
            rates[:-1] = (rotations[:-1].inv() * rotations[1:]).as_rotvec() / (np.diff(self.t)[:, None] * 1e-6)
        return rates


def scores_of(frames: list[Trajectory], truth: Trajectory, align: str, fits_offset: bool = True) -> dict[str, Any]:
    if min(max(map(len, frames)), len(truth)) < 2:
        raise InputError("a trajectory needs at least two poses; check that the recording was tracked")
    scoring = Scoring(truth._rows(), fits_offset=fits_offset, align=align)
    return scoring.figures(scoring.compared([frame._rows() for frame in frames if len(frame)]))


def _or_unknown(values: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    return np.full(shape, np.nan) if values is None else np.array(values, float)
