"""The player and the tracker as two processes, over DDS."""

import json
import os
import signal
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from processes import DDS_PROFILE, PROFILE_VARIABLES, keep_on_loopback, ros_arguments, start_node

from panotrack_ros.core.numeric.compiled import Array
from panotrack_ros.io.events import Events
from panotrack_ros.io.messages import event_array
from panotrack_ros.io.results.evaluation import compare
from panotrack_ros.io.results.trajectory import read_trajectory
from panotrack_ros.simulation.scenario import CAMERAS, HAND_HELD, Scenario

from .cases import CASES, ROOMS, Rows, events_of, folder_of, track


class Replayed(NamedTuple):
    summary: dict[str, Any]
    rows: Array
    reports: list[dict[str, Any]]
    ages: list[float]
    """Of the poses that a subscriber took, in milliseconds since their stamps."""

    def lags(self, after: float = 0) -> Array:
        """In milliseconds, from `after` seconds into the run."""
        start = self.reports[0]["t"] + after
        return np.concatenate([report["lags"] for report in self.reports if report["t"] >= start]) * 1000

    def span(self, name: str) -> float:
        return self.reports[-1][name] - self.reports[0][name]


def replay(recording: Path, playing: dict[str, Any], topics: Sequence[str] = (), **tracking: Any) -> Replayed:
    keep_on_loopback()
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        quiet = subprocess.DEVNULL
        command = [sys.executable, Path(__file__).with_name("timed_tracker.py"), out / "reports.json"]
        tracker = subprocess.Popen([*command, *ros_arguments(output_dir=out, **tracking)], stderr=quiet)
        player = start_node("player", output=quiet, recording=recording, **playing)
        ages = _subscribe(topics, player) if topics else []
        player.wait()
        time.sleep(1)
        tracker.send_signal(signal.SIGINT)
        tracker.wait()
        summary, reports = (json.loads((out / name).read_text()) for name in ("summary.json", "reports.json"))
        rows = read_trajectory(out / "trajectory.txt") if summary["poses"] else np.empty(0)
        return Replayed(summary, rows, reports, ages)


def _subscribe(topics: Sequence[str], player: subprocess.Popen[bytes]) -> list[float]:
    """Listen until the player ends, and return the poses' ages."""
    import rclpy
    from geometry_msgs.msg import PoseStamped
    from rclpy.executors import SingleThreadedExecutor
    from sensor_msgs.msg import Image

    def note(data: bytes) -> None:
        seconds, nanoseconds = struct.unpack_from("<iI", data, 4)
        ages.append((time.time() - seconds) * 1e3 - nanoseconds * 1e-6)

    rclpy.init()
    node = rclpy.create_node("listener")
    executor = SingleThreadedExecutor()
    ages = []
    images = []
    executor.add_node(node)
    node.create_subscription(PoseStamped, "panotrack/pose", note, 100, raw=True)
    if "panorama" in topics:
        node.create_subscription(Image, "panotrack/panorama", lambda data: images.append(len(data)), 1, raw=True)
    while player.poll() is None:
        executor.spin_once(0.2)
    rclpy.shutdown()
    if "panorama" in topics and not images:
        raise RuntimeError("no panorama arrived")
    return ages


def latency() -> Rows:
    """From an event until a subscriber has its pose. A virtual machine's host can spoil it."""
    for case, name, topics in (
        ("passer-by", "poses", ["pose"]),
        ("passer-by", "poses and panorama", ["pose", "panorama"]),
        ("hand-held, sparse", "poses", ["pose"]),
    ):
        folder = folder_of((CASES | ROOMS)[case])
        count = len(np.load(folder / "events.npy", mmap_mode="r"))
        run = replay(folder, {"message_duration": 0.001}, topics)
        yield {
            "scenario": case,
            "subscribed": name,
            "events lost": count - run.summary["events_received"],
            "thinned out": f"{run.summary['events_dropped'] / count:.0%}",
            "median ms": f"{np.median(run.ages):.1f}",
            "99% ms": f"{np.percentile(run.ages[len(run.ages) // 4 :], 99):.0f}",
            "median ms in the node": f"{np.median(run.lags()):.1f}",
            "of a core": f"{run.span('cpu') / run.span('t'):.0%}",
            "stolen by the host": f"{run.span('stolen') / run.span('t'):.0%}",
        }


