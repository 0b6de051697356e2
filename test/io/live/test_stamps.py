"""The node's clock mapping and load shedding, which need no ROS."""

import numpy as np
import pytest

from panotrack_ros.io.live.stamps import Stamps

NOW = 1_700_000_000 * 10**6
T = np.arange(0, 60 * 10**6, 10_000)


def stamped(sensor, ros, mapping=True, simulated=False, header=None):
    stamps, found = Stamps(mapping), []
    for t, now in zip(sensor.tolist(), ros.tolist(), strict=True):
        stamps.headers.observe(t if header is None else header, t)
        stamps.observe(t, t if header is None else header, now, simulated)
        found.append(stamps.of_event(t) or np.nan)
    return np.array(found)


@pytest.mark.parametrize(
    "sensor",
    [
        T,
        (T * 1.002).astype(int),
        (T * 0.998).astype(int),
        T + NOW * (T > 2e6),
        T % 7_000_000,
        T * 10,
        T + NOW - 700_000,
    ],
    ids=["from zero", "fast", "slow", "jump to epoch", "loop", "ten times too fast", "epoch but late"],
)
def test_stamps_rise_and_stay_near_ros_time(sensor):
    ros = NOW + T + np.random.default_rng(0).integers(500, 5000, len(T))
    found = stamped(sensor, ros)
    kept = ~np.isnan(found)
    assert kept.mean() > 0.99
    assert (np.diff(found[kept]) > 0).all()
    assert np.abs(found - ros)[kept].max() < 10_000


def test_event_time_is_kept_where_it_is_ros_time():
    np.testing.assert_array_equal(stamped(NOW + T, NOW + T + 3000), NOW + T)


def test_a_looping_bag_under_simulated_time_keeps_event_time():
    looped = NOW + T % 7_000_000
    np.testing.assert_array_equal(stamped(looped, np.r_[0, looped[:-1]], simulated=True), looped)


def test_sensor_time_is_mapped_to_simulated_time():
    np.testing.assert_array_equal(stamped(T, NOW + T, simulated=True, header=NOW), NOW + T)


@pytest.mark.parametrize("step", [1000, 25_000, 1_000_000, None], ids=["fine", "bare --clock", "coarse", "missing"])
@pytest.mark.parametrize("header_clock", ["host", "sensor", "unset"])
@pytest.mark.parametrize("event_clock", ["host", "sensor"])
def test_a_replay_is_stamped_on_the_recordings_clock(event_clock, header_clock, step):
    """Messages of 4 ms are stamped at their first event, and recorded up to 1 ms after their last."""
    stamps, random = Stamps(True), np.random.default_rng(0)
    origins = {"host": NOW, "sensor": 7_000_000}
    errors = []
    for first in range(0, 20_000_000, 4003):
        newest = first + 4000
        header = origins[header_clock] + first if header_clock in origins else 0
        clock = NOW + (newest + int(random.integers(1000))) // step * step if step else 0
        stamps.headers.observe(header, origins[event_clock] + first)
        stamps.observe(origins[event_clock] + newest, header, clock, True)
        if stamp := stamps.of_event(origins[event_clock] + newest):
            errors.append(stamp - NOW - newest)
    if header_clock == "host" or (event_clock, header_clock) == ("host", "unset"):
        assert not any(errors)
    elif step:
        assert np.abs(errors[1000:]).max() < 5000
    else:  # nothing tells the recording's time, so the only clock that there is serves
        assert len(set(errors)) == 1
    assert len(errors) > 4900
