import numpy as np

from panotrack_ros.core.sensing.imu import ImuLog, ImuSamples


def test_the_log_stays_bounded_without_events():
    log, gyro = ImuLog(), np.random.default_rng(0).normal(0, 0.01, (60_000, 3))
    for minute in range(75):
        log.extend(ImuSamples(minute * 60_000_000 + 1000 * np.arange(60_000), gyro))
        assert log.rows.base.nbytes < 50e6
    assert log.rows[-1, 0] == 75 * 60e6 - 1000
