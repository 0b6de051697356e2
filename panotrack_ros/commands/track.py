"""panotrack track"""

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
from pathlib import Path
from typing import Any

import numpy as np

from ..core.numeric.compiled import Array
from ..core.numeric.records import joined
from ..core.pipeline import NO_ESTIMATES
from ..core.run import Run
from ..core.sensing.lens_check import lens_numbers
from ..core.sensing.mask import checked_mask
from ..core.settings import Settings
from ..errors import InputError, log
from ..io.calibrations.formats import chosen_calibration
from ..io.imu.feed import ImuFeed
from ..io.mask_file import read_mask
from ..io.parameters import NodeSettings, split_parameters
from ..io.recordings.recording import Recording
from ..io.results.folder import LIVE_TRAJECTORY, Outcome
from ..io.results.frames import FrameResults
from ..io.results.map_file import read_map
from ..io.results.trajectory import read_trajectory
from ..io.results.warnings import IMU_LEAD, run_warnings
from ..io.settings_file import read_parameters
from ..io.span import Span
from ..io.video.encoder import Encoder
from ..io.video.film import Film
from ..io.video.stage import HEIGHT, WIDTH
from ..io.warm_up import fill_cache
from .common import open_input, with_progress

_WRITING_PERIOD = 0.2  # seconds
_READ_HERE = {"calibration_file", "focal_length", "field_of_view", "map_file", "mask_file"}
_NODE_ONLY = {declared.name for declared in fields(NodeSettings)} - _READ_HERE


def run(arguments: Namespace) -> int:
    tracking = Tracking(arguments)
    say = functools.partial(print, file=sys.stderr if arguments.json else sys.stdout)
    is_complete, summary, results = tracking.track(), tracking.summary, tracking.results
    source = f"{summary['events']:,} events {'and the IMU' if summary['imu_used'] else 'alone'}"
    say(f"{source} gave {results.pose_count:,} poses; the results are in {results.folder}")
    if is_complete and arguments.refine:
        say(f"refined {tracking.refine():,} poses; the others are in {LIVE_TRAJECTORY}")
    if is_complete and tracking.truth is not None:
        print(json.dumps(tracking.score(), indent=2))
    return 0 if is_complete else 130


