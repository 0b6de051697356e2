"""The node's clock mapping and load shedding, which need no ROS."""

import numpy as np
import pytest

from panotrack_ros.io.live.stamps import Stamps, observe_arrival, stamp_of_event

NOW = 1_700_000_000 * 10**6
T = np.arange(0, 60 * 10**6, 10_000)


def stamped(sensor, ros, mapping=True, simulated=False, header=None):
    stamps, found = Stamps(), []
    stamps.is_mapping = mapping
    for t, now in zip(sensor.tolist(), ros.tolist(), strict=True):
        observe_arrival(stamps, t, t if header is None else header, now, simulated)
        found.append(stamp_of_event(stamps, t) or np.nan)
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
