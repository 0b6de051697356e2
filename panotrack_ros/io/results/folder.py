"""Writes one fixed frame's results into a folder, by one rule: no earlier run's results are ever lost.

A run that has tracked to its end takes their place, and they move to saved_N. Any other run leaves them where they
are, and goes to run_N. Files that panotrack did not write are never touched.
"""

import filecmp
import itertools
import json
import shutil
from pathlib import Path
from typing import Any

from PIL import Image

from ...core.numeric.compiled import Array
from ...core.places.saved_map import SavedMap, to_arrays
from ...errors import InputError, log
from ..atomic import staging
from ..calibrations import camera_info
from .earlier_run import (
    CALIBRATION,
    ESSENTIAL,
    LIVE_TRAJECTORY,
    MAP,
    PARTIAL,
    SUMMARY,
    TRAJECTORY,
    files_of_earlier_run,
    keep_copy,
    summary_of,
    unused_folder,
)
from .map_file import write_map
from .outcome import Outcome
from .pictures import Pictures
from .pose_log import PoseLog, motion_table
from .report import REPORT, report_text
from .trajectory import tum_lines

# Two runs that agree in these and in their poses have the same results.
_IDENTIFYING_KEYS = "camera", "settings", "events", "is_refined", "is_complete", "saved_map"


class Results:
    """Poses go to disk as they come: to trajectory.txt, or beside it while an earlier run's is still there."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self._own_files = files_of_earlier_run(folder)
        """What panotrack has written there: the earlier run's files, and after a save this run's."""
        if foreign := [name for name in ESSENTIAL if self._is_foreign(name)]:
            raise InputError(
                f"{folder} holds {', '.join(foreign)}, which panotrack did not write; choose another output folder"
            )
        self.holds_earlier_run = bool(self._own_files)
        self.poses = PoseLog(folder / (TRAJECTORY + PARTIAL if self.holds_earlier_run else TRAJECTORY))
        self.is_saved = False
        self.is_kept = False
        """Whether a user has asked for these results, so that those of another frame must go elsewhere."""
        self._earlier_frames: dict[str, PoseLog] = {}

    def begin_again(self, name: str) -> None:
        """Keep the poses so far under another name."""
        fresh = PoseLog(self.poses.path)
        if self.poses.count:
            self.poses.rename(self.folder / (name + PARTIAL))
            self._earlier_frames[name] = self.poses
        self.poses = fresh

    def move_to(self, folder: Path) -> None:
        """Go on in a new folder, before anything has been saved."""
        folder.mkdir()
        self.folder = folder
        self._own_files = set()
        self.holds_earlier_run = False
        for name, poses in (self._earlier_frames | {TRAJECTORY: self.poses}).items():
            poses.rename(folder / name)

    def save(self, outcome: Outcome, is_brief: bool = False) -> None:
        """The files appear together, once all are written. A brief save leaves out the pictures and the report."""
        if self.holds_earlier_run and not outcome.is_whole:
            earlier = self.folder
            self.move_to(unused_folder(earlier, "run", 1))
            log.warning("this run is unfinished or has no map, so the results in %s stay as they are", earlier)
        saved = outcome.map.solved()
        poses = self.poses
        with staging(self.folder) as scratch:
            with (scratch / MAP).open("wb") as file:
                write_map(file, to_arrays(saved))
            (scratch / CALIBRATION).write_text(camera_info.as_text(outcome.camera, outcome.rig))
            count = poses.count if is_brief else _write_poses(scratch, poses, outcome.refined)
            summary = {"poses": count, **outcome.summary, "is_kept": self.is_kept}
            if not is_brief:
                _write_pictures(scratch, saved, outcome, summary)
            names = {TRAJECTORY, SUMMARY, *self._earlier_frames, *map(self._spare_foreign, list(scratch.iterdir()))}
            if is_brief and self.is_saved:
                names |= self._own_files
            summary |= {"warnings": list(outcome.warnings), "files": sorted(names)}
            (scratch / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")
            if self.holds_earlier_run and not self._repeats_earlier_run(summary):
                keep_copy(self.folder, self._own_files)
        self._put_in_place(poses, names, is_refined=outcome.refined is not None)

    def _put_in_place(self, poses: PoseLog, names: set[str], is_refined: bool) -> None:
        """The trajectories are renamed and not copied, since poses go on being added."""
        if not is_refined:
            poses.rename(self.folder / TRAJECTORY)
        elif poses.path.suffix == PARTIAL:
            poses.path.unlink(missing_ok=True)
        for name, earlier in self._earlier_frames.items():
            earlier.rename(self.folder / name)
        for name in self._own_files - names:
            (self.folder / name).unlink(missing_ok=True)
        self._own_files = names
        self.holds_earlier_run = False
        self.is_saved = True

    def _repeats_earlier_run(self, summary: dict[str, Any]) -> bool:
        """Then a copy would keep nothing. A run that continued a saved map has changed it, whatever its poses."""
        earlier = summary_of(self.folder)
        if summary.get("saved_map") or any(earlier.get(key) != _as_json(summary.get(key)) for key in _IDENTIFYING_KEYS):
            return False
        # The frame's name is drawn anew for each run, and a robot may have noted that of a map which it saved.
        if earlier.get("is_kept") or not (self.poses.count and (self.folder / TRAJECTORY).is_file()):
            return False
        return filecmp.cmp(self.poses.path, self.folder / TRAJECTORY, shallow=False)

    def _is_foreign(self, name: str) -> bool:
        return name not in self._own_files and (self.folder / name).exists()

    def _spare_foreign(self, path: Path) -> str:
        """Rename a staged file that would replace one of the user's, such as their own calibration.yaml."""
        if not self._is_foreign(path.name) or self.folder / path.name == self.poses.path:
            return path.name
        endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
        choices = (path.with_stem(f"{path.stem}_panotrack{ending}") for ending in endings)
        other = next(choice for choice in choices if not self._is_foreign(choice.name))
        if other.name not in self._own_files or self.holds_earlier_run:
            log.warning(
                "%s is not panotrack's, so it stays, and the new one is %s", self.folder / path.name, other.name
            )
        return path.rename(other).name


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _write_poses(scratch: Path, poses: PoseLog, refined: Array | None) -> int:
    """Returns the number of poses."""
    if refined is None:
        return poses.write_motion(scratch / "motion.csv")
    shutil.copyfile(poses.path, scratch / LIVE_TRAJECTORY)
    (scratch / TRAJECTORY).write_text(tum_lines(refined))
    (scratch / "motion.csv").write_bytes(motion_table(refined))
    return len(refined)


def _write_pictures(scratch: Path, saved: SavedMap, outcome: Outcome, summary: dict[str, Any]) -> None:
    pictures = Pictures.of(saved)
    pictures.write(scratch)
    if outcome.ignored.learnt.any():
        Image.fromarray(outcome.ignored.mask).save(scratch / "mask_learnt.png")
    (scratch / REPORT).write_text(report_text(outcome, summary, pictures), "utf-8")
