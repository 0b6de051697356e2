"""A run's output folder. Its top holds the present state, and whatever that replaces goes to the history."""

import json
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from PIL import Image

from ...core.numeric.compiled import Array
from ...core.places.saved_map import SavedMap, to_arrays
from ...core.pose import Estimate
from ...core.refinement.map_export import MapSnapshot
from ...errors import InputError, log
from ..atomic import FolderLock, remove_stale_staging, staging
from ..calibrations import camera_info
from . import history
from .ledger import CALIBRATION, ESSENTIAL, LEDGER, LIVE_TRAJECTORY, MAP, MOTION, SUMMARY, TRAJECTORY, Ledger
from .map_file import write_map
from .outcome import Outcome
from .pictures import Pictures
from .pose_log import PoseLog, motion_table
from .report import REPORT, report_text
from .trajectory import tum_lines

RUNNING = "running"
"""It holds the run's poses, and the maps of its earlier frames, until the run ends."""
MOST_RUNNING_BYTES = 256_000_000
MOST_RUNNING_FILES = 100
"""Beyond either, a node moves what it has gathered to the history."""


class OutputFolder:
    """One process has it to itself. One thread at a time may use it."""

    def __init__(self, path: Path, is_for_node: bool = False) -> None:
        self.path = path
        self.saved_in: Path | None = None
        self.poses = PoseLog(path / RUNNING)
        self.inputs: list[str | Path | None] = []
        """The files that the user has named for the run. They never leave their place."""
        self.loaded_map: str | Path | None = None
        self._is_for_node = is_for_node
        self._run = str(uuid4())
        self._is_saved = False
        """Whether the saved results have all that is in the running folder."""
        try:
            path.mkdir(parents=True, exist_ok=True)
            if not os.access(path, os.W_OK):
                raise PermissionError(13, "Permission denied")
        except OSError as error:
            raise InputError(f"cannot write to {path} ({error.strerror}); choose another output folder") from None
        self._lock = FolderLock(path)
        if not self._lock.is_held:
            raise InputError(f"another run is writing to {path}; wait for it, or choose another output folder")
        try:
            self._refuse_if_foreign()
            for folder in (path, path / history.HISTORY):
                remove_stale_staging(folder)
            self._keep_running()
        except BaseException:
            self._lock.release()
            raise

    def __enter__(self) -> "OutputFolder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(OSError):  # then the next run does it
            if self._is_saved:
                shutil.rmtree(self.poses.folder)
            self._keep_running()
        self._lock.release()

    @property
    def holds_results(self) -> bool:
        return (self.path / MAP).exists()

    def add(self, estimates: Array) -> None:
        """If writing fails, the poses wait for the next call."""
        self._is_saved &= not len(estimates)
        running = self._running()
        self.poses.add(estimates)
        sizes = [path.stat().st_size for path in running.iterdir()] if self._is_for_node else []
        if sum(sizes) > MOST_RUNNING_BYTES or len(sizes) > MOST_RUNNING_FILES:
            self._keep_running()

    def add_map(self, frame: int, snapshot: MapSnapshot | SavedMap) -> None:
        """That of a frame which has ended."""
        self._is_saved = False
        with staging(self._running()) as scratch:
            write_map(scratch / f"map_frame_{frame}.npz", to_arrays(snapshot.solved()))

    def leave_map(self) -> None:
        """Move the results to the history, so that no run resumes from them."""
        if self.holds_results:
            self._replace([], Ledger(run=self._run), is_whole=True)

    def save(self, outcome: Outcome, is_brief: bool = False, is_asked_for: bool = False) -> Path:
        """Returns where the results are. A brief save has only what a run resumes from."""
        is_present = outcome.is_whole or not self.holds_results
        folder = self.path if is_present else history.new_entry(self.path)
        frame_uuid = outcome.summary["frame_uuid"]
        last = Ledger.of(folder) or Ledger()
        is_kept = is_asked_for or ((last.run, last.frame_uuid) == (self._run, frame_uuid) and not last.is_expendable)
        ledger = Ledger({}, self._run, frame_uuid, self._is_for_node and not is_kept)
        self.poses.go_to(outcome.summary["frame"])
        with staging(folder) as scratch:
            summary = _write(scratch, outcome, self.poses, is_brief, is_kept and self._is_for_node)
            names = {name if name in ESSENTIAL else last.name_for(folder / name) for name in os.listdir(scratch)}
            summary |= {"warnings": list(outcome.warnings), "files": sorted({SUMMARY, *names})}
            (scratch / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")
            staged = list(scratch.iterdir())
            if is_present:
                self._replace(staged, ledger, is_whole=not is_brief)
            else:
                ledger.seal(scratch)
                log.warning("this run is unfinished or has no map, so the results in %s stay as they are", self.path)
        self._is_saved |= not is_brief
        self.saved_in = folder
        return folder

    def _replace(self, staged: list[Path], new: Ledger, is_whole: bool) -> None:
        """Make room at the top for these files, and note them."""
        old = Ledger.of(self.path) or Ledger()
        own = old.own_files(self.path)
        is_update = (old.run, old.frame_uuid) == (new.run, new.frame_uuid)
        is_continued = old.frame_uuid == new.frame_uuid and _is_among(self.path / MAP, [self.loaded_map])
        changed = [path for name in ESSENTIAL if (path := self.path / name).is_file() and path not in own]
        history.keep(changed, self.path, is_expendable=False)
        if not is_update:
            superseded = (MAP, CALIBRATION, SUMMARY) if old.is_expendable else (MAP,)
            leaving = (path for path in own if not (is_continued and path.name in superseded))
            history.keep(leaving, self.path, old.is_expendable)
        new.digests = old.digests
        new.adopt(changed)
        coming = {new.name_for(self.path / path.name) for path in staged}
        for path in own + changed if is_whole or not is_update else ():
            if path.name not in coming and not _is_among(path, self.inputs):
                path.unlink()
        new.admit(staged, self.path)
        history.prune(self.path)

    def _running(self) -> Path:
        folder = self.poses.folder
        if not (folder / LEDGER).exists():
            Ledger(is_expendable=self._is_for_node).write(folder)
        return folder

    def _keep_running(self) -> None:
        """Move poses that no save has taken to the history."""
        running = self.poses.folder
        if ledger := Ledger.of(running):
            remove_stale_staging(running)
            if os.listdir(running) == [LEDGER]:
                shutil.rmtree(running)
            else:
                ledger.seal(running)
                (entry := history.new_entry(self.path)).parent.mkdir(exist_ok=True)
                running.rename(entry)
                log.info("the poses in %s are now in %s", running, entry)
                history.prune(self.path)
        self.poses.count = 0

    def _refuse_if_foreign(self) -> None:
        """A node must start whatever its folder holds, and keeps such files in the history."""
        names = () if self._is_for_node or Ledger.of(self.path) else ESSENTIAL
        foreign = [name for name in names if (self.path / name).exists()]
        running = self.poses.folder
        if running.exists() and not Ledger.of(running) and (running.is_file() or any(running.glob("[!.]*"))):
            foreign.append(RUNNING)
        if foreign:
            raise InputError(
                f"{self.path} holds {', '.join(foreign)}, which panotrack did not write; choose another output folder"
            )


def _write(scratch: Path, outcome: Outcome, poses: PoseLog, is_brief: bool, is_kept: bool) -> dict[str, Any]:
    """All but the summary, which it returns."""
    saved = outcome.map.solved()
    refined = outcome.refined
    summary: dict[str, Any] = {"poses": poses.count if refined is None else len(refined), **outcome.summary}
    summary["is_kept"] = is_kept
    write_map(scratch / MAP, to_arrays(saved))
    (scratch / CALIBRATION).write_text(camera_info.as_text(outcome.camera, outcome.rig))
    if is_brief:
        return summary
    (scratch / TRAJECTORY).touch()
    (scratch / MOTION).write_bytes(motion_table(Estimate.table(0)))
    for path in poses.folder.glob("[!.]*"):
        shutil.copyfile(path, scratch / path.name)
    if refined is not None:
        (scratch / TRAJECTORY).rename(scratch / LIVE_TRAJECTORY)
        (scratch / TRAJECTORY).write_text(tum_lines(refined))
        (scratch / MOTION).write_bytes(motion_table(refined))
    _write_pictures(scratch, saved, outcome, summary)
    return summary


def _write_pictures(scratch: Path, saved: SavedMap, outcome: Outcome, summary: dict[str, Any]) -> None:
    pictures = Pictures.of(saved)
    pictures.write(scratch)
    if outcome.ignored.learnt.any():
        Image.fromarray(outcome.ignored.mask).save(scratch / "mask_learnt.png")
    (scratch / REPORT).write_text(report_text(outcome, summary, pictures), "utf-8")


def _is_among(path: Path, others: Iterable[str | Path | None]) -> bool:
    return path.resolve() in {Path(other).expanduser().resolve() for other in others if other}
