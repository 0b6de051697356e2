"""The lens model: which direction each pixel looks in."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, import_own
from ..limits import check_sensor_size
from ..numeric.compiled import Array, kernel
from .lens import CX, CY, FX, FY, K1, K2, NOT_COVERED, to_pixel, to_ray
from .mask import mask_weights
from .packet import RAY_X, RAY_Y, RAY_Z, WEIGHT

_COEFFICIENTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
# An ordinary lens sees this far from its axis. In a narrower view, roll moves the image less than pan does.
_ORDINARY_RADIUS_RAD = 0.5
# Two calibrations within this share of the focal length are those of one camera.
_ALIKE = 0.03
# A region of interest's middle lies within this many focal lengths of the principal point.
_FURTHEST_ASIDE = 1.0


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
    is_cropped: bool = field(default=False, compare=False, repr=False)
    """Whether the image may be a region of interest, which can lie beside the principal point."""

    def __post_init__(self) -> None:
        check_sensor_size(self.width, self.height)
        if self.model not in _COEFFICIENTS:
            raise InputError(f"distortion model '{self.model}' is not supported; use {', '.join(_COEFFICIENTS)}")
        given = tuple(map(float, self.distortion))
        count = _COEFFICIENTS[self.model]
        if any(given[count:]):
            raise InputError(f"{self.model} takes {count} distortion coefficients, not {len(given)}; check the model")
        object.__setattr__(self, "distortion", (given + (0.0,) * count)[:count])
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, *given))):
            raise InputError("the calibration holds NaN or infinity; calibrate the camera again")
        if self.fx == 0 and self.fy == 0:
            raise InputError("the camera is uncalibrated (K is zero); give a calibration file or a field of view")
        if not (self.width / 20 <= min(self.fx, self.fy) <= max(self.fx, self.fy) <= self.width * 20):
            raise InputError(f"a focal length of {self.fx:g}, {self.fy:g} is implausible; give it in pixels")
        is_central = 0.25 < self.cx / self.width < 0.75 and 0.25 < self.cy / self.height < 0.75
        aside = max(abs(self.cx - self.width / 2) / self.fx, abs(self.cy - self.height / 2) / self.fy)
        if not (is_central or (self.is_cropped and aside < _FURTHEST_ASIDE)):
            raise InputError(
                f"the principal point ({self.cx:g}, {self.cy:g}) is far from the middle of a {self.width}x"
                f"{self.height} sensor; use the calibration made for this sensor size"
            )

    @staticmethod
    def from_file(path: str | PathLike[str], size: tuple[int, int] | None = None, model: str | None = None) -> "Camera":
        """Read a calibration in any format. `size` is the width and height, where the file does not state them.

        `model` names the lens model, where the file does not.
        """
        # The core reads no files itself, so the readers are imported only when this is called.
        camera: Camera = import_own(".io.calibrations.formats").read_camera(path, size, model)
        return camera

    def rays(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Unit directions in the optical frame, along a last axis of three. They are NaN where a pixel has none."""
        columns, rows = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        pixels = np.stack([columns.ravel(), rows.ravel()], 1)
        is_finite = np.isfinite(pixels).all(1)
        rays, has_ray = _rays_of(lens_of(self), np.where(is_finite[:, None], pixels, 0.0))
        rays[~(has_ray & is_finite)] = np.nan
        return rays.reshape(*columns.shape, 3)

    def pixels(self, rays: ArrayLike) -> tuple[Array, Array]:
        """The x and y of directions in the optical frame. They are NaN where the lens does not cover one."""
        directions = np.asarray(rays, float)
        if directions.shape[-1:] != (3,):
            raise InputError("rays must have x, y and z along their last axis")
        rows = directions.reshape(-1, 3)
        is_usable = np.isfinite(rows).all(1) & rows.any(1)
        rows = np.where(is_usable[:, None], rows, 1.0)
        pixels = _pixels_of(lens_of(self), np.ascontiguousarray(rows / np.linalg.norm(rows, axis=1, keepdims=True)))
        pixels[~is_usable | (pixels[:, 0] < NOT_COVERED / 2)] = np.nan
        return pixels[:, 0].reshape(directions.shape[:-1]), pixels[:, 1].reshape(directions.shape[:-1])


def is_alike(one: Camera, other: Camera) -> bool:
    """Whether two calibrations are of one camera, and differ by no more than self-calibration soon makes up for."""
    if (one.width, one.height, one.model) != (other.width, other.height, other.model):
        return False
    apart = max(abs(one.fx - other.fx), abs(one.fy - other.fy), abs(one.cx - other.cx), abs(one.cy - other.cy))
    return apart < _ALIKE * one.fx and abs(sum(one.distortion[:1]) - sum(other.distortion[:1])) < 2 * _ALIKE


def is_guess(camera: Camera) -> bool:
    """No calibration finds a lens without any distortion, and with its centre just in the middle.

    Nor does one find both focal lengths equal to the width, which drivers invent for a camera that has none.
    """
    is_centred = max(abs(2 * camera.cx - camera.width + 0.5), abs(2 * camera.cy - camera.height + 0.5)) <= 0.5
    return (is_centred and not any(camera.distortion)) or camera.fx == camera.fy == camera.width


