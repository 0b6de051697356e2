"""Whose motion it is, from made-up motions and gyros."""

from types import SimpleNamespace

import numpy as np
import pytest

from panotrack_ros.core.fixed_frame.witness import Mover, Witness
from panotrack_ros.core.frontend.velocity import Motion
from panotrack_ros.core.sensing.imu import GYRO, ROW_SIZE, TIME

NO_GYRO = np.zeros((0, ROW_SIZE))


def gyro(speed):
    samples = np.zeros((5000, ROW_SIZE))
    samples[:, TIME] = np.arange(len(samples)) * 1000
    samples[:, GYRO] = speed
    return samples


def movers(spans, samples=NO_GYRO):
    """For motions of a radian a second, a tenth of a second apart."""
    witness = Witness()
    times = 100_000 * np.arange(1, len(spans) + 1)
    packets = (SimpleNamespace(t=t, begin=t - 50_000, end=t + 50_000) for t in times)
    motions = (
        Motion(packet, np.array([0, 1, 0]), 0.03, 0.8, span) for packet, span in zip(packets, spans, strict=True)
    )
    return [witness.mover_of(motion, samples, 0) for motion in motions]


@pytest.mark.parametrize(
    ("span", "samples", "mover"),
    [
        (0.8, NO_GYRO, Mover.CAMERA),
        (0.35, NO_GYRO, Mover.UNKNOWN),
        (0.1, NO_GYRO, Mover.OBJECT),
        (0.1, gyro(1.0), Mover.CAMERA),
        (0.55, gyro(0.03), Mover.OBJECT),
    ],
)
def test_one_glimpse(span, samples, mover):
    assert movers([span], samples) == [mover]


def test_a_wide_glimpse_after_many_of_an_object_is_not_believed_until_it_lasts():
    found = movers([0.1] * 10 + [0.9] * 6)
    assert Mover.CAMERA not in found[:13]
    assert found[-1] is Mover.CAMERA
