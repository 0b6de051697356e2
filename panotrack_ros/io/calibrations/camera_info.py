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
_COEFFICIENTS = {False: "k1 k2 p1 p2 k3 k4 k5 k6", True: "k1 k2 k3 k4"}


def cameras(tree: Any, source: str) -> Iterator[Calibration]:
    for name, branch, said in branches(tree):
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
            model = _model(said)
            d, read = _distortion(branch, distortions.get(side), model)
            read |= {*sides.values(), *(distortions[other] for other in sides if other in distortions)}
            check_all_distortion_is_read(branch if d else said, read, source)
            calibration = from_camera_info(*stated_size(said), k, d, model, source)
            yield replace(calibration, name=f"{name}{side or ''}" or "cam0", imu=imu_of(branch), lever=lever_of(branch))


def _is_matrix(key: str, value: Any) -> bool:
    """k1 and k2 may be coefficients too, and 'intrinsics' may be a mapping."""
    return not isinstance(value, dict) and (len(key) > 2 or isinstance(value, list) or len(str(value).split()) > 1)


def _model(said: Tree) -> str:
    flags = [value for key, value in said.items() if re.fullmatch(r"(use_?|is_?)?fisheye(_?model)?", key)]
    if flags:
        return "equidistant" if is_true(flags[-1]) else "plumb_bob"
    keys = ("distortion_model", "distortionmodel", "distortion_type", "dist_model", "camera_model", "model")
    return next((str(said[key]) for key in keys if said.get(key)), "")


def _distortion(branch: Tree, key: str | None, model: str) -> tuple[list[float], set[str]]:
    if key and not isinstance(branch[key], dict):
        return numbers(branch[key], key), set()
    holder = branch[key] if key else branch
    names = _COEFFICIENTS[bool(re.search("equi|fish|kannala", model.lower()))].split()
    if key and not holder.keys() <= set(names):
        raise Incomplete(f"'{key}' may hold only {', '.join(names)}")
    given = [name for name in names if name in holder and not _is_matrix(name, holder[name])]
    values = [named(holder, name)[0] if name in given else 0.0 for name in names]
    return values[: max(5, 8 * any(values[5:]))] if given else [], set(given)


def stated_size(said: Tree) -> tuple[float, float]:
    for prefix in ("image_", "image", "img_", ""):
        if f"{prefix}width" in said and f"{prefix}height" in said:
            width, height = named(said, f"{prefix}width {prefix}height")
            return width, height
    for key in ("resolution", "image_size", "imagesize", "dim"):
        if isinstance(said.get(key), list | str) and len(sides := numbers(said[key], key)) == 2:
            return sides[0], sides[1]
    return 0, 0


def as_text(camera: Camera, rig: Rig | None = None) -> str:
    """As camera_calibration saves it, and camera_info_manager reads it. That passes over the rig's part."""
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
    if rig and rig.gyro:
        tree |= imu_as_tree(rig.gyro)
    if rig and rig.lever:
        tree |= lever_as_tree(rig.lever)
    return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, width=200)
