"""What to simulate, and the camera's path in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.numeric.compiled import Array
from ..core.sensing.camera import Camera
from ..core.sensing.imu import ImuSamples

CAMERAS = {
    "dvs128": Camera(128, 128, 130, 130, 63.1, 64.6, (-0.15,)),
    "davis240": Camera(240, 180, 200, 200, 122.5, 92.0, (-0.33, 0.13, 0.0004, -0.0006)),
    "davis346": Camera(346, 260, 260, 260, 176.0, 128.5, (-0.35, 0.12)),
    "vga": Camera(640, 480, 540, 540, 324.0, 237.0, (-0.1, 0.1)),
    "hd": Camera(1280, 720, 1050, 1050, 636.0, 365.0, (-0.08, 0.05)),
}
HAND_HELD: dict[str, Any] = {"lever": 0.08, "wander": 0.02}
Spans = tuple[tuple[float, float], ...]
# The camera takes this long to stop or to set off.
_RAMP_SECONDS = 0.15


@dataclass(frozen=True)
class Scenario:
    """Angles are in degrees and times in seconds."""

    scene: str = "town"
    camera: Camera = CAMERAS["davis240"]
    seconds: float = 5.0
    seed: int = 0
    shake: float = 150.0
    """Peak speed of the hand-held shake."""
    reach: tuple[float, float, float] = (30, 18, 20)
    """How far the shake goes in pan, tilt and roll."""
    turn: tuple[float, float, float] = (0, 0, 0)
    """Steady speed to the right, upwards and clockwise."""
    facing: tuple[float, float, float] = (0, 0, 0)
    contrast: float = 0.4
    noise_hz: float = 0.2
    hot_pixels: int = 3
    pauses: Spans = ()
    covered: Spans = ()
    """The lens is covered: noise goes on, the scene does not."""
    dropouts: Spans = ()
    flicker: Spans = ()
    """Every pixel fires twice in 10 ms."""
    visitor: Spans = ()
    """A chequered board stands straight ahead."""
    visitor_speed: float = 0.0
    """Or it passes there, to the right, half way through its visit."""
    room: float = 0.0
    """Metres to the nearest wall. At 0 the scene is infinitely far, so that translation does not show."""
    lever: float = 0.0
    """Metres from the point that the camera turns about to its lens."""
    wander: float = 0.0
    """Metres by which that point strays along each axis."""
    drive: float = 0.0
    slide: float = 0.0
    """Metres a second, straight ahead and to the right."""
    stated: Camera | None = None
    """A calibration that the tracker is given in place of the true one."""

    @property
    def calibration(self) -> Camera:
        return self.stated or self.camera

    def position(self, t: Array) -> Array:
        """In metres, from where the camera starts."""
        t = np.r_[0, t]
        rates, phases = np.random.default_rng(self.seed + 1).uniform(((0.5,), (0,)), ((3.5,), (6.3,)), (2, 12))
        strays = np.sin(self._running(t)[:, None] * rates + phases).reshape(-1, 3, 4).sum(2) * self.wander / np.sqrt(2)
        places = strays + self.orientation(t).apply((0, 0, self.lever)) + np.outer(t, (self.slide, 0, self.drive))
        return np.asarray(places[1:] - places[0])

    def orientation(self, t: Array) -> Rotation:
        """World from optical frame, where the world is the scene's own optical frame."""
        running = self._running(t)
        rates, phases = self._waves
        angles = (np.sin(running[:, None, None] * rates + phases) - np.sin(phases)).mean(2) * self.reach
        return Rotation.from_euler("YXZ", angles + running[:, None] * self.turn + self.facing, degrees=True)

    def _running(self, t: Array) -> Array:
        """The time that has been spent in motion."""
        running = np.array(t, float)
        for begin, end in self.pauses:
            running -= (
                _eased(t - begin + _RAMP_SECONDS) - _eased(t - end) - _eased(_RAMP_SECONDS - begin) + _eased(-end)
            )
        return running

    @cached_property
    def _waves(self) -> tuple[Array, Array]:
        random = np.random.default_rng(self.seed)
        rates = random.uniform(0.4, 1.6, (3, 3))
        phases = random.uniform(-0.5, 0.5, (3, 3)) + np.pi * random.integers(0, 2, (3, 3))
        speeds = (rates * np.cos(np.linspace(0, 40, 2000)[:, None, None] * rates + phases)).mean(2) * self.reach
        return rates * self.shake / max(np.linalg.norm(speeds, axis=1).max(), 1e-9), phases

    def imu(self, rate: float = 1000, delay: float = 0.002) -> ImuSamples:
        """From a cheap IMU in the optical axes: biased, a little askew, noisy and late."""
        random = np.random.default_rng(self.seed + 2)
        step = 1e-3
        t = np.arange(round(self.seconds * rate) + 1) / rate
        before, now, after = (self.orientation(t + shift) for shift in (-step, 0, step))
        skew = random.normal(np.eye(3), 0.005)  # of the whole chip
        gyro = (before.inv() * after).as_rotvec() / (2 * step) @ skew
        bend = self.position(t - step) - 2 * self.position(t) + self.position(t + step)
        force = now.inv().apply(bend / step**2 - (0, 9.81, 0)) @ skew
        gyro = _as_measured(gyro, random, bias=0.025, noise=0.004)
        force = _as_measured(force, random, bias=0.04, noise=0.04)
        return ImuSamples(np.rint((t + delay) * 1e6).astype(np.int64), gyro, force)

    def ground_truth(self, rate: float = 1000) -> Array:
        t = np.arange(round(self.seconds * rate) + 1) / rate
        return np.c_[t, self.position(t), self.orientation(t).as_quat()]


def within(t: Array | float, spans: Spans) -> Array:
    inside = np.zeros(np.shape(t), bool)
    for begin, end in spans:
        inside |= (t >= begin) & (t < end)
    return inside


def _as_measured(values: Array, random: np.random.Generator, bias: float, noise: float) -> Array:
    """Both are standard deviations."""
    return np.asarray(values + random.normal(0, bias, 3) + random.normal(0, noise, values.shape))


def _eased(t: Array | float) -> Array:
    """The integral of a ramp from 0 to 1."""
    return np.asarray(np.clip(t, 0, _RAMP_SECONDS) ** 2 / (2 * _RAMP_SECONDS) + np.maximum(t - _RAMP_SECONDS, 0))
