"""The JSON of iniVation's dv-processing."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from .calibration import Calibration, from_camera_info
from .imu import imu_through
from .trees import Incomplete, branches, check_all_distortion_is_read, entry

_TRANSFORM = "transformationtoc0"


def cameras(tree: Any, source: str) -> Iterator[Calibration]:
    for name, branch, inherited in branches(tree):
        if "focallength" in branch and "principalpoint" in branch:
            (fx, fy), (cx, cy), (width, height) = (
                entry(branch, key, 2) for key in ("focallength", "principalpoint", "resolution")
            )
            d = entry(branch, "distortioncoefficients") if "distortioncoefficients" in branch else []
            check_all_distortion_is_read(branch, ["distortioncoefficients"], source)
            calibration = from_camera_info(
                width, height, (fx, 0, cx, 0, fy, cy), d, str(branch.get("distortionmodel", "")), source
            )
            imus = [each for _, each, _ in branches(inherited.get("imus")) if _TRANSFORM in each]
            own = [each for each in imus if each.get("name") == branch.get("name")] or imus
            imu = None
            with suppress(Incomplete):  # a camera that was never calibrated with its IMU has none, or zeros
                imu = imu_through(branch, own[0], _TRANSFORM) if len(own) == 1 else None
            yield replace(calibration, name=str(branch.get("name") or name), imu=imu)
