"""panotrack info: reads a whole recording, and prints what it holds."""

from argparse import Namespace

from ..api.progress import is_watched, with_progress
from ..errors import InputError
from ..io.recordings.reader import Reader
from .common import open_input


def run(arguments: Namespace) -> int:
    opened = open_input(arguments)
    recording = opened._reader
    try:
        camera = opened.camera
        size = camera.width, camera.height
        lens = (
            f"fx {camera.fx:g}, fy {camera.fy:g}, cx {camera.cx:g}, cy {camera.cy:g}, {camera.model} "
            f"{list(camera.distortion)}"
        )
    except InputError as error:
        size = recording.sensor_size(None)
        lens = f"none ({error})"
    count = 0
    brighter = 0
    first = 0
    last = 0
    for events in with_progress(recording, is_watched()):
        if events.size:
            first = first if count else int(events.t[0])
            last = int(events.t[-1])
            count += events.size
            brighter += int(events.p.sum())
    print(f"format:      {recording.kind}")
    print(f"sensor:      {size[0]}x{size[1]}{'' if recording.size else ' (inferred)'}")
    print(f"events:      {count:,} ({brighter:,} on, {count - brighter:,} off)")
    print(f"duration:    {(last - first) / 1e6:.6f} s, from {first / 1e6:.6f} to {last / 1e6:.6f}")
    print(f"calibration: {lens}")
    samples = sum(len(part.t) for part in recording.imu_feed(arguments.imu).rest())
    print(f"IMU:         {f'{samples:,} samples' if samples else 'none'}")
    print(f"truth:       {_describe_truth(recording)}")
    for topic, kind in recording.topics.items():
        print(f"topic:       {topic} ({kind})")
    return 0


def _describe_truth(recording: Reader) -> str:
    try:
        truth = recording.ground_truth()
    except InputError as error:
        return f"unclear ({error})"
    if truth is None:
        return "no ground truth"
    return f"ground truth of {len(truth):,} poses, from {truth[0, 0]:.6f} to {truth[-1, 0]:.6f}"
