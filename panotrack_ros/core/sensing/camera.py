"""The lens model: which direction each pixel looks in."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..compiled import Array, kernel
from ..limits import check_sensor_size

_COEFFICIENTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
_WIDEST_RAY = math.radians(110)


@dataclass(frozen=True)
class Camera:
    """A calibrated sensor, in the terms of sensor_msgs/CameraInfo.

    `distortion` is k1 k2 p1 p2 k3 for plumb_bob, those and k4 k5 k6 for rational_polynomial,
    and k1 k2 k3 k4 for equidistant. Coefficients left out are zero.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    model: str = "plumb_bob"

    def __post_init__(self) -> None:
        check_sensor_size(self.width, self.height)
        if self.model not in _COEFFICIENTS:
            raise InputError(f"distortion model '{self.model}' is not supported; use {', '.join(_COEFFICIENTS)}")
        given, count = tuple(map(float, self.distortion)), _COEFFICIENTS[self.model]
        if any(given[count:]):
            raise InputError(f"{self.model} takes {count} distortion coefficients, not {len(given)}; check the model")
        object.__setattr__(self, "distortion", (given + (0.0,) * count)[:count])
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, *given))):
            raise InputError("the calibration holds NaN or infinity; calibrate the camera again")
        if self.fx == 0 and self.fy == 0:
            raise InputError("the camera is uncalibrated (K is zero); give a calibration file or a field of view")
        if not (self.width / 20 <= min(self.fx, self.fy) <= max(self.fx, self.fy) <= self.width * 20):
            raise InputError(f"a focal length of {self.fx:g}, {self.fy:g} is implausible; give it in pixels")
        if not (0.25 < self.cx / self.width < 0.75 and 0.25 < self.cy / self.height < 0.75):
            raise InputError(
                f"the principal point ({self.cx:g}, {self.cy:g}) is far from the middle of a {self.width}x"
                f"{self.height} sensor; use the calibration made for this sensor size"
            )


class Optics:
    """What the tracker derives from a camera."""

    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.focal = math.sqrt(camera.fx * camera.fy)
        coefficients = np.array((*camera.distortion, 0.0, 0.0, 0.0, 0.0)[:8])
        intrinsics = np.array([camera.fx, camera.fy, camera.cx, camera.cy], float)
        self.pixels = np.zeros((camera.height * camera.width, 4), np.float32)
        """Each pixel's unit ray and weight. The weight is 0 where the lens model has no inverse."""
        _undistort(intrinsics, coefficients, camera.model == "equidistant", int(camera.width), self.pixels)
        if self.pixels[:, 3].mean() < 0.5:
            raise InputError("the distortion folds most of the image over itself; check its model and order")
        self.pixels[:, 3] *= np.outer(self._taper(camera.height), self._taper(camera.width)).ravel()

    def _taper(self, length: int) -> Array:
        """Weights fade towards the border, so that what a view adds to the map has no sharp rim."""
        inward = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        ramp = np.minimum(inward / max(8.0, self.focal / 25), 1)
        return ramp * ramp * (3 - 2 * ramp)

    @cached_property
    def outline(self) -> Array:
        """Rays (3, n) round the image's border, in order."""
        width, height = self.camera.width, self.camera.height
        across, down = (np.linspace(0, side - 1, 12).round().astype(int) for side in (width, height))
        columns = np.concatenate([across, np.full(12, width - 1), across[::-1], np.zeros(12, int)])
        rows = np.concatenate([np.zeros(12, int), down, np.full(12, height - 1), down[::-1]])
        # Where the model has no inverse, the outline moves in to the last pixel that has one.
        inward = np.linspace(0, 1, 200)[:, None]
        columns, rows = (
            np.rint(a + inward * (side // 2 - a)).astype(int) for a, side in ((columns, width), (rows, height))
        )
        paths = self.pixels[rows * width + columns]
        return np.ascontiguousarray(paths[(paths[..., 3] > 0).argmax(0), np.arange(48), :3].T)

    @cached_property
    def radius(self) -> float:
        """The angle from the axis to the farthest corner."""
        return math.acos(self.outline[2].min())


@kernel
def _undistort(intrinsics: Array, coefficients: Array, fisheye: bool, width: int, out: Array) -> None:
    """Invert the lens by Newton's method; OpenCV's fixed-point iteration is slow in the corners."""
    fx, fy, cx, cy = intrinsics
    k1, k2, p1, p2, k3, k4, k5, k6 = coefficients
    if fisheye:
        p1, p2, k3, k4 = 0.0, 0.0, p1, p2
    for pixel in range(len(out)):
        xd, yd = (pixel % width - cx) / fx, (pixel // width - cy) / fy
        x, y = xd, yd
        out[pixel, 2] = 1
        for _ in range(30):
            r = x * x + y * y
            if fisheye:
                gain = 1 + r * (k1 + r * (k2 + r * (k3 + r * k4)))
                slope = k1 + r * (2 * k2 + r * (3 * k3 + r * 4 * k4))
            else:
                below = 1 + r * (k4 + r * (k5 + r * k6))
                gain = (1 + r * (k1 + r * (k2 + r * k3))) / below
                slope = (k1 + r * (2 * k2 + r * 3 * k3) - gain * (k4 + r * (2 * k5 + r * 3 * k6))) / below
            ex = x * gain + 2 * p1 * x * y + p2 * (r + 2 * x * x) - xd
            ey = y * gain + p1 * (r + 2 * y * y) + 2 * p2 * x * y - yd
            xx = gain + 2 * x * x * slope + 2 * p1 * y + 6 * p2 * x
            yy = gain + 2 * y * y * slope + 6 * p1 * y + 2 * p2 * x
            xy = 2 * (x * y * slope + p1 * x + p2 * y)
            determinant = xx * yy - xy * xy
            if determinant < 1e-6 or gain <= 0 or r > 1e4:  # past the radius where the model folds back
                break
            if ex * ex + ey * ey < 1e-16:
                length = math.sqrt(r) + 1e-12
                angle = length if fisheye else math.atan(length)
                if angle < _WIDEST_RAY:
                    sideways = math.sin(angle) / length
                    out[pixel, 0], out[pixel, 1] = x * sideways, y * sideways
                    out[pixel, 2], out[pixel, 3] = math.cos(angle), 1
                break
            x -= (yy * ex - xy * ey) / determinant
            y -= (xx * ey - xy * ex) / determinant
