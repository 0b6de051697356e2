"""Load against a queue that is worked out by arithmetic, so that no clock is involved."""

import numpy as np
import pytest
from encoders import slices
from support import SHORT, events_of

from panotrack_ros.io.events import Events
from panotrack_ros.io.live.load import Load

MAX_LAG, PERIOD = 0.05, 0.001


def lags(cost, stall=0.0, share=1.0, start=0.0):
    """Messages take `cost` at full effort. The host stalls five times a second, and gives a `share` of a core."""
    load, now, found = Load(), start, []
    for index in range(4000):
        now = max(now, index * PERIOD) + stall * (index % 200 == 199)
        events = Events.allocate(2000)
        events.t[[0, -1]] = index * 1000, index * 1000 + 999
        stride = load.stride_for(events.t, now, now - index * PERIOD, int(now / PERIOD + 1e-6) - index, MAX_LAG)
        work = (2e-5 + (cost / load.level if stride else 0)) / share
        now += work
        load.worked(work)
        found.append(now - index * PERIOD)
    return load, np.array(found)


@pytest.mark.parametrize(("cost", "stall"), [(0.0005, 0.03), (0.0005, 0.037), (0.0003, 0.06)])
def test_stalls_are_caught_up_with(cost, stall):
    """Each case leaves the node idle for most of the time."""
    load, found = lags(cost, stall)
    assert load.events_dropped == 0
    assert np.median(found) < 0.002


@pytest.mark.parametrize("overload", [1.2, 3, 6])
def test_lag_stays_bounded_under_overload(overload):
    load, found = lags(overload * PERIOD)
    assert load.events_dropped > 0
    assert found[200:].max() < MAX_LAG


def test_a_backlog_that_drains_only_slowly_is_shed():
    load, found = lags(0.9 * PERIOD, start=0.3)
    assert load.events_dropped > 0
    assert found[1000:].max() < MAX_LAG


def test_a_hopeless_backlog_is_dropped_as_a_whole():
    load, backlog = Load(), range(600, 0, -20)
    load.level = 2
    strides = [load.stride_for(np.array([0, 20_000]) - ms * 1000, 0.0, ms / 1000, ms, MAX_LAG) for ms in (*backlog, 5)]
    assert strides == [0] * len(backlog) + [1]


def test_a_host_that_keeps_starving_the_node_makes_it_shed():
    load, found = lags(0.0005, share=0.2)
    assert load.events_dropped > 0
    assert np.median(found) < MAX_LAG


def test_lag_thins_evenly_and_never_opens_a_long_hole():
    load, kept = Load(), []
    load.level = 4
    for part in slices(events_of(SHORT), 1000):
        if stride := load.stride_for(part.t, 0.0, 0.04, 40, MAX_LAG):
            kept.append(part.t[::stride])
    kept = np.concatenate(kept)
    assert np.diff(kept).max() < 6000
    assert load.messages_dropped > 500
    assert load.events_dropped == events_of(SHORT).size - len(kept)
