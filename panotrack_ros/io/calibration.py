"""Calibration files and messages. Some do not say how large the sensor is."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.sensing.camera import Camera
from ..errors import InputError, log
from .text import header_fields, is_number, parse_yaml, plain_numbers, read_text, split_fields

_DATASET_ORDER = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3")
_MODELS = {"": "plumb_bob", "none": "plumb_bob", "radtan": "plumb_bob", "equi": "equidistant", "fisheye": "equidistant"}


@dataclass(frozen=True)
class Calibration:
    source: str
    focal: tuple[float, float] | None = None
    centre: tuple[float, float] | None = None
    distortion: tuple[float, ...] = ()
    model: str = "plumb_bob"
    size: tuple[int, int] | None = None
    field_of_view: float = 0.0
    """Horizontal, in degrees; stands in for the focal length."""

    def camera(self, width: int, height: int) -> Camera:
        if self.size and self.size != (width, height):
            raise InputError(
                f"{self.source} is for a {self.size[0]}x{self.size[1]} sensor but the events come from "
                f"{width}x{height}; use this camera's own calibration"
            )
        fx, fy = self.focal or (width / 2 / math.tan(math.radians(self.field_of_view) / 2),) * 2
        cx, cy = self.centre or ((width - 1) / 2, (height - 1) / 2)
        if self.centre and fx == fy == width:
            log.warning(
                "%s has fx = fy = width, which drivers invent for an uncalibrated camera; calibrate it", self.source
            )
        try:
            return Camera(width, height, fx, fy, cx, cy, self.distortion, _MODELS.get(self.model, self.model))
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None


def chosen_calibration(
    file: str | Path | None, focal_length: float | None, field_of_view: float | None
) -> Calibration | None:
    """The calibration that the user gave, in whichever way."""
    if sum(map(bool, (file, focal_length, field_of_view))) > 1:
        raise InputError("a calibration file, a focal length and a field of view exclude each other; give one")
    if focal_length:
        return Calibration("the focal length", (focal_length, focal_length))
    if field_of_view and not 3 <= field_of_view <= 160:
        raise InputError(f"a field of view of {field_of_view:g} is out of range; give 3 to 160 degrees")
    if field_of_view:
        return Calibration("the field of view", field_of_view=field_of_view)
    return read_calibration(Path(file).expanduser()) if file else None


def from_camera_info(
    width: int, height: int, k: Sequence[float], d: Sequence[float], model: str, source: str
) -> Calibration:
    fx, _, cx, _, fy, cy, *_ = map(float, k)
    if fx == 0 and fy == 0:
        raise InputError(
            f"{source} is uncalibrated (K is zero); calibrate the camera, or give a calibration file "
            "(--calib, calibration_file) or a field of view (--fov, field_of_view)"
        )
    size = (int(width), int(height)) if width and height else None
    return Calibration(source, (fx, fy), (cx, cy), tuple(map(float, d)), model, size)


def read_calibration(path: Path) -> Calibration:
    if not path.is_file():
        raise InputError(f"the calibration {path} does not exist; check the path")
    text = read_text(path)
    if not re.search(r"^\s*\"?(camera_matrix|intrinsics|[kK])\"?\s*:", text, re.MULTILINE):
        return _from_numbers(text, path)
    try:
        return _from_yaml(parse_yaml(text, path), str(path))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} is no complete camera_info or Kalibr file ({error!r}); compare it with docs/formats.md"
        ) from None


def _from_yaml(tree: dict[str, Any], source: str) -> Calibration:
    if "cam0" in tree or "intrinsics" in tree:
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
        return from_camera_info(width, height, k, _at_most(d, 4), entry.get("distortion_model", ""), source)
    tree = {
        str(name).lower(): value["data"] if isinstance(value, dict) and "data" in value else value
        for name, value in tree.items()
    }
    matrix = np.array(tree.get("camera_matrix", tree.get("k")), float).reshape(9)
    d = _at_most(np.ravel(tree.get("distortion_coefficients", tree.get("d", ()))), 8)
    width, height = (tree.get(f"image_{side}", tree.get(side, 0)) for side in ("width", "height"))
    model = tree.get("distortion_model", "rational_polynomial" if len(d) == 8 else "")
    return from_camera_info(width, height, list(matrix), d, model, source)


def _at_most(values: Any, count: int) -> list[float]:
    numbers = [float(value) for value in values]
    if any(numbers[count:]):
        raise ValueError(f"{len(numbers)} distortion coefficients; decimals need a point")
    return numbers[:count]


def _from_numbers(text: str, path: Path) -> Calibration:
    rows, names = [], list(_DATASET_ORDER)
    for line in text.splitlines():
        fields = split_fields(line)
        if values := plain_numbers(fields):
            rows.append(values)
        elif set(_DATASET_ORDER[:4]) <= set(header_fields(line)) <= set(_DATASET_ORDER):
            names = header_fields(line)
        elif rows and any(map(is_number, fields)):
            raise InputError(f"{path}: {line.strip()[:60]!r} is not a row of numbers; mend or delete the line")
    if [len(row) for row in rows[:5]] == [3, 3, 3, 1, 1] and len(rows) == 6 and len(rows[5]) == 2:
        rows[5] = [".".join(rows[5])]  # k1 alone on its line, with a decimal comma
    sizes = [row for row in rows if len(row) == 2 and all(map(str.isdigit, row))][: len(rows) == 2]
    numbers = [float(value) for row in rows if row not in sizes for value in row]
    width, height = map(int, sizes[0]) if sizes else (0, 0)
    if len(numbers) in (9, 12) and numbers[6:9] == [0, 0, 1]:  # the authors': K, the panorama's size, k1
        return from_camera_info(width, height, numbers[:9], numbers[11:], "", str(path))
    if len(numbers) not in (4, 8, 9) or len(numbers) > len(names):
        raise InputError(
            f"{path} holds {len(numbers)} numbers; "
            "a calibration is 'fx fy cx cy k1 k2 p1 p2 k3', or see docs/formats.md"
        )
    named = dict(zip(names, numbers, strict=False))
    fx, fy, cx, cy, *distortion = (named.get(name, 0.0) for name in _DATASET_ORDER)
    return from_camera_info(width, height, (fx, 0, cx, 0, fy, cy), distortion, "", str(path))
