"""The JSON of iniVation's dv-processing."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .calibration import Calibration, from_camera_info
from .trees import branches, check_all_distortion_is_read, entry


def cameras(tree: Any, source: str) -> Iterator[Calibration]:
    for name, branch, _ in branches(tree):
        if "focallength" in branch and "principalpoint" in branch:
            (fx, fy), (cx, cy), (width, height) = (
                entry(branch, key, 2) for key in ("focallength", "principalpoint", "resolution")
            )
            d = entry(branch, "distortioncoefficients") if "distortioncoefficients" in branch else []
            check_all_distortion_is_read(branch, ["distortioncoefficients"], source)
            calibration = from_camera_info(
                width, height, (fx, 0, cx, 0, fy, cy), d, str(branch.get("distortionmodel", "")), source
            )
            yield replace(calibration, name=str(branch.get("name") or name))
