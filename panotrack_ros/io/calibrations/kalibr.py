"""Kalibr's camchain, and DSEC's cam_to_cam, which names the same things a little differently."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...errors import InputError
from .calibration import Calibration, from_camera_info
from .imu import imu_of
from .trees import Incomplete, branches, check_all_distortion_is_read, entry, is_true


def cameras(tree: Any, source: str) -> Iterator[Calibration]:
    for name, branch, _ in branches(tree):
        key = "intrinsics" if "intrinsics" in branch else "camera_matrix"
        if not isinstance(branch.get(key), list) or not ("camera_model" in branch or "distortion_coeffs" in branch):
            continue
        if any(isinstance(value, dict | list) for value in branch[key]) or len(branch[key]) == 9:
            continue
        if is_true(branch.get("is_rectified")) or branch.get("camera_type") == "frame":
            continue
        if (projection := branch.get("camera_model", "pinhole")) != "pinhole":
            raise InputError(
                f"{source}: Kalibr's {projection} model is not supported; use pinhole-radtan or pinhole-equi"
            )
        (fx, fy, cx, cy), (width, height) = entry(branch, key, 4), entry(branch, "resolution", 2)
        d = entry(branch, "distortion_coeffs") if branch.get("distortion_coeffs") else []
        if len(d) > 5:
            raise Incomplete("'distortion_coeffs' must be 4 numbers, with decimal points")
        check_all_distortion_is_read(branch, ["distortion_coeffs"], source)
        model = str(branch.get("distortion_model", ""))
        yield replace(
            from_camera_info(width, height, (fx, 0, cx, 0, fy, cy), d, model, source), name=name, imu=imu_of(branch)
        )
