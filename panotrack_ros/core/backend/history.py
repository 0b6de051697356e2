"""Keeps what the back end saw in each event image of a run, so that the refinement can solve it whole."""

from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array
from ..numeric.records import copied
from ..sensing.imu import TIME
from ..smoothing.smoother import Smoother

# A gyro's sample is kept only once it is this old, since the front end may still reject a younger one.
_SETTLED_US = 1_000_000


class Past(NamedTuple):
    keyframe: Array
    """A table of one, as it was when it was the newest."""
    odometry: Array
    observations: Array
    """Each names its landmark by the serial number."""
    movers: Array


class History:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.images: list[Past] = []
        self.estimates: list[Array] = []
        """Tables of those that were published, on steady time."""
        self.retired: list[Array] = []
        """Tables of the keyframes that left the window at its old end, as they last were."""
        self._samples: list[Array] = []
        self._gyro: object = None

    def add(self, smoother: Smoother, odometry: Array, movers: Array, gyro: object) -> None:
        """Note the newest keyframe. `gyro` stands for the calibration that the samples belong to."""
        window = smoother.window
        observations = window.observations.compress(window.observations["keyframe"] == len(window.keyframes) - 1)
        observations["landmark"] = window.landmarks["serial"][observations["landmark"]]
        self.images.append(Past(copied(window.keyframes[-1:]), odometry.copy(), observations, movers))
        self._samples = self._samples if gyro is self._gyro else []
        self._gyro = gyro
        if len(new := self._new_samples(smoother, window.keyframes["t"][-1] - _SETTLED_US)):
            self._samples.append(new.copy())

    def samples(self, smoother: Smoother) -> Array:
        return np.concatenate([*self._samples, self._new_samples(smoother, np.inf)])

    def _new_samples(self, smoother: Smoother, until: float) -> Array:
        since = self._samples[-1][-1, TIME] if self._samples else -np.inf
        return smoother.samples[slice(*np.searchsorted(smoother.samples[:, TIME], (since, until), "right"))]
