"""Scores results, and writes the scores, the plots and the report's ground truth."""

import functools
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.numeric.compiled import Array
from ...errors import log
from ..atomic import staging
from .conventions import better_convention
from .evaluation import Comparison, compare_frames, fit_time_offset, overlapping
from .ledger import EARLIER_TRAJECTORY, LIVE_TRAJECTORY, PLOTS, SCORES, TRAJECTORY, Ledger
from .plots import plot
from .report import REPORT, with_truth
from .trajectory import read_trajectory


class Scoring(NamedTuple):
    truth: Array
    offset: float = 0.0
    fits_offset: bool = True
    delta: float = 1.0
    """Seconds over which the relative error is taken."""
    align: str = "fit"
    read: Callable[[Path], Array] = functools.partial(read_trajectory, time_unit="s")

    def of_run(self, result: Path, folder: Path, live: Path | None = None) -> dict[str, Any]:
        """`live` holds the same run's poses before they were refined."""
        comparison = self._compared(result)
        figures = self.figures(comparison) | ({"live": self.figures(self._compared(live))} if live else {})
        return _write(figures, {"estimate": comparison}, folder, result.resolve() == (folder / TRAJECTORY).resolve())

    def of_runs(self, results: Mapping[str, Path], folder: Path) -> dict[str, Any]:
        runs = {name: self._compared(path) for name, path in results.items()}
        return _write({"runs": {name: self.figures(run) for name, run in runs.items()}}, runs, folder, False)

    def _compared(self, path: Path) -> Comparison:
        earlier = path.parent.glob(EARLIER_TRAJECTORY.format("*")) if path.name in (TRAJECTORY, LIVE_TRAJECTORY) else ()
        paths = [*sorted(earlier, key=lambda each: (len(each.name), each.name)), path]
        # The last frame's file is empty if that frame never got a pose.
        return self.compared([self.read(each) for each in paths if len(paths) == 1 or each.stat().st_size])

    def compared(self, frames: Sequence[Array]) -> Comparison:
        """`frames` holds the TUM rows of each fixed frame."""
        longest = max(overlapping(self.truth, frames, self.offset), key=len)
        offset = fit_time_offset(self.truth, longest, self.offset) if self.fits_offset else self.offset
        comparison = compare_frames(self.truth, frames, offset, self.align)
        if len(frames) > 1:
            log.warning("the run has %d fixed frames, and each is aligned to the truth by itself", len(frames))
        if warning := better_convention(comparison.truth, comparison.estimate):
            log.warning("%s", warning)
        return comparison

    def figures(self, comparison: Comparison) -> dict[str, Any]:
        return comparison.figures() | comparison.relative_figures(self.delta) | {"align": self.align}


def _write(figures: dict[str, Any], runs: Mapping[str, Comparison], folder: Path, is_reported: bool) -> dict[str, Any]:
    ledger = Ledger.of(folder) or Ledger()
    scores = figures | {"plots": [str(folder / ledger.name_for(folder / name)) for name in PLOTS]}
    with staging(folder) as scratch:
        plot(runs, *(scratch / name for name in PLOTS))
        (scratch / SCORES).write_text(json.dumps(scores, indent=2) + "\n")
        if is_reported and ledger.owns(folder / REPORT):
            (run,) = runs.values()
            report = _report_with_truth((folder / REPORT).read_text("utf-8"), run, figures)
            (scratch / REPORT).write_text(report, "utf-8")
        ledger.admit(list(scratch.iterdir()), folder)
    return scores


def _report_with_truth(report: str, run: Comparison, figures: Mapping[str, Any]) -> str:
    errors = np.full(len(run.grid), np.nan)
    errors[np.searchsorted(run.grid, run.t)] = run.errors
    quaternions = (run.alignment.inv() * run.whole_truth).as_quat()
    return with_truth(report, run.grid - run.time_offset, quaternions, errors, figures)
