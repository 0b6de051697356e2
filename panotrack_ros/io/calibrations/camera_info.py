"""ROS's camera_info YAML."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import yaml

from ...core.sensing.camera import Camera
from .calibration import Calibration, at_most, from_camera_info


def recognises(tree: dict[str, Any]) -> bool:
    return any(str(name).lower() in ("camera_matrix", "k") for name in tree)


def read(tree: dict[str, Any], source: str) -> Calibration:
    tree = {
        str(name).lower(): value["data"] if isinstance(value, dict) and "data" in value else value
        for name, value in tree.items()
    }
    matrix = np.array(tree.get("camera_matrix", tree.get("k")), float).reshape(9)
    d = at_most(np.ravel(tree.get("distortion_coefficients", tree.get("d", ()))), 8)
    width, height = (tree.get(f"image_{side}", tree.get(side, 0)) for side in ("width", "height"))
    model = tree.get("distortion_model", "rational_polynomial" if len(d) == 8 else "")
    return from_camera_info(width, height, list(matrix), d, model, source)


def as_text(camera: Camera) -> str:
    """As camera_calibration saves it, and camera_info_manager reads it."""
    c = camera

    def matrix(rows: int, data: Sequence[float]) -> dict[str, Any]:
        return {"rows": rows, "cols": len(data) // rows, "data": [float(value) for value in data]}

    tree = {
        "image_width": int(c.width),
        "image_height": int(c.height),
        "camera_name": "event_camera",
        "camera_matrix": matrix(3, (c.fx, 0, c.cx, 0, c.fy, c.cy, 0, 0, 1)),
        "distortion_model": c.model,
        "distortion_coefficients": matrix(1, c.distortion),
        "rectification_matrix": matrix(3, (1, 0, 0, 0, 1, 0, 0, 0, 1)),
        "projection_matrix": matrix(3, (c.fx, 0, c.cx, 0, 0, c.fy, c.cy, 0, 0, 0, 1, 0)),
    }
    return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, width=200)
