"""What the subcommands that read a recording share."""

import sys
from argparse import Namespace
from collections.abc import Iterator

from ..core.limits import check_sensor_size
from ..io.calibrations.calibration import Calibration
from ..io.calibrations.formats import chosen_calibration
from ..io.events import Events
from ..io.recordings.bag import BagRecording
from ..io.recordings.formats import open_recording
from ..io.recordings.recording import Recording


def open_input(arguments: Namespace) -> tuple[Recording, Calibration | None]:
    recording = open_recording(arguments.input, arguments.topic, arguments.time_unit, arguments.columns)
    if isinstance(recording, BagRecording) and str(arguments.calib) in recording.topics:
        calibration: Calibration | None = recording.calibration_on(str(arguments.calib))
    else:
        calibration = chosen_calibration(arguments.calib, arguments.focal, arguments.fov)
    if arguments.size:
        check_sensor_size(*arguments.size)
        recording.size = arguments.size
    return recording, calibration


def with_progress(recording: Recording) -> Iterator[Events]:
    """The recording's chunks, with a bar where standard error is a terminal."""
    if not sys.stderr.isatty():
        yield from recording.chunks()
        return
    from tqdm import tqdm  # it is slow to import

    count = 0
    with tqdm(unit=" events", unit_scale=True, leave=False) as bar:
        for events in recording.chunks():
            yield events
            count += events.size
            bar.total = round(count / recording.progress) if recording.progress else None
            bar.update(events.size)
