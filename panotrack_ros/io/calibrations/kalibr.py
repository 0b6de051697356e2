"""Kalibr's camchain."""

from typing import Any

from ...errors import InputError
from .calibration import Calibration, at_most, from_camera_info


def recognises(tree: dict[str, Any]) -> bool:
    return "cam0" in tree or "intrinsics" in tree


def read(tree: dict[str, Any], source: str) -> Calibration:
    if "cam1" in tree:
        raise InputError(f"{source} describes several cameras; keep only the event camera's, as cam0")
    entry = tree.get("cam0", tree)
    if entry.get("camera_model", "pinhole") != "pinhole":
        raise InputError(
            f"{source}: Kalibr's {entry['camera_model']} model is not supported; use pinhole-radtan or pinhole-equi"
        )
    fx, fy, cx, cy = entry["intrinsics"]
    width, height = entry["resolution"]
    k, d = (fx, 0, cx, 0, fy, cy), entry.get("distortion_coeffs") or ()
    return from_camera_info(width, height, k, at_most(d, 4), entry.get("distortion_model", ""), source)
