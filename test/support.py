"""Simulated recordings, and short ways to track and score them."""

import functools
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from panotrack_ros import Settings
from panotrack_ros.cli import main
from panotrack_ros.core.run import Run
from panotrack_ros.io.events import Events
from panotrack_ros.io.recordings.formats import open_reader
from panotrack_ros.io.results.evaluation import compare
from panotrack_ros.io.results.trajectory import tum_rows
from panotrack_ros.simulation.scenario import CAMERAS, Scenario
from panotrack_ros.simulation.sensor import simulate

ROOT = Path(__file__).resolve().parent.parent
SMALL = CAMERAS["dvs128"]
SHORT = Scenario(camera=SMALL, seconds=1.0, contrast=0.6, seed=1)
STOPPING = replace(SHORT, pauses=((0.7, 2),), noise_hz=0, hot_pixels=0)  # a still sensor that sends nothing
CLIP_OFFSET = 1468939993  # seconds that the real clip's bag adds to the dataset's times
PANOTRACK = (sys.executable, "-c", "import sys; from panotrack_ros.cli import console; sys.exit(console())")


@functools.lru_cache(maxsize=12)
def events_of(scenario):
    return Events.joined(simulate(scenario))


def between(events, begin, end):
    return events.part(slice(*np.searchsorted(events.t, (begin * 1e6, end * 1e6))))


def feed(tracker, events):
    return tracker.process(*events)


def track(scenario, events=None, saved_map=None, **settings):
    """Return the tracker and its TUM rows."""
    tracker = Run(scenario.calibration, Settings(**settings), saved_map)
    poses = feed(tracker, events_of(scenario) if events is None else events) + tracker.finish()
    return tracker, tum_rows(poses)


def figures(scenario, rows):
    return compare(scenario.ground_truth(), rows).figures()


def degrees_moved(quaternions):
    rotations = Rotation.from_quat(quaternions)
    return np.degrees((rotations[0].inv() * rotations).magnitude().max())


def read_all(path, **options):
    return Events.joined(open_reader(path, **options).chunks())


def assert_same_events(found, expected):
    for name in "txyp":
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)


def gyro_rmse(data, rows):
    """Over the whole of the real clip, so that a late start or a gap counts as error."""
    from panotrack_ros.io.results.evaluation import interpolate

    gyro = np.loadtxt(data / "shapes_rotation" / "gyro_43.5-43.6s.txt")
    truth = Rotation.from_quat(gyro[:, 4:])
    found = interpolate(rows, gyro[:, 0] + CLIP_OFFSET)
    return np.degrees(np.sqrt(np.mean((truth.inv() * (truth * found.inv()).mean() * found).magnitude() ** 2)))


def environment():
    return os.environ | {"PYTHONPATH": f"{ROOT}:{ROOT}/test:{ROOT}/tools:{os.environ.get('PYTHONPATH', '')}"}


def run(*arguments):
    """The command line, in this process."""
    return main(list(map(str, arguments)))


def panotrack(*arguments, check=True):
    done = subprocess.run([*PANOTRACK, *map(str, arguments)], capture_output=True, text=True, env=environment())
    assert not check or done.returncode == 0, done.stderr
    return done


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, stdout=subprocess.PIPE, text=True, env=environment()
    ).stdout
