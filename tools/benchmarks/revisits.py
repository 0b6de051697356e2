"""Random rooms, each mapped in one turn by hand and then visited from other spots."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.spatial.transform import Rotation

from panotrack_ros.core.numeric.compiled import Array
from panotrack_ros.core.pose import Pose
from panotrack_ros.core.run import Run
from panotrack_ros.simulation.scenario import HAND_HELD, Scenario

from .cases import Rows, events_of

_ROOMS = 6
_STEPS_METRES = 0.0, 0.2, 0.5
# The map's frame is that of its run's first poses, as a user knows it.
_FIRST_POSES = 200


@dataclass(frozen=True)
class _Visit(Scenario):
    aside: tuple[float, float, float] = (0, 0, 0)

    def position(self, t: Array) -> Array:
        return super().position(t) + self.aside


def _tracked(scenario: Scenario, saved_map: dict[str, Array] | None = None) -> tuple[Run, list[Pose]]:
    run = Run(scenario.calibration, saved_map=saved_map)
    return run, run.process(*events_of(scenario)) + run.finish()


def _room_from_frame(scenario: Scenario, poses: list[Pose]) -> Rotation:
    """According to each pose."""
    seconds = np.array([pose.t for pose in poses]) * 1e-6
    return scenario.orientation(seconds) * Rotation.from_quat([pose.quaternion for pose in poses]).inv()


def _visit(mapping: Scenario, metres: float, random: np.random.Generator) -> Scenario:
    heading = random.uniform(0, 2 * np.pi)
    visit = _Visit(**{field.name: getattr(mapping, field.name) for field in fields(Scenario)})
    return replace(
        visit,
        seconds=2,
        seed=int(random.integers(1000)),
        turn=(0, 0, 0),
        reach=(30, 10, 10),
        facing=(round(random.uniform(-180, 180)), 0, 0),
        aside=(round(metres * np.cos(heading), 3), 0, round(metres * np.sin(heading), 3)),
    )


def revisits() -> Rows:
    """Nothing is fitted to a visit. One without any pose counts with an infinite error."""
    results: dict[float, list[tuple[float, float, bool]]] = {metres: [] for metres in _STEPS_METRES}
    for seed in range(_ROOMS):
        random = np.random.default_rng([11, seed])
        mapping = Scenario(seconds=6, seed=seed, shake=80, reach=(8, 15, 5), turn=(70, 0, 0), contrast=0.7, **HAND_HELD)
        mapping = replace(mapping, room=round(random.uniform(1.8, 2.5), 2))
        run, poses = _tracked(mapping)
        saved_map = run.map.arrays()
        frame = _room_from_frame(mapping, poses[:_FIRST_POSES]).mean()
        for metres, listed in results.items():
            visit = _visit(mapping, metres, random)
            _, poses = _tracked(visit, saved_map)
            if not poses:
                listed.append((np.inf, np.inf, False))
                continue
            errors = (frame.inv() * _room_from_frame(visit, poses)).magnitude()
            allowed = np.maximum(4 * np.array([pose.uncertainty for pose in poses]), np.radians(2))
            listed.append((np.degrees(np.sqrt(np.mean(errors**2))), poses[0].t * 1e-6, (errors > allowed).any()))
    for metres, listed in results.items():
        rmse_deg, found_after_s, misleads = np.transpose(listed)
        yield {
            f"{_ROOMS} rooms": f"{metres:g} m aside",
            "median RMSE °": f"{np.median(rmse_deg):.2f}",
            "worst room": f"{rmse_deg.max():.2f}",
            "found after s, median": f"{np.median(found_after_s):.2f}",
            "visits that mislead": np.count_nonzero(misleads),
        }