def overload() -> Rows:
    """Capacity is the replay speed that would take one whole core with every event used.

    The last run is in a saved map of another scene, so that every search fails.
    """
    scenario = Scenario(camera=CAMERAS["dvs128"], seconds=120, shake=200, contrast=0.7, seed=23)
    folder = folder_of(scenario)
    playing = {"message_duration": 0.02}
    full = replay(folder, playing | {"rate": 4}, max_lag=0)
    capacity = 4 * full.span("t") / full.span("cpu")
    with tempfile.TemporaryDirectory() as scratch:
        other = replace(CASES["two turns"], scene="shapes")
        elsewhere = Path(scratch, "map.npz")
        np.savez(elsewhere, **track(other, events_of(other)).tracker.map.arrays())
        for load, tracking in ((1, {}), (3, {}), (3, {"map_file": elsewhere})):
            run = replay(folder, playing | {"rate": load * capacity}, **tracking)
            figures = compare(scenario.ground_truth(), run.rows).figures() if len(run.rows) else None
            yield {
                "load reached": f"{scenario.seconds / run.span('t') / capacity:.1f}x" + ", lost" * bool(tracking),
                "events dropped": f"{run.summary['events_dropped'] / run.summary['events_received']:.0%}",
                "lag ms: median, 99%, worst": ", ".join(
                    f"{lag:.0f}" for lag in np.percentile(run.lags(1), (50, 99, 100))
                ),
                "worst with the start": f"{run.lags().max():.0f}",
                "RMSE °": f"{figures['rmse_deg']:.3f}" if figures else "",
                "tracked": f"{figures['coverage'] if figures else 0:.0%}",
                "MB: early, end": f"{run.reports[len(run.reports) // 4]['mb']}, {run.reports[-1]['mb']}",
            }


def large_sensors() -> Rows:
    """The fastest replay of a hand-held recording, in steps of a quarter, at which the node drops nothing."""
    for name, contrast in (("vga", 0.6), ("hd", 0.8)):
        camera = CAMERAS[name]
        scenario = Scenario(camera=camera, seconds=2, shake=100, contrast=contrast, seed=24, room=1.5, **HAND_HELD)
        for rate in 4 * 0.75 ** np.arange(12):
            run = replay(folder_of(scenario), {"message_duration": 0.002, "rate": float(rate)})
            if not run.summary["events_dropped"]:
                break
        yield {
            "sensor": f"{camera.width}x{camera.height}",
            "Mev/s": f"{run.summary['events_received'] / scenario.seconds * rate / 1e6:.1f}",
            "of real speed": f"{rate:.2f}",
            "of a core": f"{run.span('cpu') / run.span('t'):.0%}",
            "RMSE °": f"{compare(scenario.ground_truth(), run.rows).figures()['rmse_deg']:.2f}",
        }


def transport() -> Rows:
    """Best-effort messages of 3 MB at 30 Hz, with config/fastdds.xml on either side."""
    for driver, tracker in ((False, False), (False, True), (True, False), (True, True)):
        yield {
            "driver has the profile": "yes" if driver else "no",
            "tracker has it": "yes" if tracker else "no",
            "messages that arrive": f"{_arriving(driver, tracker):.0%}",
        }


def _use_profile(wanted: bool) -> None:
    for name in PROFILE_VARIABLES:
        os.environ.pop(name, None)
        if wanted:
            os.environ[name] = str(DDS_PROFILE)


def _arriving(driver_has_profile: bool, tracker_has_profile: bool) -> float:
    keep_on_loopback()
    with tempfile.TemporaryDirectory() as out:
        _use_profile(tracker_has_profile)
        tracker = start_node("tracker", output=subprocess.DEVNULL, output_dir=out, field_of_view=60)
        _use_profile(driver_has_profile)  # Fast DDS reads it once in a process
        sent = int(subprocess.check_output([sys.executable, "-c", f"import {__name__} as live; live.drive()"]))
        tracker.send_signal(signal.SIGINT)
        tracker.wait()
        summary = Path(out, "summary.json")
        return json.loads(summary.read_text())["messages"] / sent if summary.exists() else 0.0


def drive() -> None:
    """Stand in for a best-effort driver, and print how many messages were sent."""
    import rclpy
    from dvs_msgs.msg import EventArray
    from rclpy.qos import QoSProfile, ReliabilityPolicy

    rclpy.init()
    profile = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    publisher = rclpy.create_node("driver").create_publisher(EventArray, "events", profile)
    while not publisher.get_subscription_count():
        time.sleep(0.1)
    time.sleep(1)
    count = 150
    size = 190_000
    x, y, p = np.random.default_rng(0).integers(0, [[640], [480], [2]], (3, size), np.uint16)
    for number in range(count):
        t = np.linspace(number * 33_333, (number + 1) * 33_333, size).astype(np.int64)
        publisher.publish(event_array.encode(Events(t, x, y, p.astype(np.uint8)), 640, 480, ""))
        time.sleep(0.03)
    time.sleep(0.5)
    print(count)
