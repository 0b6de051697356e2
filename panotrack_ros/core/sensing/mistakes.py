"""Notices the mistakes that callers of `Tracker` make with their arrays, from the first events and samples."""

import numpy as np

from ..numeric.compiled import Array
from .camera import Camera

# So many events are looked at, after which the check costs nothing.
_EVENTS_JUDGED = 50_000
# A time in microseconds since 1970 stays below this for three thousand years, and one in nanoseconds is above it.
_LATEST_US = 1e17
# A camera that turns gives each pixel more events a second than this. A thousandth of the busiest one's rate is less.
_LEAST_RATE_HZ = 0.5
# Among the pixels of a few consecutive events, noise gives a third a neighbour that has fired too, and edges most.
_CLUSTERED_SHARE = 0.6
_PIXELS_PER_EVENT = 20
# Strays are rarer than this share of the events.
_OUTSIDE_SHARE = 0.002
# No gyro measures more than 2000 degrees a second.
_FASTEST_RAD_S = 35.0

_NANOSECONDS = "the events' times seem to be in nanoseconds; give whole microseconds, which is t // 1000"


class Mistakes:
    def __init__(self, camera: Camera) -> None:
        self.found: dict[str, str] = {}
        """By kind."""
        self._camera = camera
        self._parts: list[tuple[Array, Array, Array]] = []
        self._wanted = _EVENTS_JUDGED

    def add_events(self, t: Array, x: Array, y: Array) -> None:
        if self._wanted <= 0:
            return
        self._parts.append((t[: self._wanted].copy(), x[: self._wanted].copy(), y[: self._wanted].copy()))
        self._wanted -= len(t)
        if self._wanted <= 0:
            self.judge()

    def add_rates(self, gyro: Array) -> None:
        if (
            len(gyro)
            and np.abs(gyro).max(initial=0) > _FASTEST_RAD_S
            and np.median(np.abs(gyro).max(1)) > _FASTEST_RAD_S
        ):
            self.found["imu_fit"] = "the gyro's rates seem to be in degrees a second; give them in radians"

    def judge(self) -> None:
        """Of the events so far, however few they are."""
        if not self._parts:
            return
        t, x, y = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts = []
        width, height = self._camera.width, self._camera.height
        is_inside = (x < width) & (y < height)
        if 1 - is_inside.mean() > _OUTSIDE_SHARE and np.mean((x < height) & (y < width)) > 1 - _OUTSIDE_SHARE:
            self.found["outside"] = f"x and y seem to be swapped; x counts the {width} columns, and y the {height} rows"
        seconds = float(t[-1] - t[0]) * 1e-6
        is_sparse = len(t) < _LEAST_RATE_HZ * width * height * seconds
        if np.median(t) > _LATEST_US or (is_sparse and self._shows_edges(x[is_inside], y[is_inside])):
            self.found["motion"] = _NANOSECONDS

    def _shows_edges(self, x: Array, y: Array) -> bool:
        """Whether consecutive events lie side by side, which those of a still camera do not."""
        width, height = self._camera.width, self._camera.height
        count = max(width * height // _PIXELS_PER_EVENT, 1)
        shares = []
        for start in range(0, len(x) - count + 1, count):
            has_fired = np.zeros((height + 2, width + 2), np.uint8)
            has_fired[y[start : start + count] + 1, x[start : start + count] + 1] = 1
            rows = has_fired[:-2] + has_fired[1:-1] + has_fired[2:]
            around = rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
            shares.append(np.mean(around[has_fired[1:-1, 1:-1] > 0] > 1))
        return bool(shares) and bool(np.median(shares) > _CLUSTERED_SHARE)
