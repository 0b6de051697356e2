"""panotrack track: the library's tracking, with the poses written to disk as they come."""

import functools
import json
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from typing import Any

from ..api.progress import is_watched
from ..api.tracking import Tracking
from ..core.numeric.records import joined
from ..core.settings import Settings
from ..errors import InputError, log
from ..io.parameters import NodeSettings, split_parameters
from ..io.results.folder import OutputFolder
from ..io.results.ledger import LIVE_TRAJECTORY, TRAJECTORY
from ..io.results.outcome import Outcome
from ..io.settings_file import read_parameters
from ..io.span import Span
from ..io.video.encoder import Encoder
from ..io.video.film import Film
from ..io.video.stage import HEIGHT, WIDTH
from ..process import stopping_signals
from .common import open_input

# Poses are written in batches, since each write opens the file. A run that is killed loses this much of its work.
_WRITING_PERIOD_SECONDS = 0.2
_READ_HERE = {"calibration_file", "focal_length", "field_of_view", "lens_model", "map_file", "mask_file"}
_NODE_ONLY = {declared.name for declared in fields(NodeSettings)} - _READ_HERE
_INTERRUPTED = 130


def run(arguments: Namespace) -> int:
    say = functools.partial(print, file=sys.stderr if arguments.json else sys.stdout)
    with Job(arguments) as job:
        outcome = job.track()
        summary = outcome.summary
        source = f"{summary['events']:,} events {'and the IMU' if summary['imu_used'] else 'alone'}"
        if summary["found_in_map_s"] is not None:
            say(f"the camera was found in the saved map after {summary['found_in_map_s']:.2f} s")
        say(f"{source} gave {job.output.poses.count:,} poses; the results are in {job.output.saved_in}")
        if not summary["is_complete"]:
            return _INTERRUPTED
        if arguments.refine:
            outcome = job.refine(outcome)
            change = outcome.summary["refined_by_deg"]
            say(f"refining moved the poses by {change:g} degrees RMS; the live ones are in {LIVE_TRAJECTORY}")
        if job.is_scored:
            print(json.dumps(job.score(outcome), indent=2))
    return 0


class Job:
    """One recording, from the command line's arguments to its results. It has its output folder to itself."""

    def __init__(self, arguments: Namespace) -> None:
        settings, node = _settings(arguments)
        self._encoder = Encoder(arguments.video) if arguments.video else None
        self._span = Span(arguments.start, arguments.end)
        self._align = arguments.align
        recording = open_input(_with_lens_of(node, arguments))
        self._recording_warnings = recording._reader.warnings
        self.is_scored = bool(arguments.score or arguments.truth or arguments.json)
        self._truth = recording._truth_rows() if self.is_scored else None
        if self.is_scored and self._truth is None:
            raise InputError(f"{recording.path} has no ground truth to score against; give a pose file with --truth")
        if arguments.imu and not settings.use_imu:
            log.warning("--imu is ignored, since use_imu is false")
        mask = arguments.mask or node.mask_file or None
        map_file = arguments.map or node.map_file or None
        self._tracking = Tracking(recording, settings, self._span, arguments.refine, mask, map_file, is_watched())
        self.output = OutputFolder(arguments.out)
        self.output.inputs = [mask, map_file, arguments.calib, node.calibration_file]
        self.output.loaded_map = map_file
        self._tracking.run.on_giving_up(self.output.add_map)

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, *_: object) -> None:
        self.output.close()

    def track(self) -> Outcome:
        """Track, and write the results. After Ctrl-C they are of the recording's first part."""
        run = self._tracking.run
        with ExitStack() as stack:
            interrupted = stack.enter_context(_deferred_interrupt())
            film = None
            if self._encoder:
                stack.enter_context(self._encoder.writing(WIDTH, HEIGHT))
                film = Film(run, self._encoder.add)
            fault = self._follow(film, interrupted)
            self.output.add(run.close())
            outcome = self._tracking.outcome(is_complete=not (fault or interrupted.is_set()))
            self.output.save(outcome)
            if film and self._encoder:
                film.cut()
                self._encoder.is_whole = outcome.summary["is_complete"]
        if fault:
            raise InputError(f"{fault} (the results up to there are in {self.output.saved_in})")
        for warning in outcome.warnings[len(self._recording_warnings) :]:  # the reader has logged its own
            log.warning("%s", warning)
        return outcome

    def refine(self, outcome: Outcome) -> Outcome:
        """The unrefined results stay on disk unless this gets to its end."""
        log.info("refining; Ctrl-C keeps the results as they are")
        outcome = self._tracking.refined(outcome)
        with _deferred_interrupt():
            self.output.save(outcome)
        return outcome

    def score(self, outcome: Outcome) -> dict[str, Any]:
        from ..io.results.scores import Scoring  # it needs SciPy, which is slow to import

        assert self._truth is not None
        assert self.output.saved_in
        folder = self.output.saved_in
        live = None if outcome.refined is None else folder / LIVE_TRAJECTORY
        return Scoring(self._span.of_poses(self._truth), align=self._align).of_run(folder / TRAJECTORY, folder, live)

    def _follow(self, film: Film | None, interrupted: threading.Event) -> InputError | None:
        """A fault far into the recording is returned, so that the results up to there can be kept."""
        unwritten = []
        written_at = 0.0
        fault = None
        try:
            for estimates in self._tracking.estimates(film.feed if film else None, interrupted):
                unwritten.append(estimates)
                if time.monotonic() > written_at + _WRITING_PERIOD_SECONDS:
                    self.output.add(joined(*unwritten))
                    unwritten.clear()
                    written_at = time.monotonic()
        except InputError as error:
            fault = error
        if unwritten:
            self.output.add(joined(*unwritten))
        if fault and not self.output.poses.count:
            raise fault
        return fault


def _with_lens_of(node: NodeSettings, arguments: Namespace) -> Namespace:
    """The lens of a settings file counts unless the command line gives one."""
    lens = {"model": arguments.model or node.lens_model}
    if not (arguments.calib or arguments.focal or arguments.fov):
        lens |= {"calib": node.calibration_file, "focal": node.focal_length, "fov": node.field_of_view}
    return Namespace(**vars(arguments) | lens)


def _settings(arguments: Namespace) -> tuple[Settings, NodeSettings]:
    values = read_parameters(arguments.config) if arguments.config else {}
    for assignment in arguments.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value; write NAME=VALUE")
        name = name.strip().rstrip(":")
        values[name] = value.strip()
        if name in _NODE_ONLY:
            log.warning("--set %s is ignored, since only the node has that parameter", name)
    return split_parameters(values)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turn Ctrl-C into a flag, so that it cannot strike in the middle of an update or a write."""
    interrupted = threading.Event()
    previous = {number: signal.signal(number, lambda *_: interrupted.set()) for number in stopping_signals()}
    try:
        yield interrupted
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
