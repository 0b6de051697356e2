"""Time and memory of whole `panotrack track` processes."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from encoders import ros1_array, slices
from rosbags.rosbag1 import Writer

from panotrack_ros.io.events import Events
from panotrack_ros.simulation.recording import write_recording

from .cases import CACHE, CASES, Rows, events_of

_SCENARIO = CASES["textured"]
# A small process in between, since a child's peak memory starts from its parent's.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    "print(*resource.getrusage(resource.RUSAGE_CHILDREN)[:3])"
)


def _npy(events: Events, repeats: int, folder: Path) -> Path:
    write_recording(_SCENARIO, [events] * repeats, folder)
    return folder / "events.npy"


def _text(events: Events, repeats: int, folder: Path) -> Path:
    blocks = [
        ("%.9f %d %d %d\n" * part.size % tuple(np.c_[part.t / 1e6, part.x, part.y, part.p].ravel().tolist())).encode()
        for part in slices(events, 100_000)
    ]
    with (folder / "events.txt").open("wb") as file:
        file.writelines(blocks * repeats)
    return folder / "events.txt"


def _ros1_bag(events: Events, repeats: int, folder: Path) -> Path:
    messages = [ros1_array(part, (240, 180)) for part in slices(events, 33_333)]
    with Writer(folder / "events.bag") as bag:
        topic = bag.add_connection("/dvs/events", "dvs_msgs/msg/EventArray", msgdef="uint8 unused", md5sum="0" * 32)
        for number, message in enumerate(messages * repeats):
            bag.write(topic, number * 33_333_000, message)
    return folder / "events.bag"


_WRITERS: dict[str, Callable[[Events, int, Path], Path]] = {".npy": _npy, "text": _text, "ROS 1 bag": _ros1_bag}


def _measure(name: str, events: Events, repeats: int, runs: int) -> tuple[float, int]:
    """The least CPU seconds and peak megabytes. Each repeat is to the tracker a bag that loops."""
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        folder = Path(scratch)
        write_recording(_SCENARIO, [], folder)  # for its calibration
        command = [sys.executable, "-c", _MEASURE, "panotrack", "track", _WRITERS[name](events, repeats, folder)]
        usages = [subprocess.check_output([*command, "--out", folder / "out"]).split() for _ in range(runs)]
    return min((float(user) + float(system), int(peak) // 1024) for user, system, peak in usages)


def _first_pose(events: Events) -> float:
    """Seconds from the command's start until the trajectory has a line."""
    folder = CACHE / "first_pose"
    shutil.rmtree(folder, ignore_errors=True)
    path = _npy(events.part(slice(2_000_000)), 1, folder)
    trajectory = folder / "trajectory.txt"
    start = time.monotonic()
    with subprocess.Popen(["panotrack", "track", path, "--out", folder], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not trajectory.exists():
            time.sleep(0.005)
        return time.monotonic() - start


def formats() -> Rows:
    events = events_of(_SCENARIO)
    seconds = {name: _measure(name, events, 1, 3)[0] for name in _WRITERS}
    yield (
        {"events": f"{events.size / 1e6:.0f} M", ".npy": f"{seconds['.npy']:.1f} CPU s"}
        | {name: f"{seconds[name] / seconds['.npy']:.2f}x" for name in list(_WRITERS)[1:]}
        | {"start to first pose": f"{_first_pose(events):.1f} s"}
    )


def memory() -> Rows:
    """It needs 4 GB of disk."""
    events = events_of(_SCENARIO).part(slice(18_000_000))
    for repeats in (1, 10):
        peaks = {f"{name} MB": _measure(name, events, repeats, 1)[1] for name in _WRITERS}
        yield {"events": f"{events.size * repeats / 1e6:.0f} M", **peaks}
