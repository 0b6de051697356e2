import numpy as np
import pytest

from panotrack_ros.io.imu.host_clock import HostClock

EPOCH = 1_760_000_000_000_000


def mapped(sample_offset, drift=0.0):
    """Where a sample of the sensor's 20th second lands, after messages that came 1 to 9 ms late."""
    clock, random = HostClock(), np.random.default_rng(0)
    for t in range(0, 20_000_000, 4000):
        clock.observe(EPOCH + round(t * (1 + drift) + random.uniform(1000, 9000)), t)
    return 20_000_000 + sample_offset - clock.offset_of(20_000_000 + sample_offset)


@pytest.mark.parametrize("drift", [0, 1e-4, -1e-4])
def test_samples_on_the_hosts_clock_follow_the_headers(drift):
    assert mapped(EPOCH + round(20e6 * drift), drift) == pytest.approx(20_000_000 - 1000, abs=400)


def test_samples_on_the_sensors_clock_stay():
    assert mapped(0) == 20_000_000
