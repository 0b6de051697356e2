"""A calibration as a file or a message gives it. Some do not say how large the sensor is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...core.sensing.camera import Camera
from ...errors import InputError, log

_MODELS = {"": "plumb_bob", "none": "plumb_bob", "radtan": "plumb_bob", "equi": "equidistant", "fisheye": "equidistant"}


@dataclass(frozen=True)
class Calibration:
    source: str
    focal: tuple[float, float] | None = None
    centre: tuple[float, float] | None = None
    distortion: tuple[float, ...] = ()
    model: str = "plumb_bob"
    size: tuple[int, int] | None = None
    field_of_view: float = 0.0
    """Horizontal, in degrees; stands in for the focal length."""

    def camera(self, width: int, height: int) -> Camera:
        if self.size and self.size != (width, height):
            raise InputError(
                f"{self.source} is for a {self.size[0]}x{self.size[1]} sensor but the events come from "
                f"{width}x{height}; use this camera's own calibration"
            )
        fx, fy = self.focal or (width / 2 / math.tan(math.radians(self.field_of_view) / 2),) * 2
        cx, cy = self.centre or ((width - 1) / 2, (height - 1) / 2)
        if self.centre and fx == fy == width:
            log.warning(
                "%s has fx = fy = width, which drivers invent for an uncalibrated camera; calibrate it", self.source
            )
        try:
            return Camera(width, height, fx, fy, cx, cy, self.distortion, _MODELS.get(self.model, self.model))
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None


def from_camera_info(
    width: int, height: int, k: Sequence[float], d: Sequence[float], model: str, source: str
) -> Calibration:
    fx, _, cx, _, fy, cy, *_ = map(float, k)
    if fx == 0 and fy == 0:
        raise InputError(
            f"{source} is uncalibrated (K is zero); calibrate the camera, or give a calibration file "
            "(--calib, calibration_file) or a field of view (--fov, field_of_view)"
        )
    size = (int(width), int(height)) if width and height else None
    return Calibration(source, (fx, fy), (cx, cy), tuple(map(float, d)), model, size)


def at_most(values: Any, count: int) -> list[float]:
    numbers = [float(value) for value in values]
    if any(numbers[count:]):
        raise ValueError(f"{len(numbers)} distortion coefficients; decimals need a point")
    return numbers[:count]
