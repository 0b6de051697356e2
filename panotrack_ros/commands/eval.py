"""panotrack eval: scores one result or several against ground truth, and plots them."""

import functools
import json
import math
from argparse import Namespace
from pathlib import Path

from ..core.numeric.compiled import Array
from ..errors import InputError
from ..io.recordings.bag_poses import read_bag_poses, read_tracked_poses
from ..io.recordings.formats import is_bag
from ..io.results.evaluation import compare
from ..io.results.ledger import TRAJECTORY
from ..io.results.scores import Scoring
from ..io.results.trajectory import read_trajectory
from ..io.span import Span


def run(arguments: Namespace) -> int:
    results = {
        str(path): path / TRAJECTORY if path.is_dir() and not is_bag(path) else path for path in arguments.result
    }
    source: Path = arguments.truth
    offset = arguments.time_offset or 0.0
    fits_offset = arguments.fit_time_offset or arguments.time_offset is None
    if not math.isfinite(offset):
        raise InputError("--time-offset must be a finite number of seconds")
    if not 0 < arguments.delta < math.inf:
        raise InputError("--delta must be a number of seconds above 0")
    if len(results) > 1 and not arguments.out:
        raise InputError("several results need a folder for their common plots; give --out")
    if source.exists() and is_bag(source):
        truth = read_bag_poses(source, arguments.topic)
    else:
        truth = read_trajectory(source / "groundtruth.txt" if source.is_dir() else source, arguments.time_unit)
    truth = Span(arguments.start, arguments.end).of_poses(truth)
    read = functools.partial(_read_result, truth=truth, offset=offset)
    scoring = Scoring(truth, offset, fits_offset, arguments.delta, arguments.align, read)
    first, *others = results.values()
    scores = scoring.of_runs(results, arguments.out) if others else scoring.of_run(first, arguments.out or first.parent)
    print(json.dumps(scores, indent=2))
    return 0


def _read_result(path: Path, truth: Array, offset: float) -> Array:
    if not (path.exists() and is_bag(path)):
        return read_trajectory(path, "s")
    return min(read_tracked_poses(path), key=lambda poses: (compare(truth, poses, offset).errors ** 2).mean())
