"""Scores a trajectory against ground truth. Both are TUM rows."""

from dataclasses import dataclass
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
            "median_deg": np.median(errors),
            "max_deg": errors.max(),
            "view_mean_deg": self.view_errors.mean(),
            "coverage": self.coverage,
            "time_offset_s": self.time_offset,
        }
        return {name: round(float(value), 6 if name == "time_offset_s" else 4) for name, value in figures.items()}

    def relative_figures(self, delta: float) -> dict[str, float | None]:
        """The error of the turn over `delta` seconds, as evo's RPE of all pairs, and how fast the error grows."""
        steps = np.rint((self.t - self.t[0]) * RATE).astype(np.int64)
        span = max(round(min(delta * RATE, steps[-1] + 1)), 1)
        earlier, later = np.intersect1d(steps + span, steps, return_indices=True)[1:]
        relative = None
        if len(earlier):
            true, found = (each[earlier].inv() * each[later] for each in (self.truth, self.estimate))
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
    grid = np.arange(truth[0, 0], truth[-1, 0], 1 / RATE)
    grid = grid[_covered(truth[:, 0], grid)]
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
    return Comparison(t, true, alignment * found, time_offset, alignment, grid, truth)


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
