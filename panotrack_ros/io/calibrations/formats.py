"""Recognises a calibration file and reads it."""

import re
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ...core.sensing.camera import Camera
from ...errors import InputError
from ..text import read_text
from . import basalt, camera_info, dv_json, kalibr, numbers, ost, vins
from .calibration import Calibration
from .trees import Incomplete, parse_tree

# The first that finds a camera in a tree wins.
FORMATS = (basalt.cameras, dv_json.cameras, vins.cameras, kalibr.cameras, camera_info.cameras)
_TREE = re.compile(r"\A\s*[<{]|^[ \t-]*\"?[A-Za-z_][\w.]*\"?[ \t]*:([ \t]*$|[ \t]+[-+\d.\[{!&])", re.MULTILINE)


def chosen_calibration(
    file: str | Path | None, focal_length: float | None, field_of_view: float | None, model: str | None = None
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
    if not file:
        return None
    if str(file).startswith("file:"):  # as a driver's camera_info_url
        file = "/" + unquote(str(file).removeprefix("file:").removeprefix("//localhost")).lstrip("/")
    path = Path(file).expanduser()
    stem, _, name = str(file).rpartition(":")
    if not path.exists() and stem and Path(stem).expanduser().is_file():
        calibration = read_calibration(Path(stem).expanduser(), name)
    else:
        calibration = read_calibration(path)
    return calibration.with_model(model) if model else calibration


def read_camera(path: str | PathLike[str], size: tuple[int, int] | None, model: str | None) -> Camera:
    calibration = chosen_calibration(str(path), None, None, model)
    if calibration is None:
        raise InputError("the calibration's path is empty; name its file")
    sizes = {member.size for member in calibration.cameras or [calibration]}
    size = size or (sizes.pop() if len(sizes) == 1 else None)
    if size is None:
        raise InputError(f"{path} does not state one sensor size; give it, such as size=(240, 180)")
    return calibration.camera(*size)


def cameras_in(tree: Any, path: Path) -> list[Calibration]:
    try:
        return next(filter(None, (list(cameras(tree, str(path))) for cameras in FORMATS)), [])
    except (Incomplete, OverflowError) as error:
        raise InputError(f"{path}: {error}; compare it with docs/formats.md") from None


def read_calibration(path: Path, name: str = "") -> Calibration:
    """`name` picks one of several cameras. Without it, the events' size must."""
    if not path.is_file():
        raise InputError(f"the calibration {path} does not exist; check the path")
    text = read_text(path)
    if not ost.recognises(text) and not _TREE.search(text):
        return numbers.read(text, path)
    try:
        cameras = cameras_in(ost.as_tree(text) if ost.recognises(text) else parse_tree(text, path), path)
    except Incomplete as error:
        raise InputError(f"{path}: {error}; compare it with docs/formats.md") from None
    except InputError:
        if not numbers.fits(text):
            raise
        cameras = []
    if not cameras and numbers.fits(text):  # under a title with a colon
        return numbers.read(text, path)
    if not cameras:
        raise InputError(
            f"{path} has no camera matrix, intrinsics, or fx, fy, cx and cy; compare it with docs/formats.md"
        )
    chosen = [camera for camera in cameras if not name or camera.name.lower() == name.lower()]
    if not chosen:
        raise InputError(f"{path} has no camera '{name}'; choose one of {', '.join(camera.name for camera in cameras)}")
    if all(camera.fault for camera in chosen):
        raise InputError(chosen[0].fault)
    return chosen[0] if len(chosen) == 1 else Calibration(str(path), cameras=tuple(chosen))
