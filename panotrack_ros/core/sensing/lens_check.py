"""Tells users what became of their calibration."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..numeric.compiled import Array
from .camera import Camera, Optics, with_lens
from .lens import to_pixel

# A calibration is plainly off if the image's rim moves by this share of the focal length. Good ones of one lens differ
# by less.
_PLAINLY_OFF = 0.015
# A shift of the whole image looks much like a turn, so it is poorly known, and this share of it is left out.
_TURNING_SHARE = 0.7
# Until the focal length's relative standard deviation is below this, the estimate still swings, and nothing is said.
_CERTAIN = 0.004
# Two calibrations of one lens in one model differ by less than this in k1.
_FISHEYE_K1 = 0.1


class LensEstimate(NamedTuple):
    lens: Array
    focal_deviation: float
    """As a share."""
    is_significant: bool
    """Whether it differs from the given lens by more than its own uncertainty explains."""


def rim_shift(optics: Optics, lens: Array) -> float:
    """The angle by which `optics` are off at the image's rim, if `lens` is right."""
    if (lens == optics.lens).all():
        return 0.0
    return _median_length(_rim_shifts(optics, lens))


def _rim_shifts(optics: Optics, lens: Array) -> Array:
    rays = optics.outline.T[::6].tolist()
    return (
        np.array([np.subtract(to_pixel(optics.lens, *ray)[:2], to_pixel(lens, *ray)[:2]) for ray in rays])
        / optics.focal
    )


def _median_length(shifts: Array) -> float:
    return float(np.median(np.hypot(*shifts.T)))


def refined_camera(given: Camera, estimate: LensEstimate) -> Camera:
    try:
        return with_lens(given, estimate.lens) if estimate.is_significant else given
    except InputError:  # an estimate that is no lens is not used
        return given


def lens_numbers(camera: Camera) -> list[float]:
    """What self-calibration may change: fx, fy, cx, cy, k1 and k2."""
    return [round(float(value), 4) for value in (camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion[:2])]


def lens_warning(given: Optics, estimate: LensEstimate) -> str:
    if not (estimate.is_significant and estimate.focal_deviation < _CERTAIN):
        return ""
    shifts = _rim_shifts(given, estimate.lens)
    if _median_length(shifts - _TURNING_SHARE * shifts.mean(0)) < _PLAINLY_OFF:
        return ""
    old = given.camera
    new = refined_camera(given.camera, estimate)
    # A fisheye that is read as a pinhole shows as a k1 that is up to a third too high.
    is_like_fisheye = old.model == "plumb_bob" and any(old.distortion[2:4]) and not old.distortion[4]
    if is_like_fisheye and new.distortion[0] < old.distortion[0] - _FISHEYE_K1:
        return (
            f"the calibration is off: the turning gives k1 {new.distortion[0]:.3f} in place of "
            f"{old.distortion[0]:.3f}, as if its four coefficients were a fisheye's; if they are, name the model "
            "equidistant with --model (lens_model in ROS)"
        )
    return (
        f"the calibration is off: the turning gives fx {new.fx:.1f}, centre ({new.cx:.1f}, {new.cy:.1f}) and "
        f"k1 {new.distortion[0]:.3f} in place of {old.fx:.1f}, ({old.cx:.1f}, {old.cy:.1f}) and "
        f"{old.distortion[0]:.3f}; next time, give the calibration.yaml that is saved with the results"
    )
