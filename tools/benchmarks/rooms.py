"""The spread of the errors over rooms that are drawn at random."""

from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np
from encoders import slices

from panotrack_ros.core.pose import Pose
from panotrack_ros.core.run import Run
from panotrack_ros.io.events import Events
from panotrack_ros.simulation.scenario import CAMERAS, Scenario

from .cases import Rows, Tracked, events_of, scored, track

COUNT = 20
TUNING_SEED = 7
"""Changes are judged on these rooms, so published figures take another seed."""
_KINDS = "hand-held", "head", "driving", "hand-held", "only turning"
_SENSORS = "davis240", "dvs128", "davis240", "davis346", "davis240", "dvs128", "davis240"
_LATENESS = 30  # messages of 1 ms, which is about twice what the back end takes for an image


def draw(index: int, seed: int = TUNING_SEED) -> Scenario:
    random = np.random.default_rng([seed, index])
    kind = _KINDS[index % len(_KINDS)]

    def some(low: float, high: float) -> float:
        return round(float(random.uniform(low, high)), 3)

    camera = CAMERAS["vga" if index % 10 == 4 else _SENSORS[index % len(_SENSORS)]]
    focal = some(0.995, 1.005)
    scenario = Scenario(
        scene=("town", "shapes")[random.integers(2)], camera=camera, seconds=3 if camera.width > 400 else 6,
        seed=100 + COUNT * abs(seed - TUNING_SEED) + index,
        shake=some(100, 350), facing=(some(-60, 60), 0, 0), contrast=some(0.5, 0.8),
        noise_hz=some(0.1, 2), room=some(1.3, 2.5), lever=some(0.03, 0.1), wander=some(0.01, 0.03),
        stated=replace(camera, fx=camera.fx * focal, fy=camera.fy * focal, cx=camera.cx + some(-1, 1)),
    )  # fmt: skip
    changes: dict[str, dict[str, Any]] = {
        "hand-held": {},
        "head": {"wander": 0, "shake": some(30, 80), "reach": (8, 12, 1), "turn": (some(60, 90), 0, 0)},
        "driving": {"wander": 0.003, "shake": some(50, 100), "reach": (30, 5, 3), "drive": some(0.05, 0.15)},
        "only turning": {"room": 0, "stated": None},
    }
    return replace(scenario, **changes[kind])


class _LateWorker:
    """Hands each answer back a fixed number of messages later, so that the result repeats."""

    def __init__(self) -> None:
        self._waiting: list[Any] = []

    def submit(self, function: Any, *arguments: Any) -> Future[Any]:
        self._waiting = [_LATENESS, Future(), function(*arguments)]
        return self._waiting[1]

    def tick(self) -> None:
        if self._waiting and not self._waiting[1].done():
            self._waiting[0] -= 1
            if self._waiting[0] <= 0:
                self._waiting[1].set_result(self._waiting[2])


def track_as_the_node(scenario: Scenario, events: Events) -> Tracked:
    tracker = Run(scenario.calibration)
    worker = _LateWorker()
    tracker.configure(tracker.settings, worker)  # type: ignore[arg-type]
    poses: list[Pose] = []
    for message in slices(events, 1000):
        poses += tracker.process(*message)
        worker.tick()
    return scored(scenario, tracker, poses, 0.0)


def spread(seed: int) -> Rows:
    runs: dict[str, list[Tracked]] = {"events alone": [], "with an IMU": [], "events alone, as the node runs": []}
    for scenario in (draw(index, seed) for index in range(COUNT)):
        events = events_of(scenario)
        found = track(scenario, events), track(scenario, events, imu=True), track_as_the_node(scenario, events)
        for listed, run in zip(runs.values(), found, strict=True):
            listed.append(run._replace(tracker=None))
    for name, listed in runs.items():
        median, upper, worst = np.quantile([run.figures["rmse_deg"] for run in listed], (0.5, 0.75, 1))
        yield {
            f"{COUNT} rooms": name,
            "median RMSE °": f"{median:.2f}",
            "upper quartile": f"{upper:.2f}",
            "worst room": f"{worst:.2f}",
            "median from the first pose": f"{np.median([run.figures['first_rmse_deg'] for run in listed]):.2f}",
            "time with poses": f"{np.mean([run.figures['coverage'] for run in listed]):.1%}",
            "within 3 SD": f"{np.mean([run.honesty[0] for run in listed]):.0%}",
            "SD / RMSE": f"{np.median([run.honesty[1] for run in listed]):.1f}",
        }
