"""panotrack eval"""

import json
import math
from argparse import Namespace
from pathlib import Path

from ..core.compiled import Array
from ..errors import InputError, log
from ..io.recordings.bag import read_bag_poses
from ..io.recordings.formats import is_bag
from ..io.results.conventions import better_convention
from ..io.results.evaluation import Comparison, compare, fit_time_offset, plot
from ..io.results.trajectory import read_trajectory


def run(arguments: Namespace) -> int:
    result = arguments.result / "trajectory.txt" if arguments.result.is_dir() else arguments.result
    source = arguments.truth
    if not math.isfinite(arguments.time_offset):
        raise InputError("--time-offset must be a finite number of seconds")
    if source.exists() and is_bag(source):
        truth = read_bag_poses(source, arguments.topic)
    else:
        truth = read_trajectory(source / "groundtruth.txt" if source.is_dir() else source, arguments.time_unit)
    score(truth, result, arguments.time_offset, arguments.fit_time_offset, arguments.out or result.parent)
    return 0


def score(truth: Array, result: Path, offset: float, fit_offset: bool, folder: Path, live: Path | None = None) -> None:
    """`live` holds the same run's poses before they were refined."""

    def compared(path: Path) -> Comparison:
        estimate = read_trajectory(path, "s")
        return compare(truth, estimate, fit_time_offset(truth, estimate, offset) if fit_offset else offset)

    comparison = compared(result)
    if warning := better_convention(comparison.truth, comparison.estimate):
        log.warning("%s", warning)
    report = comparison.figures() | ({"live": compared(live).figures()} if live else {})
    print(json.dumps(report | {"plots": list(map(str, plot(comparison, folder)))}, indent=2))
