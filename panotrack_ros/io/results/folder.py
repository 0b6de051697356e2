"""The output folder. A run's files appear together, and replace only those of an earlier run."""

import itertools
import json
import os
import re
import shutil
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

from ...core.inertial.calibration import GyroCalibration
from ...core.mapping.grey import QUICK, THOROUGH
from ...core.numeric.compiled import Array
from ...core.overview import Course
from ...core.packets.ignored import Ignored
from ...core.places.saved_map import to_arrays
from ...core.refinement.map_export import MapSnapshot
from ...core.run import Run
from ...core.sensing.camera import Camera
from ...errors import InputError, log
from ..atomic import staging
from ..calibrations import camera_info
from .map_file import write_map
from .motion import MotionTable
from .pictures import Pictures
from .report import REPORT, report_text
from .trajectory import tum_lines

TRAJECTORY, LIVE_TRAJECTORY, _SUMMARY = "trajectory.txt", "trajectory_live.txt", "summary.json"
_ESSENTIAL = (TRAJECTORY, "panorama.png", "map.npz", _SUMMARY)
PLOTS, SCORES = ("angles.png", "errors.png"), "scores.json"
_OUR_POSE = re.compile(rb"\Z|-?\d+\.\d{6} 0 0 0( -?\d\.\d{9}){4}\n")


class Outcome(NamedTuple):
    map: MapSnapshot
    camera: Camera
    summary: Mapping[str, Any]
    gyro: GyroCalibration | None
    source: str
    """The file or the topic."""
    warnings: Sequence[str]
    course: Course
    outline: Array
    ignored: Ignored
    refined: Array | None = None
    """Estimates, to replace those that were added."""

    @staticmethod
    def of(run: Run, summary: Mapping[str, Any], source: str, warnings: Sequence[str]) -> "Outcome":
        gyro, outline = run.pipeline.gyro, run.optics.outline
        return Outcome(
            run.map_snapshot(), run.camera, summary, gyro, source, warnings, run.course(), outline, run.ignored()
        )


