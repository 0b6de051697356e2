"""panotrack track"""

import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..core.compiled import Array
from ..core.run import Run
from ..core.sensing.imu import TIME
from ..core.sensing.lens_check import lens_numbers
from ..core.settings import Settings
from ..errors import InputError, log
from ..io.calibrations.formats import chosen_calibration
from ..io.imu.feed import ImuFeed
from ..io.parameters import NodeSettings, split_parameters
from ..io.recordings.recording import Recording
from ..io.results.folder import LIVE_TRAJECTORY, Outcome, Results
from ..io.results.frames import FrameResults
from ..io.results.map_file import read_map
from ..io.results.trajectory import read_trajectory
from ..io.settings_file import read_parameters
from ..io.warm_up import fill_cache
from .common import open_input, with_progress

_IMU_LEAD = 3_000_000  # microseconds by which samples are read ahead, so that a shifted clock can be named
_READ_HERE = {"calibration_file", "focal_length", "field_of_view", "map_file"}
_NODE_ONLY = {declared.name for declared in fields(NodeSettings)} - _READ_HERE


def run(arguments: Namespace) -> int:
    settings, node = _settings(arguments)
    recording, calibration = open_input(arguments)
    calibration = calibration or chosen_calibration(node.calibration_file, node.focal_length, node.field_of_view)
    calibration = calibration or recording.calibration()
    camera = recording.camera(calibration)
    gyro = calibration.gyro(camera) if calibration else None
    truth, imu = _truth(arguments, recording), _imu(arguments, recording, settings)
    map_file = arguments.map or (Path(node.map_file).expanduser() if node.map_file else None)
    if map_file and arguments.refine:
        raise InputError("--refine solves a run in a map of its own; leave out the saved map, or --refine")
    fill_cache()
    tracker = Run(camera, settings, read_map(map_file) if map_file else None, arguments.refine, gyro)
    frames = FrameResults(arguments.out)
    results = frames.of_frame(0)
    with _deferred_interrupt() as interrupted:
        fault = None
        try:
            try:
                _track(tracker, recording, imu, frames, interrupted)
            except (
                InputError
            ) as error:  # far into the recording, perhaps; what came before is kept if nothing gives way
                if results.holds_earlier_run or not results.pose_count:
                    raise
                fault = error
            frames.add(tracker.close())
            frames.of_frame(tracker.frame)
            summary = tracker.summary() | {"is_complete": not (fault or interrupted.is_set())} | tracker.setup()
            results.save(Outcome(tracker.snapshot(), tracker.camera, summary, tracker.pipeline.gyro))
        except BaseException:
            results.discard()
            raise
    if fault:
        raise InputError(f"{fault} (the results up to there are in {results.folder})")
    _report(tracker, results)
    if arguments.refine and not interrupted.is_set():
        _refine(tracker, recording, results, summary)
    if truth is not None and not interrupted.is_set():
        from .eval import score

        score(
            truth,
            results.trajectory,
            0.0,
            True,
            results.folder,
            results.folder / LIVE_TRAJECTORY if arguments.refine else None,
        )
    return 130 if interrupted.is_set() else 0


def _track(
    tracker: Run, recording: Recording, imu: ImuFeed, results: FrameResults, interrupted: threading.Event
) -> None:
    for events in with_progress(recording):
        for samples in imu.until(int(events.t[-1]) + _IMU_LEAD) if events.size else ():
            tracker.process_imu(*samples)
        results.add(tracker.feed(*events))
        if interrupted.is_set():
            break
    if not tracker.summary()["events"]:
        raise InputError(f"{recording.path} holds no events; check the path")


def _refine(tracker: Run, recording: Recording, results: Results, summary: dict[str, Any]) -> None:
    """The unrefined results are on disk, and stay there unless this gets to its end."""
    log.info("refining; Ctrl-C keeps the results as they are")
    try:
        with tqdm(desc="solving", unit=" steps", disable=None, leave=False) as bar:
            refined = tracker.refine(bar.update)
    except (InputError, np.linalg.LinAlgError) as error:
        raise InputError(f"the results stay unrefined: {error}") from None
    log.info("drawing the panoramas again")
    for events in with_progress(recording):
        refined.painter.add(*events)
    refined.painter.panorama.flush()
    summary = summary | {"lens": lens_numbers(refined.camera), "is_refined": True}
    with _deferred_interrupt():
        results.save(
            Outcome(refined.painter.panorama.mapper.maps(), refined.camera, summary, refined.gyro, refined.estimates)
        )
    print(f"refined {len(refined.estimates):,} poses; the others are in {LIVE_TRAJECTORY}")


def _truth(arguments: Namespace, recording: Recording) -> Array | None:
    if arguments.truth and (path := Path(arguments.truth).expanduser()).is_file():
        return read_trajectory(path)
    truth = recording.ground_truth(arguments.truth) if arguments.score or arguments.truth else None
    if arguments.score and truth is None:
        raise InputError(f"{recording.path} has no ground truth; give a pose file with --truth, or leave out --score")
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


def _why_unused(tracker: Run) -> str:
    rows, newest = tracker.pipeline.imu.rows, tracker.pipeline.timeline.newest or 0
    if len(rows) and not rows[0, TIME] <= newest <= rows[-1, TIME] + _IMU_LEAD:
        return f"its clock is {(rows[0, TIME] - newest) * 1e-6:+.1f} s from the events'; stamp both with one clock"
    return "the camera turned too little to show its axes; give a calibration that has them"


def _report(tracker: Run, results: Results) -> None:
    summary = tracker.summary()
    for warning in (warnings := tracker.past_warnings | tracker.warnings()).values():
        log.warning("%s", warning)
    if summary["events_outside_sensor"]:
        log.warning(
            "dropped %d events outside the sensor; if its size is wrong, give --size", summary["events_outside_sensor"]
        )
    if summary["events_out_of_order"]:
        log.warning("dropped %d events that were out of order", summary["events_out_of_order"])
    if summary["imu_samples"] and not summary["imu_used"] and not any(kind.startswith("imu") for kind in warnings):
        log.warning("the IMU was not used, since %s", _why_unused(tracker))
    if summary["restarts"]:
        log.warning("the frame changed %d times; the earlier poses are in trajectory_frame_*.txt", summary["restarts"])
    if summary["state"] == "initialising" and "times" not in warnings:
        log.warning(
            "saw too little motion to begin a map; if the camera did turn, check --time-unit and the calibration"
        )
    if summary["times_lost"] or summary["state"] == "lost":
        log.warning(
            "lost track %d times and ended %s; there are no poses for the time lost",
            summary["times_lost"],
            summary["state"],
        )
    source = f"{summary['events']:,} events {'and the IMU' if summary['imu_used'] else 'alone'}"
    print(f"{source} gave {results.pose_count:,} poses; the results are in {results.folder}")
