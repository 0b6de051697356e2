"""The ost.txt and .ini files of ROS's camera_calibration."""

import re
from typing import Any

from ..text import plain_numbers, split_fields


def recognises(text: str) -> bool:
    return bool(re.search(r"(?im)^\[image\]", text) and re.search(r"(?im)^camera matrix", text))


def as_tree(text: str) -> dict[str, Any]:
    """With camera_info's keys. Each camera's section follows the [image] that gives its size."""
    tree: dict[str, Any] = {}
    size: dict[str, list[str]] = {}
    values: list[str] = []
    section = size
    for line in text.lower().splitlines():
        if heading := re.fullmatch(r"\[(.*)\]", line.strip()):
            size = {} if heading[1] == "image" else size
            section = size if heading[1] == "image" else tree.setdefault(heading[1], dict(size))
        elif row := plain_numbers(fields := split_fields(line)):
            values += row
        elif fields:
            section["_".join(fields)] = values = []
    # The format names no model, and the tool writes four coefficients only for a fisheye.
    for camera in tree.values():
        camera["distortion_model"] = "equidistant" if len(camera.get("distortion", ())) == 4 else ""
    return tree