class Tracking:
    """One recording, from the command line's arguments to its results."""

    def __init__(self, arguments: Namespace) -> None:
        settings, node = _settings(arguments)
        self._encoder = Encoder(arguments.video) if arguments.video else None
        self._span = Span(arguments.start, arguments.end)
        recording, calibration = open_input(arguments)
        self._recording = recording
        calibration = calibration or chosen_calibration(node.calibration_file, node.focal_length, node.field_of_view)
        calibration = calibration or recording.calibration()
        camera = recording.camera(calibration)
        gyro = calibration.gyro(camera) if calibration else None
        self.truth, self._imu = _truth(arguments, recording), _imu(arguments, recording, settings)
        map_file = arguments.map or (Path(node.map_file).expanduser() if node.map_file else None)
        if map_file and arguments.refine:
            raise InputError("--refine solves a run in a map of its own; leave out the saved map, or --refine")
        mask_file = arguments.mask or (Path(node.mask_file).expanduser() if node.mask_file else None)
        mask = checked_mask(read_mask(mask_file), camera.width, camera.height) if mask_file else None
        fill_cache(is_live=False)
        self._run = Run(camera, settings, read_map(map_file) if map_file else None, arguments.refine, gyro, mask)
        self._frames, self._source = FrameResults(arguments.out), str(arguments.input)
        self.results = self._frames.of_frame(0)
        self.summary: dict[str, Any] = {}
        self._warnings: list[str] = []

    def track(self) -> bool:
        """Write the results. Returns whether they are of the whole recording, as they are not after Ctrl-C."""
        with ExitStack() as stack:
            interrupted, film = stack.enter_context(_deferred_interrupt()), None
            if self._encoder:
                stack.enter_context(self._encoder.writing(WIDTH, HEIGHT))
                film = Film(self._run, self._encoder.add)
            try:
                fault = self._follow(film, interrupted)
                self._save(not (fault or interrupted.is_set()))
            except BaseException:
                self.results.discard()
                raise
            if film:
                film.cut()
        if fault:
            raise InputError(f"{fault} (the results up to there are in {self.results.folder})")
        for warning in self._warnings[len(self._recording.warnings) :]:
            log.warning("%s", warning)
        return not interrupted.is_set()

    def refine(self) -> int:
        """Returns the number of poses. The unrefined results stay on disk unless this gets to its end."""
        from tqdm import tqdm

        log.info("refining; Ctrl-C keeps the results as they are")
        try:
            with tqdm(desc="solving", unit=" steps", disable=None, leave=False) as bar:
                refined = self._run.refine(bar.update)
        except (InputError, np.linalg.LinAlgError) as error:
            raise InputError(f"the results stay unrefined: {error}") from None
        log.info("drawing the panoramas again")
        for events in self._span.of_events(with_progress(self._recording)):
            refined.painter.add(*events)
        refined.painter.panorama.flush()
        self.summary |= {"lens": lens_numbers(refined.camera), "is_refined": True}
        outcome = Outcome.of(self._run, self.summary, self._source, self._warnings)._replace(
            map=self._run.refined_map(refined),
            camera=refined.camera,
            gyro=refined.gyro,
            refined=refined.estimates,
        )
        with _deferred_interrupt():
            self.results.save(outcome)
        return len(refined.estimates)

    def score(self) -> dict[str, Any]:
        from ..io.results.scores import Scoring  # it needs SciPy, which is slow to import

        assert self.truth is not None
        folder = self.results.folder
        live = folder / LIVE_TRAJECTORY if self.summary.get("is_refined") else None
        return Scoring(self._span.of_poses(self.truth)).of_run(self.results.trajectory, folder, live)

    def _follow(self, film: Film | None, interrupted: threading.Event) -> InputError | None:
        """A fault far into the recording is returned, so that what came before is kept if nothing gives way to it."""
        poses, written_at = [NO_ESTIMATES], 0.0
        try:
            for events in self._span.of_events(with_progress(self._recording)):
                for samples in self._imu.until(int(events.t[-1]) + IMU_LEAD) if events.size else ():
                    self._run.process_imu(*samples)
                poses.append(film.feed(events) if film else self._run.feed(*events))
                if time.monotonic() > written_at + _WRITING_PERIOD:
                    due, poses, written_at = joined(*poses), [NO_ESTIMATES], time.monotonic()
                    self._frames.add(due)
                if interrupted.is_set():
                    break
            self._frames.add(joined(*poses))
        except InputError as error:
            self._frames.add(joined(*poses))
            if self.results.holds_earlier_run or not self.results.pose_count:
                raise
            return error
        if not self._run.summary()["events"]:
            raise InputError(f"{self._recording.path} holds no events; check the path")
        return None

    def _save(self, is_complete: bool) -> None:
        run = self._run
        self._frames.add(run.close())
        self._frames.of_frame(run.frame)
        self.summary = run.summary() | {"is_complete": is_complete} | run.setup()
        self._warnings = [*self._recording.warnings, *run_warnings(run, self.summary)]
        self.results.save(Outcome.of(run, self.summary, self._source, self._warnings))


def _truth(arguments: Namespace, recording: Recording) -> Array | None:
    if arguments.truth and (path := Path(arguments.truth).expanduser()).is_file():
        return read_trajectory(path)
    is_scored = arguments.score or arguments.truth or arguments.json
    truth = recording.ground_truth(arguments.truth) if is_scored else None
    if is_scored and truth is None:
        raise InputError(f"{recording.path} has no ground truth to score against; give a pose file with --truth")
    return truth


def _imu(arguments: Namespace, recording: Recording, settings: Settings) -> ImuFeed:
    if arguments.imu and not settings.use_imu:
        log.warning("--imu is ignored, since use_imu is false")
    feed = recording.imu_feed(arguments.imu) if settings.use_imu else ImuFeed(iter(()))
    if settings.level and not feed.has_acceleration:
        raise InputError(f"level needs an accelerometer, and {recording.path} has none; give --imu, or leave level off")
    return feed


def _settings(arguments: Namespace) -> tuple[Settings, NodeSettings]:
    values = read_parameters(arguments.config) if arguments.config else {}
    for assignment in arguments.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value; write NAME=VALUE")
        values[name.strip().rstrip(":")] = value.strip()
        if (name := name.strip().rstrip(":")) in _NODE_ONLY:
            log.warning("--set %s is ignored, since only the node has that parameter", name)
    return split_parameters(values)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turn Ctrl-C into a flag, so that it cannot strike in the middle of an update or a write."""
    interrupted = threading.Event()
    previous = {
        number: signal.signal(number, lambda *_: interrupted.set()) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield interrupted
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
