"""The paper's two plots, for one run or several: angles over time, and the histogram of errors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import BODY_FROM_OPTICAL
from ...errors import optional_module
from .evaluation import RATE, Comparison
from .report import body_angles

# These are Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00"
_TRUTH_COLOUR = "#b0b0b0"
_DASHES = "-", "--", "-.", ":"


def plot(runs: Mapping[str, Comparison], angles: Path, errors: Path) -> None:
    figure = optional_module("matplotlib.figure", "", "Plotting").Figure
    for draw, size, path in ((_draw_angles, (10, 8), angles), (_draw_errors, (6, 4), errors)):
        page = figure(figsize=size, layout="constrained")
        draw(page, runs)
        page.savefig(path, dpi=100)


def _draw_angles(figure: Any, runs: Mapping[str, Comparison]) -> None:
    axes = figure.subplots(4, sharex=True)
    first = next(iter(runs.values()))
    origin = first.grid[0]
    start = Rotation.from_matrix(BODY_FROM_OPTICAL) * first.whole_truth[0].inv()
    truth = np.unwrap(body_angles((start * first.whole_truth).as_quat()), period=360, axis=0)
    _draw_lines(axes, first.grid - origin, truth, color=_TRUTH_COLOUR, linewidth=3.5)
    for index, run in enumerate(runs.values()):
        near = truth[np.searchsorted(first.grid, run.t).clip(max=len(truth) - 1)]
        degrees = near + (body_angles((start * run.estimate).as_quat()) - near + 180) % 360 - 180
        style = {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1}
        _draw_lines(axes, run.t - origin, np.c_[degrees, run.errors], **style)
    for axis, name in zip(axes, ("yaw", "pitch", "roll", "error"), strict=True):
        axis.set_ylabel(f"{name} (°)")
    axes[-1].set(xlabel="time (s)", ylim=(0, None))
    axes[0].legend(axes[0].lines, ["ground truth", *map(_label, runs)])


def _draw_lines(axes: Any, t: Array, columns: Array, **style: Any) -> None:
    breaks = np.flatnonzero(np.diff(t) > 1.5 / RATE) + 1
    for axis, values in zip(axes, np.insert(columns, breaks, np.nan, axis=0).T, strict=False):
        axis.plot(np.insert(t, breaks, np.nan), values, **style)


def _draw_errors(figure: Any, runs: Mapping[str, Comparison]) -> None:
    series = {name: run.errors for name, run in runs.items()}
    if len(runs) == 1:
        (run,) = runs.values()
        series = {"full angle": run.errors, "viewing direction": run.view_errors}
    axis = figure.subplots()
    colours = [_COLOURS[index % len(_COLOURS)] for index in range(len(series))]
    bars = axis.hist(list(series.values()), 40, color=colours)[2]
    axis.set(xlabel="error (°)", ylabel="samples")
    axis.legend([each[0] for each in bars], list(map(_label, series)))


def _label(name: str) -> str:
    return name.encode(errors="replace").decode().replace("$", r"\$")  # Matplotlib would read a formula
