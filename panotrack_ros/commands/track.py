"""panotrack track"""

import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core.pipeline import Pipeline
from ..core.settings import Settings
from ..errors import InputError, log
from ..io.calibrations.formats import chosen_calibration
from ..io.parameters import NodeSettings, split_parameters
from ..io.results.folder import Results
from ..io.results.map_file import read_map
from ..io.settings_file import read_parameters
from .common import open_input, with_progress


def run(arguments: Namespace) -> int:
    settings, node = _settings(arguments)
    recording, calibration = open_input(arguments)
    camera = recording.camera(
        calibration or chosen_calibration(node.calibration_file, node.focal_length, node.field_of_view)
    )
    truth = recording.ground_truth() if arguments.score else None
    if arguments.score and truth is None:
        raise InputError(
            f"{recording.path} has no ground truth; leave out --score, and give a pose file to 'panotrack eval'"
        )
    map_file = arguments.map or (Path(node.map_file).expanduser() if node.map_file else None)
    tracker = Pipeline(camera, settings, read_map(map_file) if map_file else None)
    results = Results(arguments.out)
    with _deferred_interrupt() as interrupted:
        try:
            for events in with_progress(recording):
                results.add(tracker.process(events.t, events.x, events.y))
                if interrupted.is_set():
                    break
        finally:  # also after a fault far into the recording
            results.add(tracker.finish())
            summary = tracker.summary()
            if summary["events"]:
                results.save(tracker.panorama.mapper.maps(), tracker.camera, summary | tracker.setup())
    if not summary["events"]:
        raise InputError(f"{recording.path} holds no events; check the path")
    for warning in tracker.warnings().values():
        log.warning("%s", warning)
    _report(summary, results)
    if truth is not None and not interrupted.is_set():
        from .eval import score

        score(truth, results.folder / "trajectory.txt", 0.0, True, results.folder)
    return 130 if interrupted.is_set() else 0


def _settings(arguments: Namespace) -> tuple[Settings, NodeSettings]:
    values = read_parameters(arguments.config) if arguments.config else {}
    for assignment in arguments.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value; write NAME=VALUE")
        values[name.strip().rstrip(":")] = value.strip()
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


def _report(summary: dict[str, Any], results: Results) -> None:
    if summary["events_outside_sensor"]:
        log.warning(
            "dropped %d events outside the sensor; if its size is wrong, give --size", summary["events_outside_sensor"]
        )
    if summary["events_out_of_order"]:
        log.warning("dropped %d events that were out of order", summary["events_out_of_order"])
    if summary["state"] == "initialising":
        log.warning(
            "saw too little motion to begin a map; if the camera did turn, check --time-unit and the calibration"
        )
    if summary["times_lost"] or summary["state"] == "lost":
        log.warning(
            "lost track %d times and ended %s; there are no poses for the time lost",
            summary["times_lost"],
            summary["state"],
        )
    print(f"{summary['events']:,} events gave {results.pose_count:,} poses; the results are in {results.folder}")
