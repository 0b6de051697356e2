"""A calibration as a file or a message gives it. Some do not say how large the sensor is."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...core.rig import Lever, Rig
from ...core.sensing.camera import Camera
from ...errors import InputError, log
from .imu import ImuCalibration

_MODELS = {
    "plumb_bob": r"|none|plumb_?bob|rad_?tan|radial_?tangential|radial-tangential|pinhole|opencv|brown.*",
    "rational_polynomial": r"rational.*|radtan8",
    "equidistant": r"equi|equidistant|fisheye|opencv_fisheye|kannala.?brandt4?|kb4",
}
# A larger p1 or p2 is more likely a fisheye's k3 or k4.
_MOST_TANGENTIAL = 0.008
# A lens is wide if its corner lies further from the axis than this many focal lengths.
_WIDE_CORNER = 0.75
# As a fisheye, a wide lens has a smaller k1 than this. As a pinhole, only a costly rectilinear one has.
_FAINT_K1 = 0.1
# OpenCV's largest model has this many.
_MOST_COEFFICIENTS = 14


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
    name: str = ""
    """Among the cameras of its file."""
    cameras: tuple["Calibration", ...] = ()
    """Where a file describes several cameras: those that may be the event camera."""
    imu: ImuCalibration | None = None
    lever: Lever | None = None
    fault: str = ""
    """Why this one of several cameras cannot be used."""
    is_model_named: bool = False
    """Otherwise four coefficients may be a pinhole's k1, k2, p1 and p2, or a fisheye's k1 to k4."""
    whole: "Calibration | None" = None
    """Of the whole sensor, where this is of a part. Some drivers keep the whole sensor's coordinates."""

    @staticmethod
    def of(camera: Camera) -> "Calibration":
        size = camera.width, camera.height
        return Calibration(
            "the camera",
            (camera.fx, camera.fy),
            (camera.cx, camera.cy),
            camera.distortion,
            camera.model,
            size,
            is_model_named=True,
        )

    def with_model(self, model: str) -> "Calibration":
        """With the lens model that the user has named."""
        if self.cameras:
            return replace(self, cameras=tuple(member.with_model(model) for member in self.cameras))
        name = _model_named(model)
        if self.is_model_named and name != self.model:
            raise InputError(f"{self.source} names the model {self.model} itself, and not {model}; leave out --model")
        return replace(self, model=name, is_model_named=True, whole=self.whole and self.whole.with_model(model))

    def fits(self, size: tuple[int, int]) -> bool:
        return self.size in (None, size) or bool(self.whole and self.whole.fits(size))

    def windowed(self, region: Sequence[float], binning: Sequence[float]) -> "Calibration":
        """For a part of the sensor, as in REP 104. `region` is x, y, width and height. Zeros stand for all of it."""
        left, top, width, height = region
        across, down = (each or 1 for each in binning)
        if not (self.size and self.focal and self.centre) or not (any(region) or across * down != 1):
            return self
        size = (width or self.size[0]) // across, (height or self.size[1]) // down
        if not all(math.isfinite(each) and each >= 0 for each in (*region, *binning)) or min(size) < 1:
            raise InputError(f"{self.source} has a region of interest or a binning that leaves no pixels; mend it")
        return replace(
            self,
            focal=(self.focal[0] / across, self.focal[1] / down),
            centre=((self.centre[0] - left + 0.5) / across - 0.5, (self.centre[1] - top + 0.5) / down - 0.5),
            size=(int(size[0]), int(size[1])),
            whole=self,
        )

    def rig(self, camera: Camera) -> Rig:
        """What the file says of this camera's IMU and lever."""
        member = self._member(camera.width, camera.height)
        return Rig(member.imu.gyro if member.imu else None, member.lever)

    def _member(self, width: int, height: int) -> "Calibration":
        """Of several cameras, the only one that has this size."""
        if not self.cameras:
            return self
        fitting = [member for member in self.cameras if member.fits((width, height))]
        if len(fitting) == 1:
            return fitting[0]
        choices = fitting or self.cameras
        names = ", ".join(member.name + (" ({}x{})".format(*member.size) if member.size else "") for member in choices)
        raise InputError(
            f"{self.source} describes the cameras {names}, and {'several' if fitting else 'none'} of them fit "
            f"{width}x{height} pixels; choose one, as in {self.source}:{choices[-1].name}"
        )

    def camera(self, width: int, height: int) -> Camera:
        if self.cameras:
            return self._member(width, height).camera(width, height)
        if self.fault:
            raise InputError(self.fault)
        if self.whole and self.size != (width, height) == self.whole.size:
            return self.whole.camera(width, height)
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
        is_aside = not (0.25 < cx / width < 0.75 and 0.25 < cy / height < 0.75)
        if is_aside and self.size and not self.whole:
            log.warning(
                "%s: the principal point (%g, %g) is far from the middle; unless this is a region of interest, use the "
                "calibration made for this sensor size",
                self.source,
                cx,
                cy,
            )
        self._check_model(width, height)
        try:
            return Camera(width, height, fx, fy, cx, cy, self.distortion, self.model, bool(self.whole or self.size))
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None

    @property
    def may_be_fisheye(self) -> bool:
        """Whether it names no model, and has just the four coefficients that a fisheye has."""
        return not self.is_model_named and any(self.distortion[2:4]) and not any(self.distortion[4:])

    def _check_model(self, width: int, height: int) -> None:
        if not (self.may_be_fisheye and self.focal):
            return
        mend = "name it with --model (lens_model in ROS): equidistant for a fisheye, or plumb_bob for k1, k2, p1 and p2"
        if max(map(abs, self.distortion[2:4])) > _MOST_TANGENTIAL:
            raise InputError(f"{self.source} names no lens model, and its coefficients look like a fisheye's; {mend}")
        corner = math.hypot(width / self.focal[0], height / self.focal[1]) / 2
        if corner > _WIDE_CORNER and abs(self.distortion[0]) < _FAINT_K1:
            log.warning(
                "%s names no lens model and is read as a pinhole's, but so wide a lens with so little distortion is "
                "more likely a fisheye; %s",
                self.source,
                mend,
            )


