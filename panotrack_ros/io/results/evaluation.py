"""Scores a trajectory against ground truth. Both are TUM rows."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation, Slerp

from ...core.compiled import Array
from ...core.geometry import BODY_FROM_OPTICAL
from ...errors import InputError, optional_module
from ..atomic import staging
from .conventions import best_shift
from .folder import is_our_plot

_RATE = 200  # Hz at which errors are sampled, so that fast motion does not count more than slow
_LONGEST_GAP = 0.06  # seconds; a longer stretch without poses was not tracked
_WIDEST_OFFSET, _LONGEST_SEARCH = 0.1, 20_000  # seconds


@dataclass(frozen=True)
class Comparison:
    t: Array
    truth: Rotation
    estimate: Rotation
    coverage: float
    """The share of the time with ground truth that has poses."""
    time_offset: float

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


def interpolate(rows: Array, t: Array) -> Rotation:
    if len(rows) < 2:
        raise InputError("a trajectory needs at least two poses; check that the recording was tracked")
    return Slerp(rows[:, 0], Rotation.from_quat(rows[:, 4:]))(np.clip(t, rows[0, 0], rows[-1, 0]))


def compare(truth: Array, estimate: Array, time_offset: float = 0.0) -> Comparison:
    """Fit one rotation between the two worlds. `time_offset` is added to the estimate's times."""
    grid = np.arange(truth[0, 0], truth[-1, 0], 1 / _RATE)
    grid = grid[_covered(truth[:, 0], grid)]
    t = grid[_covered(estimate[:, 0], grid - time_offset)]
    if len(t) < 2:
        raise InputError(
            f"the poses ({estimate[0, 0]:.3f} to {estimate[-1, 0]:.3f} s) and the ground truth ({truth[0, 0]:.3f} to "
            f"{truth[-1, 0]:.3f} s) do not overlap; "
            f"shift the poses with --time-offset {_likely_offset(truth, estimate):.3f}"
        )
    true, found = interpolate(truth, t), interpolate(estimate, t - time_offset)
    return Comparison(t, true, (true * found.inv()).mean() * found, len(t) / len(grid), time_offset)


def _likely_offset(truth: Array, estimate: Array) -> float:
    """Where the two turn most alike."""
    starts, spans = truth[0, 0] - estimate[0, 0], [rows[-1, 0] - rows[0, 0] for rows in (truth, estimate)]
    if min(spans) < 4 / _RATE or max(spans) > _LONGEST_SEARCH:
        return float(starts)
    both = (interpolate(rows, np.arange(rows[0, 0], rows[-1, 0], 1 / _RATE)) for rows in (truth, estimate))
    return float(starts + best_shift(*both) / _RATE)


def fit_time_offset(truth: Array, estimate: Array, around: float) -> float:
    def cost(shift: float) -> float:
        return float(np.mean(compare(truth, estimate, around + shift).errors ** 2))

    overlap = compare(truth, estimate, around).t
    shifts = np.linspace(-1, 1, 21) * min(_WIDEST_OFFSET, (overlap[-1] - overlap[0]) / 4)
    best, step = min(shifts, key=cost), shifts[1] - shifts[0]
    return around + float(minimize_scalar(cost, bounds=(best - step, best + step), method="bounded").x)


def _covered(times: Array, t: Array) -> Array:
    after = np.searchsorted(times, t).clip(1, max(len(times) - 1, 1)) % len(times)
    longest = max(_LONGEST_GAP, 3 * float(np.median(np.diff(times)))) if len(times) > 1 else 0
    return np.asarray((times[0] <= t) & (t <= times[-1]) & (times[after] - times[after - 1] <= longest))


def plot(comparison: Comparison, folder: Path) -> list[Path]:
    """Draw the paper's two plots: angles over time, and the histogram of errors."""
    figure_type = optional_module("matplotlib.figure", "", "Plotting").Figure
    body = Rotation.from_matrix(BODY_FROM_OPTICAL)
    start = body * comparison.truth[0].inv()
    breaks = np.flatnonzero(np.diff(comparison.t) > 1.5 / _RATE) + 1
    t = np.insert(comparison.t - comparison.t[0], breaks, np.nan)
    angles = figure_type(figsize=(10, 8), layout="constrained")
    axes = angles.subplots(4, sharex=True)
    for rotations, label, style in ((comparison.truth, "ground truth", "g-"), (comparison.estimate, "estimate", "r--")):
        degrees = np.unwrap((start * rotations * body.inv()).as_euler("ZYX", degrees=True), period=360, axis=0)
        for axis, values, name in zip(
            axes, np.insert(degrees, breaks, np.nan, axis=0).T, ("yaw", "pitch", "roll"), strict=False
        ):
            axis.plot(t, values, style, label=label, linewidth=1)
            axis.set_ylabel(f"{name} (°)")
    axes[0].legend()
    axes[3].plot(t, np.insert(comparison.errors, breaks, np.nan), "k", linewidth=0.7)
    axes[3].set(ylabel="error (°)", xlabel="time (s)")
    histogram = figure_type(figsize=(6, 4), layout="constrained")
    axis = histogram.subplots()
    axis.hist([comparison.errors, comparison.view_errors], 40, label=["full angle", "viewing direction"])
    axis.set(xlabel="error (°)", ylabel="samples")
    axis.legend()
    paths = [folder / "angles.png", folder / "errors.png"]
    if foreign := [path for path in paths if path.exists() and not is_our_plot(path)]:
        raise InputError(f"{foreign[0]} is not a plot of panotrack's; move it, or give eval another --out")
    with staging(folder) as scratch:
        for figure, path in zip((angles, histogram), paths, strict=True):
            figure.savefig(scratch / path.name, dpi=100)
    return paths
