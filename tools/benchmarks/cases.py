"""The simulated recordings that the benchmarks share, and how to track one."""

import hashlib
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from panotrack_ros import Settings
from panotrack_ros.core.numeric.compiled import Array
from panotrack_ros.core.pose import Pose
from panotrack_ros.core.run import Run
from panotrack_ros.io.events import Events
from panotrack_ros.io.recordings.formats import open_reader
from panotrack_ros.io.results.evaluation import compare
from panotrack_ros.io.results.trajectory import tum_rows
from panotrack_ros.io.settings_file import read_parameters
from panotrack_ros.simulation.recording import write_recording
from panotrack_ros.simulation.scenario import CAMERAS, HAND_HELD, Scenario
from panotrack_ros.simulation.sensor import simulate

Rows = Iterator[dict[str, object]]

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / "out" / "bench"
PAPER = read_parameters(ROOT / "config" / "paper.yaml")
_DAVIS = CAMERAS["davis240"]
_TOUR: dict[str, Any] = {"seconds": 8, "turn": (55, 0, 0), "reach": (10, 15, 5), "contrast": 0.6}
ROOMS = {
    "hand-held": Scenario(seconds=10, shake=300, contrast=0.6, seed=31, room=1.5, **HAND_HELD),
    "hand-held, sparse": Scenario("shapes", seconds=10, shake=300, seed=32, room=1.5, **HAND_HELD),
    "a turn on a lever": Scenario(**_TOUR, shake=60, seed=33, room=1.5, lever=0.08),
    "driving": Scenario(seconds=8, shake=80, reach=(35, 5, 3), contrast=0.6, seed=34, room=2, drive=0.15),
    "focal length 4% off": Scenario(**_TOUR, seed=35, stated=replace(_DAVIS, fx=208, fy=208, distortion=(-0.3, 0.13))),
}
CASES = {
    "sparse": Scenario("shapes", seconds=10, shake=500, seed=11),
    "textured": Scenario(seconds=10, shake=600, contrast=0.6, seed=12),
    "two turns": Scenario(seconds=8, turn=(95, 0, 0), reach=(10, 15, 10), contrast=0.6, seed=13),
    "both poles": Scenario(seconds=6, turn=(0, 65, 0), reach=(10, 10, 10), seed=14),
    "passer-by": Scenario(seconds=6, contrast=0.6, visitor=((0, 6),), visitor_speed=15, seed=15),
    "noise and stops": Scenario(seconds=8, noise_hz=2, hot_pixels=15, pauses=((0, 1), (4, 6)), contrast=0.6, seed=16),
    "drop-outs": Scenario(seconds=8, shake=300, dropouts=((4, 4.2), (6, 6.6)), contrast=0.6, seed=17),
    "whip": Scenario("shapes", seconds=3, shake=1400, contrast=0.9, seed=18),
    "128x128": Scenario(camera=CAMERAS["dvs128"], seconds=8, shake=300, seed=19),
    "640x480": Scenario(camera=CAMERAS["vga"], seconds=3, shake=200, contrast=0.6, seed=20),
    "1280x720": Scenario(camera=CAMERAS["hd"], seconds=1, shake=100, contrast=0.8, seed=21),
}


def folder_of(scenario: Scenario) -> Path:
    folder = CACHE / hashlib.sha1(repr(scenario).encode()).hexdigest()[:10]
    if not (folder / "groundtruth.txt").exists():
        write_recording(scenario, simulate(scenario), folder)
    return folder


def events_of(scenario: Scenario) -> Events:
    return Events.joined(open_reader(folder_of(scenario)).chunks())


class Tracked(NamedTuple):
    tracker: Any
    rows: Array
    cpu_seconds: float
    figures: dict[str, float]
    honesty: tuple[float, float]
    """The share of the errors within three standard deviations, and the median deviation over the RMSE."""

    @property
    def rmse(self) -> str:
        """With the share of the time that has poses, where that is not nearly all."""
        coverage = self.figures["coverage"]
        return f"{self.figures['rmse_deg']:.3f}" + (f" ({coverage:.0%})" if coverage < 0.98 else "")


def track(scenario: Scenario, events: Events, imu: bool = False, **settings: Any) -> Tracked:
    tracker = Run(scenario.calibration, Settings(**settings))
    if imu:
        tracker.process_imu(*scenario.imu())
    start = time.process_time()
    poses = tracker.process(*events) + tracker.finish()
    return scored(scenario, tracker, poses, time.process_time() - start)


def scored(scenario: Scenario, tracker: Run, poses: list[Pose], seconds: float) -> Tracked:
    """Poses of different fixed frames do not compare, so only the frame with the most counts."""
    frames = np.searchsorted(tracker.frame.starts, [pose.t for pose in poses])
    longest = np.bincount(frames).argmax()
    poses = [pose for pose, frame in zip(poses, frames, strict=True) if frame == longest]
    rows = tum_rows(poses)
    comparison = compare(scenario.ground_truth(), rows)
    deviations = np.degrees(np.interp(comparison.t, rows[:, 0], [pose.uncertainty for pose in poses]))
    figures = comparison.figures()
    honesty = float(np.mean(comparison.errors < 3 * deviations)), float(np.median(deviations)) / figures["rmse_deg"]
    return Tracked(tracker, rows, seconds, figures, honesty)
