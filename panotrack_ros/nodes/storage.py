"""The node's output folder. One thread of its own does all the writing, so a slow disk never holds up a pose."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ..core.numeric.compiled import Array
from ..core.numeric.records import joined
from ..errors import InputError, describe
from ..io.results.frames import OutputFolder
from ..io.results.outcome import Outcome


class Storage:
    def __init__(self) -> None:
        self._output: OutputFolder | None = None
        self._writer = ThreadPoolExecutor(1)
        self._unwritten: list[Array] = []
        self._pose_job: Future[None] | None = None
        self._autosave_job: Future[None] | None = None
        self._faults: dict[str, str] = {}

    @property
    def folder(self) -> Path | None:
        return self._output.path if self._output else None

    @property
    def fault(self) -> str:
        """Why the last writing of poses, or the last autosave, has failed."""
        return next(filter(None, list(self._faults.values())), "")

    @property
    def is_autosaving(self) -> bool:
        return self._autosave_job is not None and not self._autosave_job.done()

    @property
    def holds_earlier_run(self) -> bool:
        return self._output is not None and self._output.results.holds_earlier_run

    def move_to(self, folder: Path | None, loaded_map: Path | None) -> None:
        """If the new folder cannot be used, the old one stays."""
        before = self._output
        if folder and before and folder.resolve() == before.path.resolve():
            return
        output = OutputFolder(folder) if folder else None
        if before:
            self.write_poses(is_forced=True)
            self._writer.submit(before.close).result()
        self._output = output
        self._faults = {}
        self.note_loaded_map(loaded_map)

    def note_loaded_map(self, map_file: Path | None) -> None:
        if self._output:
            self._writer.submit(self._output.note_loaded_map, map_file)

    def add(self, estimates: Array) -> None:
        if self._output:
            self._unwritten.append(estimates)

    def write_poses(self, is_forced: bool = False) -> None:
        """While an earlier job waits for the disk, the poses gather here."""
        output = self._output
        is_busy = self._pose_job is not None and not self._pose_job.done()
        if output and self._unwritten and (is_forced or not is_busy):
            estimates = joined(*self._unwritten)
            self._unwritten = []
            self._pose_job = self._writer.submit(self._attempt, "poses", lambda: output.add(estimates))

    def save(self, frame: int, outcome: Outcome, is_asked_for: bool) -> Future[str]:
        """The answer says where the results are."""
        output = self._needed_output()
        self.write_poses(is_forced=True)

        def write() -> str:
            results = output.of_frame(frame)
            results.is_kept |= is_asked_for
            results.save(outcome)
            return f"saved the results in {results.folder}"

        return self._writer.submit(write)

    def autosave(self, frame: int, outcome: Outcome) -> None:
        output = self._needed_output()
        self.write_poses(is_forced=True)
        self._autosave_job = self._writer.submit(
            self._attempt, "autosave", lambda: output.of_frame(frame).save(outcome, is_brief=True)
        )

    def close(self) -> None:
        """It waits for all that is being written."""
        self.move_to(None, None)
        self._writer.shutdown()

    def _needed_output(self) -> OutputFolder:
        if not self._output:
            raise InputError("there is nowhere to save to; set the parameter output_dir")
        return self._output

    def _attempt(self, kind: str, job: Callable[[], None]) -> None:
        try:
            job()
            self._faults[kind] = ""
        except (InputError, OSError, MemoryError) as error:
            self._faults[kind] = describe(error)
