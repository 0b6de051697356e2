"""Basalt's JSON, as TUM-VIE has it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .calibration import Calibration, from_camera_info
from .imu import imu_of
from .trees import Incomplete, branches, named, numbers

_MODELS = {
    "pinhole": ("", ""),
    "kb4": ("kb4", "k1 k2 k3 k4"),
    "pinhole-radtan8": ("radtan8", "k1 k2 p1 p2 k3 k4 k5 k6"),
}


def cameras(tree: Any, source: str) -> Iterator[Calibration]:
    for _, branch, _ in branches(tree):
        entries = branch.get("intrinsics")
        if not isinstance(entries, list) or not all(
            isinstance(each, dict) and "camera_type" in each for each in entries
        ):
            continue
        sizes = numbers(branch.get("resolution"), "resolution", 2 * len(entries))
        for index, each in enumerate(entries):
            # A model that is not supported matters only if its camera is chosen, so it keeps its name until then.
            model, coefficients = _MODELS.get(str(each["camera_type"]), (str(each["camera_type"]), ""))
            if "intrinsics" not in each:
                raise Incomplete("'intrinsics' is missing")
            fx, fy, cx, cy, *d = named(each["intrinsics"], f"fx fy cx cy {coefficients}")
            calibration = from_camera_info(
                sizes[2 * index], sizes[2 * index + 1], (fx, 0, cx, 0, fy, cy), d, model, source
            )
            mounts = branch.get("t_imu_cam")
            has_mount = isinstance(mounts, list) and len(mounts) == len(entries)
            imu = imu_of({"t_imu_cam": branch["t_imu_cam"][index]}) if has_mount else None
            yield replace(calibration, name=f"cam{index}", imu=imu)
