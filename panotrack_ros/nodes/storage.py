"""The node's output folder. One thread of its own does all the writing, so a slow disk never holds up a pose."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ..core.numeric.compiled import Array
from ..core.numeric.records import joined
from ..core.refinement.map_export import MapSnapshot
from ..errors import InputError, describe
from ..io.results.folder import OutputFolder
from ..io.results.outcome import Outcome


class Storage:
    def __init__(self) -> None:
        self._output: OutputFolder | None = None
        self._writer = ThreadPoolExecutor(1)
        self._unwritten: list[Array] = []
        self._jobs: dict[str, Future[None]] = {}
        self._faults: dict[str, str] = {}

    @property
    def folder(self) -> Path | None:
        return self._output.path if self._output else None

    @property
    def fault(self) -> str:
        """Why the last writing of any kind has failed."""
        return next(filter(None, list(self._faults.values())), "")

    @property
    def holds_results(self) -> bool:
        return self._output is not None and self._output.holds_results

    def is_busy(self, kind: str) -> bool:
        return kind in self._jobs and not self._jobs[kind].done()

    def use(self, folder: Path | None, inputs: list[str | Path | None], loaded_map: Path | None) -> None:
        """If a new folder cannot be used, the old one stays."""
        before = self._output
        if folder and before and folder.resolve() == before.path.resolve():
            before.inputs = inputs
            return
        output = OutputFolder(folder, is_for_node=True) if folder else None
        if output:
            output.inputs = inputs
            output.loaded_map = loaded_map
        if before:
            self.write_poses(is_forced=True)
            self._writer.submit(before.close).result()
        self._output = output
        self._faults = {}

    def note_loaded_map(self, path: Path | None) -> None:
        self._submit("loaded", lambda output: setattr(output, "loaded_map", path))

    def add(self, estimates: Array) -> None:
        if self._output:
            self._unwritten.append(estimates)

    def write_poses(self, is_forced: bool = False) -> None:
        """While an earlier job waits for the disk, the poses gather here."""
        if self._unwritten and (is_forced or not self.is_busy("poses")):
            estimates = joined(*self._unwritten)
            self._unwritten = []
            self._submit("poses", lambda output: output.add(estimates))

    def add_map(self, frame: int, snapshot: MapSnapshot) -> None:
        self._submit("map", lambda output: output.add_map(frame, snapshot))

    def leave_map(self) -> None:
        self._submit("reset", OutputFolder.leave_map)

    def autosave(self, outcome: Outcome) -> None:
        self.write_poses(is_forced=True)
        self._submit("autosave", lambda output: output.save(outcome, is_brief=True))

    def save(self, outcome: Outcome, is_asked_for: bool) -> Future[str]:
        """The answer says where the results are."""
        output = self._output
        assert output
        self.write_poses(is_forced=True)
        return self._writer.submit(lambda: f"saved the results in {output.save(outcome, is_asked_for=is_asked_for)}")

    def close(self) -> None:
        """It waits for all that is being written."""
        self.use(None, [], None)
        self._writer.shutdown()

    def _submit(self, kind: str, job: Callable[[OutputFolder], object]) -> None:
        def attempt(output: OutputFolder) -> None:
            try:
                job(output)
                self._faults[kind] = ""
            except (InputError, OSError, MemoryError) as error:
                self._faults[kind] = describe(error)

        if self._output:
            self._jobs[kind] = self._writer.submit(attempt, self._output)
