"""Scores a trajectory against ground truth. Both are TUM rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation, Slerp

from ...core.numeric.compiled import Array
from ...core.overview import LONGEST_GAP
from ...errors import InputError
from .conventions import best_shift

ALIGNMENTS = "fit", "first", "none"
# Errors are sampled this many times a second, so that fast motion does not count for more than slow.
RATE = 200
# The clocks' offset is fitted within this.
_WIDEST_OFFSET_SECONDS = 0.1
# For longer trajectories that do not overlap, no offset is searched for.
_LONGEST_SEARCH_SECONDS = 20_000


@dataclass(frozen=True)
class Comparison:
    t: Array
    truth: Rotation
    estimate: Rotation
    time_offset: float
    alignment: Rotation
    """From the poses' world to the truth's, in which `estimate` is."""
    grid: Array
    """All times with ground truth, of which `t` are those with poses."""
    truth_rows: Array
    first_errors: Array
    """In degrees, where the worlds are aligned by the first pose alone. That is all that a subscriber can do."""
    frames: Array
    """The number of each pose's fixed frame."""

    @property
    def coverage(self) -> float:
        return len(self.t) / len(self.grid)

    @cached_property
    def whole_truth(self) -> Rotation:
        return interpolate(self.truth_rows, self.grid)

    @property
    def errors(self) -> Array:
        return np.degrees((self.truth.inv() * self.estimate).magnitude())

    @property
    def view_errors(self) -> Array:
        """The paper's measure: the angle between the optical axes, which is blind to roll."""
        axis = (self.truth.inv() * self.estimate).apply([0, 0, 1])
        return np.degrees(np.arctan2(np.hypot(axis[:, 0], axis[:, 1]), axis[:, 2]))

    def figures(self) -> dict[str, float]:
        errors = self.errors
        figures = {
            "rmse_deg": np.sqrt(np.mean(errors**2)),
            "first_rmse_deg": np.sqrt(np.mean(self.first_errors**2)),
            "median_deg": np.median(errors),
            "max_deg": errors.max(),
            "view_mean_deg": self.view_errors.mean(),
            "coverage": self.coverage,
            "time_offset_s": self.time_offset,
        }
        rounded = {name: round(float(value), 6 if name == "time_offset_s" else 4) for name, value in figures.items()}
        return rounded | {"frames": len(np.unique(self.frames))}

    def relative_figures(self, delta: float) -> dict[str, float | None]:
        """The error of the turn over `delta` seconds, as evo's RPE of all pairs, and how fast the error grows."""
        steps = np.rint((self.t - self.t[0]) * RATE).astype(np.int64)
        span = max(round(min(delta * RATE, steps[-1] + 1)), 1)
        earlier, later = np.intersect1d(steps + span, steps, return_indices=True)[1:]
        is_pair = self.frames[earlier] == self.frames[later]
        relative = None
        if is_pair.any():
            true, found = (each[earlier[is_pair]].inv() * each[later[is_pair]] for each in (self.truth, self.estimate))
            relative = round(float(np.degrees(np.sqrt(np.mean((true.inv() * found).magnitude() ** 2)))), 4)
        slope = np.polyfit(self.t - self.t[0], (self.estimate * self.truth.inv()).as_rotvec(degrees=True), 1)[0]
        return {"relative_rmse_deg": relative, "delta_s": delta, "drift_deg_s": round(float(np.linalg.norm(slope)), 5)}


def interpolate(rows: Array, t: Array) -> Rotation:
    if len(rows) < 2:
        raise InputError("a trajectory needs at least two poses; check that the recording was tracked")
    return Slerp(rows[:, 0], Rotation.from_quat(rows[:, 4:]))(np.clip(t, rows[0, 0], rows[-1, 0]))


