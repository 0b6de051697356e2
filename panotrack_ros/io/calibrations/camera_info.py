"""ROS's camera_info YAML."""

from typing import Any

import numpy as np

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
