import numpy as np
import pytest
from support import events_of, figures, track

from panotrack_ros.io.events import Events
from panotrack_ros.simulation.scenario import Scenario

SCENARIO = Scenario(seconds=0.5, contrast=0.6, seed=3)


@pytest.mark.parametrize(("firing", "used"), [(190, 190), (240, 240), (200, 240)])
def test_only_a_davis240b_loses_columns(firing, used):
    events = events_of(SCENARIO)
    kept = np.flatnonzero(events.x < firing)
    tracker, rows = track(SCENARIO, Events(*(column[kept] for column in events)))
    assert tracker.optics.columns == used
    assert figures(SCENARIO, rows)["rmse_deg"] < 0.2