def compare(truth: Array, estimate: Array, time_offset: float = 0.0, align: str = "fit") -> Comparison:
    """`time_offset` is added to the estimate's times.

    The rotation between the two worlds is `fit` to all poses, taken from the `first`, or `none`.
    """
    if align not in ALIGNMENTS:
        raise InputError(f"align cannot be {align!r}; give one of {', '.join(ALIGNMENTS)}")
    grid = _grid(truth)
    t = grid[_covered(estimate[:, 0], grid - time_offset)]
    if len(t) < 2:
        raise InputError(
            f"the poses ({estimate[0, 0]:.3f} to {estimate[-1, 0]:.3f} s) and the ground truth ({truth[0, 0]:.3f} to "
            f"{truth[-1, 0]:.3f} s) do not overlap; "
            f"shift the poses with --time-offset {_likely_offset(truth, estimate):.3f}"
        )
    true = interpolate(truth, t)
    found = interpolate(estimate, t - time_offset)
    offsets = true * found.inv()
    if align == "fit":
        alignment = offsets.mean()
    elif align == "first":
        alignment = offsets[0]
    else:
        alignment = Rotation.identity()
    first_errors = np.degrees((offsets[0].inv() * offsets).magnitude())
    return Comparison(t, true, alignment * found, time_offset, alignment, grid, truth, first_errors, np.zeros(len(t)))


def compare_frames(truth: Array, frames: Sequence[Array], time_offset: float, align: str) -> Comparison:
    """Each fixed frame is aligned by itself. The `alignment` is that of the last one that has ground truth."""
    parts = [compare(truth, rows, time_offset, align) for rows in overlapping(truth, frames, time_offset)]
    t, chosen = np.unique(np.concatenate([part.t for part in parts]), return_index=True)
    return replace(
        parts[-1],
        t=t,
        truth=Rotation.concatenate([part.truth for part in parts])[chosen],
        estimate=Rotation.concatenate([part.estimate for part in parts])[chosen],
        first_errors=np.concatenate([part.first_errors for part in parts])[chosen],
        frames=np.repeat(np.arange(len(parts)), [len(part.t) for part in parts])[chosen],
    )


def overlapping(truth: Array, frames: Sequence[Array], time_offset: float) -> list[Array]:
    """The frames that have ground truth. If none has, it is the longest, so that comparing it names the cause."""
    grid = _grid(truth) - time_offset
    return [rows for rows in frames if len(rows) and _covered(rows[:, 0], grid).sum() > 1] or [max(frames, key=len)]


def _grid(truth: Array) -> Array:
    grid = np.arange(truth[0, 0], truth[-1, 0], 1 / RATE)
    return np.asarray(grid[_covered(truth[:, 0], grid)])


def _likely_offset(truth: Array, estimate: Array) -> float:
    """Where the two turn most alike."""
    between_starts = truth[0, 0] - estimate[0, 0]
    spans = [rows[-1, 0] - rows[0, 0] for rows in (truth, estimate)]
    if min(spans) < 4 / RATE or max(spans) > _LONGEST_SEARCH_SECONDS:
        return float(between_starts)
    both = (interpolate(rows, np.arange(rows[0, 0], rows[-1, 0], 1 / RATE)) for rows in (truth, estimate))
    return float(between_starts + best_shift(*both) / RATE)


def fit_time_offset(truth: Array, estimate: Array, around: float) -> float:
    def cost(shift: float) -> float:
        return float(np.mean(compare(truth, estimate, around + shift).errors ** 2))

    overlap = compare(truth, estimate, around).t
    shifts = np.linspace(-1, 1, 21) * min(_WIDEST_OFFSET_SECONDS, (overlap[-1] - overlap[0]) / 4)
    best = min(shifts, key=cost)
    step = shifts[1] - shifts[0]
    return around + float(minimize_scalar(cost, bounds=(best - step, best + step), method="bounded").x)


def longest_gap_seconds(times: Array) -> float:
    """Two poses that are further apart have a gap between them. Slow ground truth may have longer steps than ours."""
    return max(LONGEST_GAP * 1e-6, 3 * float(np.median(np.diff(times)))) if len(times) > 1 else 0.0


def _covered(times: Array, t: Array) -> Array:
    """Which of `t` lie between two of the `times` that have no gap between them."""
    after = np.searchsorted(times, t).clip(1, max(len(times) - 1, 1)) % len(times)
    longest = longest_gap_seconds(times)
    return np.asarray((times[0] <= t) & (t <= times[-1]) & (times[after] - times[after - 1] <= longest))
