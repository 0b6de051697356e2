"""Errors against the simulator's ground truth."""

import resource
from itertools import groupby

import numpy as np

from panotrack_ros import Tracker
from panotrack_ros.core.mapping.picture import UNVISITED
from panotrack_ros.io.results.evaluation import interpolate
from panotrack_ros.io.results.trajectory import tum_rows
from panotrack_ros.simulation.scenario import CAMERAS, Scenario
from panotrack_ros.simulation.sensor import SLICE, simulate

from .cases import CASES, PAPER, ROOMS, Rows, events_of, track


def scenarios() -> Rows:
    for name, scenario in (ROOMS | CASES).items():
        events = events_of(scenario)
        run = track(scenario, events)
        paper = track(scenario, events, **PAPER)
        waits = [run.rows[run.rows[:, 0] > end][0, 0] - end for _, end in scenario.dropouts]
        yield {
            "scenario": name + (f", back in {max(waits) * 1000:.0f} ms" if waits else ""),
            "Mev/s": f"{events.size / scenario.seconds / 1e6:.1f}",
            "RMSE °": run.rmse,
            "worst °": f"{run.figures['max_deg']:.2f}",
            "within 3 SD": f"{run.honesty[0]:.0%}",
            "SD / RMSE": f"{run.honesty[1]:.1f}",
            "with an IMU": track(scenario, events, imu=True).rmse,
            "poses/s": round(len(run.rows) / scenario.seconds),
            "x real time": f"{scenario.seconds / run.cpu_seconds:.1f}",
            "`paper.yaml` RMSE °": paper.rmse,
            "x its speed": f"{paper.cpu_seconds / run.cpu_seconds:.1f}",
        }


def sweep() -> Rows:
    """The paper's sweep, with the paper's other settings."""
    scenario = CASES["128x128"]
    events = events_of(scenario)
    for size in (500, 1000, 1500, 2000, 3000):
        settings = PAPER | {"packet_events": size, "event_budget": size}
        runs = {count: track(scenario, events, **settings | {"iterations": count}) for count in (1, 2, 5, 10, 20)}
        yield {"events in a packet": size} | {f"{count} it.": run.rmse for count, run in runs.items()}


def upsampling() -> Rows:
    """Sharpness is the steepest hundredth of the picture's gradients, for each degree."""
    scenario = CASES["sparse"]
    plain = None
    events = events_of(scenario)
    for factor in (1, 1.5, 2, 3):
        run = track(scenario, events, upsampling=factor)
        picture = run.tracker.map.picture()
        height, width = picture.shape
        middle = picture[height * 4 // 10 : height * 6 // 10, width * 9 // 20 : width * 11 // 20]
        steepness = np.percentile(np.hypot(*np.gradient(middle.astype(float))), 99) * width
        plain = plain or steepness
        unvisited = middle == UNVISITED  # an edge may have this grey too, but not over 2x2 pixels
        holes = unvisited[1:, 1:] & unvisited[:-1, 1:] & unvisited[1:, :-1] & unvisited[:-1, :-1]
        yield {
            "upsampling": factor,
            "panorama": f"{width}x{height}",
            "RMSE °": run.rmse,
            "edge steepness": f"{steepness / plain:.2f}",
            "holes": int(holes.sum()),
        }


def endurance() -> Rows:
    """Ten minutes of sweeps. Nothing is fitted after the first period, so drift would show."""
    scenario = Scenario(camera=CAMERAS["dvs128"], seconds=600, shake=150, reach=(90, 25, 25), contrast=0.6, seed=22)
    tracker = Tracker(scenario.camera)
    world = None
    period = 120
    for number, chunks in groupby(enumerate(simulate(scenario)), lambda pair: pair[0] // round(period / SLICE)):
        rows = np.concatenate(
            [tum_rows(poses) for _, events in chunks if (poses := tracker.process(events.t, events.x, events.y))]
        )
        t = np.arange(rows[0, 0], rows[-1, 0], 0.05)
        truth = scenario.orientation(t)
        found = interpolate(rows, t)
        world = (truth * found.inv()).mean() if world is None else world
        errors = np.degrees((truth.inv() * world * found).magnitude())
        yield {
            "minutes": f"{number * period // 60}-{(number + 1) * period // 60}",
            "RMSE °": f"{np.sqrt(np.mean(errors**2)):.3f}",
            "worst °": f"{errors.max():.2f}",
            "largest count": round(float(tracker.saved_map()["occurrences"].max())),
            "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        }