class Results:
    """Poses go to disk as they come: to trajectory.txt, or beside it while an earlier run's is still there."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.pose_count = folder, 0
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise PermissionError(13, "Permission denied")
        except OSError as error:
            raise InputError(f"cannot write to {folder} ({error.strerror}); choose another output folder") from None
        self._ours = files_of_earlier_run(folder)
        if foreign := [name for name in _ESSENTIAL if self._is_foreign(name)]:
            raise InputError(
                f"{folder} holds {', '.join(foreign)}, which panotrack did not write; choose another output folder"
            )
        self.holds_earlier_run = bool(self._ours)
        self.trajectory = folder / (f"{TRAJECTORY}.partial" if self._ours else TRAJECTORY)
        self._set_aside: dict[str, Path] = {}
        self.is_kept = False
        """Whether a user has asked for these results, so that those of another map must not replace them."""
        self._lock, self._motion = threading.Lock(), MotionTable(folder)

    def add(self, estimates: Array) -> None:
        if len(estimates):
            with self._lock, self.trajectory.open("a" if self.pose_count else "w") as file:
                file.write(tum_lines(estimates))
            self._motion.add(estimates)
            self.pose_count += len(estimates)

    def begin_again(self, name: str) -> None:
        """Keep the poses so far under another name."""
        with self._lock:
            if self.pose_count:
                self._set_aside[name] = self.trajectory.replace(self.folder / f"{name}.partial")
            self.pose_count, self._motion = 0, MotionTable(self.folder)

    def discard(self) -> None:
        """Leave the folder as it was found."""
        for path in (self.trajectory, *self._set_aside.values()):
            path.unlink(missing_ok=True)

    def save(self, outcome: Outcome) -> None:
        if self.holds_earlier_run:
            self._spare_kept_run()
        saved = outcome.map.solved()
        with staging(self.folder) as scratch:
            with (scratch / "map.npz").open("wb") as file:
                write_map(file, to_arrays(saved))
            pictures = Pictures.of(saved.layers, QUICK if outcome.refined is None else THOROUGH)
            pictures.write(scratch)
            (scratch / "calibration.yaml").write_text(camera_info.as_text(outcome.camera, outcome.gyro))
            if outcome.ignored.learnt.any():
                Image.fromarray(outcome.ignored.mask).save(scratch / "mask_learnt.png")
            count, motion = self.pose_count, self._motion
            for name, path in self._set_aside.items():
                shutil.copyfile(path, scratch / name)
            if outcome.refined is not None:
                shutil.copyfile(self.trajectory, scratch / LIVE_TRAJECTORY)
                (scratch / TRAJECTORY).write_text(tum_lines(outcome.refined))
                count, motion = len(outcome.refined), MotionTable(self.folder)
                motion.add(outcome.refined)
            motion.write(scratch / "motion.csv")
            summary = {"poses": count, **outcome.summary, "is_kept": self.is_kept}
            page = report_text(
                outcome.source, summary, outcome.warnings, outcome.course, outcome.outline, pictures, outcome.ignored
            )
            (scratch / REPORT).write_text(page, "utf-8")
            names = sorted({TRAJECTORY, _SUMMARY, *map(self._spare_foreign, list(scratch.iterdir()))})
            summary |= {"warnings": list(outcome.warnings), "files": names}
            (scratch / _SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")
        with self._lock:
            if not self.pose_count:
                self.trajectory.write_text("")
            self.trajectory = self.trajectory.replace(self.folder / TRAJECTORY)
        for name, path in self._set_aside.items():
            self._set_aside[name] = path.replace(self.folder / name) if name in names else path
        for name in self._ours - set(names):
            (self.folder / name).unlink(missing_ok=True)
        self._ours, self.holds_earlier_run = set(names), False

    def _spare_kept_run(self) -> None:
        """Copy aside an earlier run's results that a user asked to save."""
        with suppress(FileNotFoundError, ValueError, AttributeError):
            if json.loads((self.folder / _SUMMARY).read_bytes()).get("is_kept"):
                target = unused_folder(self.folder, "saved", 1)
                with staging(target) as scratch:
                    for name in self._ours:
                        with suppress(FileNotFoundError):
                            shutil.copyfile(self.folder / name, scratch / name)
                log.info("the results that were saved in %s are now in %s", self.folder, target)

    def _is_foreign(self, name: str) -> bool:
        return name not in self._ours and (self.folder / name).exists()

    def _spare_foreign(self, path: Path) -> str:
        """Rename a staged file that would replace one of the user's, such as their own calibration.yaml."""
        if not self._is_foreign(path.name):
            return path.name
        other = path.with_stem(f"{path.stem}_panotrack")
        log.warning("%s is not panotrack's, so it stays, and the new one is %s", self.folder / path.name, other.name)
        return path.rename(other).name


def unused_folder(parent: Path, stem: str, first: int) -> Path:
    return next(path for number in itertools.count(first) if not (path := parent / f"{stem}_{number}").exists())


def is_our_score(path: Path) -> bool:
    """For the plots and the file of scores, which the summary does not list."""
    if path.name == SCORES:
        with suppress(OSError, ValueError, TypeError, KeyError):
            return tuple(Path(plot).name for plot in json.loads(path.read_bytes())["plots"]) == PLOTS
    with suppress(OSError, Image.DecompressionBombError), Image.open(path) as image:
        return "Matplotlib" in image.info.get("Software", "") and image.size in ((1000, 800), (600, 400))
    return False


def files_of_earlier_run(folder: Path) -> set[str]:
    with suppress(OSError, ValueError, TypeError, KeyError):
        summary = json.loads((folder / _SUMMARY).read_bytes())
        if "events_used" in summary and "poses" in summary:
            listed = {Path(name).name for name in summary.get("files", _ESSENTIAL)}
            return listed | {name for name in (*PLOTS, SCORES) if is_our_score(folder / name)}
    with suppress(OSError), (folder / TRAJECTORY).open("rb") as file:  # of a run that was killed
        return {TRAJECTORY} if _OUR_POSE.match(file.readline(200)) else set()
    return set()