class Optics:
    """What the tracker derives from a camera."""

    def __init__(self, camera: Camera, columns: int | None = None, mask: Array | None = None) -> None:
        """`columns` is how many of the sensor's fire, if not all do. `mask` is False where a pixel is ignored."""
        self.camera = camera
        self.columns = columns or camera.width
        self.mask = mask
        self.focal = math.sqrt(camera.fx * camera.fy)
        self.lens = lens_of(camera)
        self.pixels = np.zeros((camera.height * camera.width, 4), np.float32)
        """Each pixel's unit ray and weight. The weight is 0 where the lens model has no inverse."""
        _undistort(self.lens, int(camera.width), self.pixels)
        self._has_ray = self.pixels[:, WEIGHT] > 0
        if self._has_ray.mean() < 0.5:
            raise InputError("the distortion folds most of the image over itself; check its model and order")
        across = np.pad(self._taper(self.columns), (0, camera.width - self.columns))
        self.pixels[:, WEIGHT] *= np.outer(self._taper(camera.height), across).ravel()
        if mask is not None:
            self.pixels[:, WEIGHT] *= mask_weights(mask, round(self._taper_pixels)).ravel()

    def through(self, camera: Camera) -> "Optics":
        """The same pixels behind another lens."""
        return Optics(camera, self.columns, self.mask)

    @property
    def _taper_pixels(self) -> float:
        return max(8.0, min(self.focal / 25, min(self.camera.width, self.camera.height) / 16))

    def _taper(self, length: int) -> Array:
        """Weights fade towards the border, so that what a view adds to the map has no sharp rim."""
        inward = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        ramp = np.minimum(inward / self._taper_pixels, 1)
        return ramp * ramp * (3 - 2 * ramp)

    @cached_property
    def outline(self) -> Array:
        """Rays (3, n) round the image's border, in order."""
        width, height = self.columns, self.camera.height
        across, down = (np.linspace(0, side - 1, 12).round().astype(int) for side in (width, height))
        columns = np.concatenate([across, np.full(12, width - 1), across[::-1], np.zeros(12, int)])
        rows = np.concatenate([np.zeros(12, int), down, np.full(12, height - 1), down[::-1]])
        # Where the model has no inverse, the outline moves in to the last pixel that has one.
        inward = np.linspace(0, 1, 200)[:, None]
        columns, rows = (
            np.rint(a + inward * (side // 2 - a)).astype(int) for a, side in ((columns, width), (rows, height))
        )
        paths = self.pixels[rows * self.camera.width + columns]
        has_ray = self._has_ray[rows * self.camera.width + columns]
        return np.ascontiguousarray(paths[has_ray.argmax(0), np.arange(48), :3].T)

    @cached_property
    def radius(self) -> float:
        """The angle from the axis to the farthest corner."""
        return math.acos(self.outline[2].min())

    @cached_property
    def roll_lever(self) -> float:
        """How much a roll moves the image beside a pan, as a share of what it does behind an ordinary lens."""
        return min(self.radius / _ORDINARY_RADIUS_RAD, 1.0)


def lens_of(camera: Camera) -> Array:
    """The camera in the form that kernels take."""
    is_fisheye = camera.model == "equidistant"
    coefficients = camera.distortion
    if is_fisheye:
        coefficients = (*coefficients[:2], 0.0, 0.0, *coefficients[2:])
    return np.array([camera.fx, camera.fy, camera.cx, camera.cy, *(*coefficients, 0, 0, 0)[:8], is_fisheye], float)


def with_lens(camera: Camera, lens: Array) -> Camera:
    """The camera with another focal length, centre, k1 and k2."""
    fx, fy, cx, cy, k1, k2 = lens[[FX, FY, CX, CY, K1, K2]].tolist()
    return replace(camera, fx=fx, fy=fy, cx=cx, cy=cy, distortion=(k1, k2, *camera.distortion[2:]))


@kernel
def _undistort(lens: Array, width: int, out: Array) -> None:
    for pixel in range(len(out)):
        x, y, z, has_ray = to_ray(lens, float(pixel % width), float(pixel // width))
        out[pixel, RAY_X] = x
        out[pixel, RAY_Y] = y
        out[pixel, RAY_Z] = z
        out[pixel, WEIGHT] = has_ray


@kernel
def _rays_of(lens: Array, pixels: Array) -> tuple[Array, Array]:
    """Unit rays (n, 3) of pixels (n, 2), and whether each has one."""
    rays = np.empty((len(pixels), 3))
    has_ray = np.empty(len(pixels), np.bool_)
    for i in range(len(pixels)):
        rays[i, 0], rays[i, 1], rays[i, 2], has_ray[i] = to_ray(lens, pixels[i, 0], pixels[i, 1])
    return rays, has_ray


@kernel
def _pixels_of(lens: Array, rays: Array) -> Array:
    """Pixels (n, 2) of rays (n, 3)."""
    pixels = np.empty((len(rays), 2))
    for i in range(len(rays)):
        pixels[i, 0], pixels[i, 1], _, _, _ = to_pixel(lens, rays[i, 0], rays[i, 1], rays[i, 2])
    return pixels
