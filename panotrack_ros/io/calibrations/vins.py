"""The camera files of VINS and camodocal."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...errors import InputError
from .calibration import Calibration, from_camera_info
from .trees import branches, named

_ORDER = "k1 k2 p1 p2 k3 k4 k5 k6"


def cameras(tree: Any, source: str) -> Iterator[Calibration]:
    for name, branch, said in branches(tree):
        if "projection_parameters" not in branch:
            continue
        model = str(said.get("model_type", "pinhole")).lower()
        projection = branch["projection_parameters"]
        if model == "kannala_brandt":  # its coefficients count from k2, since k1 is one
            fx, fy, cx, cy, *d = named(projection, "mu mv u0 v0 k2 k3 k4 k5")
        elif model in ("pinhole", "pinhole_full"):
            fx, fy, cx, cy = named(projection, "fx fy cx cy")
            given = branch.get("distortion_parameters") or {}
            d = named(dict.fromkeys(_ORDER.split(), 0) | given if isinstance(given, dict) else given, _ORDER)
            model = "rational_polynomial" if any(d[5:]) else "plumb_bob"
            d = d if any(d[5:]) else d[:5]
        else:
            raise InputError(f"{source}: the {model} model is not supported; calibrate as PINHOLE or KANNALA_BRANDT")
        width, height = named(said, "image_width image_height")
        yield replace(from_camera_info(width, height, (fx, 0, cx, 0, fy, cy), d, model, source), name=name)
