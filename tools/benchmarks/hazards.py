"""Random rooms, each disturbed in the ways of the simulator's hazards."""

import numpy as np
from trust import Trust, judge

from panotrack_ros.core.run import Run
from panotrack_ros.simulation.hazards import HAZARDS, Disturbed
from panotrack_ros.simulation.scenario import Scenario

from .cases import Rows, events_of
from .rooms import draw

_ROOMS = 0, 1, 2, 5, 8, 13


def _tracked(scenario: Scenario, disturbed: Disturbed, has_imu: bool) -> Trust:
    run = Run(scenario.calibration)
    if has_imu:
        run.process_imu(*scenario.imu())
    poses = run.process(*disturbed.events) + run.finish()
    return judge(scenario, poses, run.frame.starts, disturbed.hidden)


def hazards() -> Rows:
    """Each cell gives the figure from the events alone, and then that with an IMU."""
    rooms = [(scenario, events_of(scenario)) for scenario in map(draw, _ROOMS)]
    for name, hazard in {"none": lambda _, events, __: Disturbed(events), **HAZARDS}.items():
        runs = []
        for scenario, events in rooms:
            disturbed = hazard(scenario, events, np.random.default_rng([scenario.seed, *name.encode()]))
            runs.append([_tracked(scenario, disturbed, has_imu) for has_imu in (False, True)])
        misleading, rmse_deg, coverage = np.transpose(runs)
        yield {
            f"{len(rooms)} rooms": name,
            "runs that mislead": " / ".join(str(np.count_nonzero(mode)) for mode in misleading),
            "median RMSE °": " / ".join(f"{np.median(mode):.2f}" for mode in rmse_deg),
            "time with poses": " / ".join(f"{mode.mean():.0%}" for mode in coverage),
        }
