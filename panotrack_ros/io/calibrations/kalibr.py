"""Four intrinsics in a list: Kalibr's camchain, and the files like it, as DSEC's, EuRoC's and maplab's do."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...errors import InputError
from .calibration import Calibration, from_camera_info
from .camera_info import stated_size
from .imu import imu_of
from .trees import Incomplete, Tree, branches, check_all_distortion_is_read, entry, is_true

_DISTORTION_KEYS = "distortion_coeffs", "distortion_coefficients", "distortion_parameters", "distortion"
_NESTED_KEYS = "parameters", "coeffs", "coefficients", *_DISTORTION_KEYS


def cameras(tree: Any, source: str) -> Iterator[Calibration]:
    for name, branch, inherited in branches(tree):
        key = "intrinsics" if "intrinsics" in branch else "camera_matrix"
        is_described = any(each in branch for each in ("camera_model", *_DISTORTION_KEYS))
        if not isinstance(branch.get(key), list) or not is_described:
            continue
        if any(isinstance(value, dict | list) for value in branch[key]) or len(branch[key]) == 9:
            continue
        if is_true(branch.get("is_rectified")) or branch.get("camera_type") == "frame":
            continue
        name = str(branch.get("label", name)) or "cam0"
        width, height = stated_size(inherited)
        try:
            yield replace(_camera(branch, key, width, height, source), name=name, imu=imu_of(branch))
        except InputError as error:  # it matters only if this camera is chosen
            yield Calibration(source, size=(int(width), int(height)) if width else None, name=name, fault=str(error))


def _camera(branch: Tree, key: str, width: float, height: float, source: str) -> Calibration:
    if (projection := branch.get("camera_model", branch.get("type", "pinhole"))) != "pinhole":
        raise InputError(f"{source}: Kalibr's {projection} model is not supported; use pinhole-radtan or pinhole-equi")
    fx, fy, cx, cy = entry(branch, key, 4)
    holder = branch
    model = str(branch.get("distortion_model", ""))
    read = found = next((each for each in _DISTORTION_KEYS if branch.get(each)), "")
    if isinstance(branch.get(read), dict):
        holder = branch[read]
        model = str(branch[read].get("type", branch[read].get("model", model)))
        found = next((each for each in _NESTED_KEYS if each in holder), "parameters")
    d = entry(holder, found) if found else []
    if len(d) > 5 and "rational" not in model:
        raise Incomplete(f"'{found}' must be 4 numbers, with decimal points")
    check_all_distortion_is_read(branch, [read], source)
    return from_camera_info(width, height, (fx, 0, cx, 0, fy, cy), d, model, source)