def _model_named(model: str) -> str:
    return next((name for name, words in _MODELS.items() if re.fullmatch(words, model.strip().lower())), model)


def from_message(info: Any, source: str) -> Calibration:
    """Of a sensor_msgs/CameraInfo, of ROS 1 or 2."""
    k, d = (info.K, info.D) if hasattr(info, "K") else (info.k, info.d)
    region = info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height
    whole = from_camera_info(info.width, info.height, k, d, info.distortion_model, source)
    return whole.windowed(region, (info.binning_x, info.binning_y))


def from_camera_info(
    width: float, height: float, k: Sequence[float], d: Sequence[float], model: str, source: str
) -> Calibration:
    """`k` is the matrix by rows, or its first two rows. An empty `model` is told by the count of coefficients."""
    fx, _, cx, _, fy, cy, *last_row = map(float, k)
    if fx == 0 and fy == 0:
        raise InputError(
            f"{source} is uncalibrated (K is zero); calibrate the camera, or give a calibration file "
            "(--calib, calibration_file) or a field of view (--fov, field_of_view)"
        )
    if cx == cy == 0 and last_row:  # MATLAB keeps it transposed, and counts pixels from one
        cx, cy = last_row[0] - 1, last_row[1] - 1
    if len(d) > _MOST_COEFFICIENTS or any(d[8:]):
        raise InputError(
            f"{source} has {len(d)} distortion coefficients, and 8 can be used; "
            "calibrate without the prism and tilt terms, and write decimals with a point"
        )
    name = _model_named(model)
    if name == "plumb_bob" and len(d) >= 8 and (not model or any(d[5:])):
        name = "rational_polynomial"
    # A pinhole projection says nothing about its distortion, which Kalibr's fisheyes share.
    is_named = model.strip().lower() not in ("", "pinhole")
    size = (int(width), int(height)) if width and height else None
    return Calibration(source, (fx, fy), (cx, cy), tuple(map(float, d[:8])), name, size, is_model_named=is_named)
