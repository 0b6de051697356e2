"""A camera matrix beside its distortion: ROS's camera_info, OpenCV's files, DV's XML, and scripts' own dumps."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import yaml

from ...core.rig import Rig
from ...core.sensing.camera import Camera
from .calibration import Calibration, from_camera_info
from .imu import imu_as_tree, imu_of
from .lever import lever_as_tree, lever_of
from .trees import Incomplete, Tree, branches, check_all_distortion_is_read, is_true, named, numbers

# The second group tells the cameras of a stereo pair apart.
_SIDE = r"_?([12lr]|left|right)?"
_MATRIX = re.compile(rf"(camera_?matrix|cam_?matrix|intrinsics?(?:_?matrix)?|mtx|k|m){_SIDE}")
_DISTORTION = re.compile(rf"(d|kc|dist|dist(?:ortion)?_?(?:co?eff?(?:icient)?s?|param(?:eter)?s?|vector)?){_SIDE}")
_PINHOLE_COEFFICIENTS = "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"
_FISHEYE_COEFFICIENTS = "k1", "k2", "k3", "k4"


def cameras(tree: Any, source: str) -> Iterator[Calibration]:
    for name, branch, inherited in branches(tree):
        sides = {m[2]: key for key in branch if (m := _MATRIX.fullmatch(key)) and _is_matrix(key, branch[key])}
        if not sides and {"fx", "fy", "cx", "cy"} <= branch.keys():
            sides = {None: ""}
        distortions = {m[2]: key for key in branch if (m := _DISTORTION.fullmatch(key))}
        for side, key in sides.items():
            if key:
                k = numbers(branch[key], key, 9)
            else:
                fx, fy, cx, cy = named(branch, "fx fy cx cy")
                k = [fx, 0, cx, 0, fy, cy]
            model = _model(inherited)
            d, read = _distortion(branch, distortions.get(side), model)
            read |= {*sides.values(), *(distortions[other] for other in sides if other in distortions)}
            check_all_distortion_is_read(branch if d else inherited, read, source)
            calibration = from_camera_info(*stated_size(inherited), k, d, model, source).windowed(*_window(branch))
            yield replace(calibration, name=f"{name}{side or ''}" or "cam0", imu=imu_of(branch), lever=lever_of(branch))


def _window(branch: Tree) -> tuple[list[float], list[float]]:
    """The region of interest and the binning, as `ros2 topic echo` prints a CameraInfo."""
    zeros = dict.fromkeys(("x_offset", "y_offset", "width", "height", "binning_x", "binning_y"), 0)
    region = branch["roi"] if isinstance(branch.get("roi"), dict) else {}
    return named(zeros | region, "x_offset y_offset width height"), named(zeros | branch, "binning_x binning_y")


def _is_matrix(key: str, value: Any) -> bool:
    """k1 and k2 may be coefficients too, and 'intrinsics' may be a mapping."""
    return not isinstance(value, dict) and (len(key) > 2 or isinstance(value, list) or len(str(value).split()) > 1)


def _model(inherited: Tree) -> str:
    flags = [value for key, value in inherited.items() if re.fullmatch(r"(use_?|is_?)?fisheye(_?model)?", key)]
    if flags:
        return "equidistant" if is_true(flags[-1]) else "plumb_bob"
    keys = ("distortion_model", "distortionmodel", "distortion_type", "dist_model", "camera_model", "model")
    return next((str(inherited[key]) for key in keys if inherited.get(key)), "")


def _distortion(branch: Tree, key: str | None, model: str) -> tuple[list[float], set[str]]:
    """The coefficients, and the keys of those that were given one by one."""
    if key and not isinstance(branch[key], dict):
        return numbers(branch[key], key), set()
    holder = branch[key] if key else branch
    names = _FISHEYE_COEFFICIENTS if re.search("equi|fish|kannala", model.lower()) else _PINHOLE_COEFFICIENTS
    if key and not holder.keys() <= set(names):
        raise Incomplete(f"'{key}' may hold only {', '.join(names)}")
    given = [name for name in names if name in holder and not _is_matrix(name, holder[name])]
    if not given:
        return [], set()
    values = [named(holder, name)[0] if name in given else 0.0 for name in names]
    is_rational = any(values[5:])
    return values if is_rational else values[:5], set(given)


def stated_size(inherited: Tree) -> tuple[float, float]:
    for prefix in ("image_", "image", "img_", ""):
        if f"{prefix}width" in inherited and f"{prefix}height" in inherited:
            width, height = named(inherited, f"{prefix}width {prefix}height")
            return width, height
    for key in ("resolution", "image_size", "imagesize", "dim"):
        if isinstance(inherited.get(key), list | str) and len(sides := numbers(inherited[key], key)) == 2:
            return sides[0], sides[1]
    return 0, 0


def as_text(camera: Camera, rig: Rig | None = None) -> str:
    """As camera_calibration saves it, and camera_info_manager reads it. That passes over the rig's part."""

    def matrix(rows: int, data: Sequence[float]) -> dict[str, Any]:
        return {"rows": rows, "cols": len(data) // rows, "data": [float(value) for value in data]}

    tree = {
        "image_width": int(camera.width),
        "image_height": int(camera.height),
        "camera_name": "event_camera",
        "camera_matrix": matrix(3, (camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1)),
        "distortion_model": camera.model,
        "distortion_coefficients": matrix(1, camera.distortion),
        "rectification_matrix": matrix(3, (1, 0, 0, 0, 1, 0, 0, 0, 1)),
        "projection_matrix": matrix(3, (camera.fx, 0, camera.cx, 0, 0, camera.fy, camera.cy, 0, 0, 0, 1, 0)),
    }
    if rig and rig.gyro:
        tree |= imu_as_tree(rig.gyro)
    if rig and rig.lever:
        tree |= lever_as_tree(rig.lever)
    return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, width=200)
