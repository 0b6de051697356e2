"""Tells an earlier run's files from the user's own, and moves them out of a new run's way."""

import itertools
import json
import os
import re
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import Image

from ...errors import log
from ..atomic import staging

TRAJECTORY = "trajectory.txt"
LIVE_TRAJECTORY = "trajectory_live.txt"
MAP = "map.npz"
CALIBRATION = "calibration.yaml"
SUMMARY = "summary.json"
SCORES = "scores.json"
PLOTS = "angles.png", "errors.png"
ESSENTIAL = TRAJECTORY, "panorama.png", MAP, SUMMARY
"""A folder in which another program has one of these is refused."""
PARTIAL = ".partial"
"""It ends the name of a trajectory whose run has not saved its results yet."""

# The two plots have these sizes in pixels, by which they are told from a user's own.
_PLOT_SIZES = (1000, 800), (600, 400)
_OUR_POSE = re.compile(rb"\Z|-?\d+\.\d{6} 0 0 0( -?\d\.\d{9}){4}\n")


def summary_of(folder: Path) -> dict[str, Any]:
    """Empty unless panotrack wrote it."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if isinstance(summary, dict) and "events_used" in summary and "poses" in summary:
            return summary
    return {}


def files_of_earlier_run(folder: Path) -> set[str]:
    with suppress(TypeError):
        if summary := summary_of(folder):
            listed = {Path(name).name for name in summary.get("files", ESSENTIAL)}
            return listed | {name for name in (*PLOTS, SCORES) if is_our_score(folder / name)}
    with suppress(OSError), (folder / TRAJECTORY).open("rb") as file:  # of a run that was killed
        return {TRAJECTORY} if _OUR_POSE.match(file.readline(200)) else set()
    return set()


def is_our_score(path: Path) -> bool:
    """For the plots and the file of scores, which the summary does not list."""
    if path.name == SCORES:
        with suppress(OSError, ValueError, TypeError, KeyError):
            return tuple(Path(plot).name for plot in json.loads(path.read_bytes())["plots"]) == PLOTS
    with suppress(OSError, Image.DecompressionBombError), Image.open(path) as image:
        return "Matplotlib" in image.info.get("Software", "") and image.size in _PLOT_SIZES
    return False


def keep_copy(folder: Path, names: Collection[str]) -> None:
    """Copy these files to a new folder saved_N. They stay until others replace them, so a crash never leaves none."""
    present = [name for name in names if (folder / name).is_file()]
    if not present:
        return
    target = unused_folder(folder, "saved", 1)
    with staging(target) as scratch:
        for name in present:
            try:
                os.link(folder / name, scratch / name)
            except OSError:  # not every file system has links
                shutil.copyfile(folder / name, scratch / name)
    log.info("the earlier results in %s are now in %s", folder, target)


def keep_partial_trajectories(folder: Path) -> None:
    """Move the poses of a run that never saved its results to a new folder run_N."""
    if paths := sorted(folder.glob(f"trajectory*.txt{PARTIAL}")):
        target = unused_folder(folder, "run", 1)
        target.mkdir()
        for path in paths:
            path.rename(target / path.name.removesuffix(PARTIAL))
        log.info("the poses of a run that did not finish are in %s", target)


def unused_folder(parent: Path, stem: str, first: int) -> Path:
    return next(path for number in itertools.count(first) if not (path := parent / f"{stem}_{number}").exists())
