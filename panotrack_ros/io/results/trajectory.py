"""TUM trajectories: rows of t x y z qx qy qz qw."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...core.compiled import Array
from ...core.pose import Pose
from ...errors import InputError, log
from ..text import header_fields, is_number, plain_numbers, read_text, split_fields
from ..time_units import POWERS, is_time_name, unit_in_name, unit_of_epoch


def tum_rows(poses: Iterable[Pose]) -> Array:
    return np.array([(pose.t / 1e6, 0, 0, 0, *pose.quaternion) for pose in poses]).reshape(-1, 8)


def tum_lines(poses: Iterable[Pose]) -> str:
    return "".join("%.6f 0 0 0 %.9f %.9f %.9f %.9f\n" % (pose.t / 1e6, *pose.quaternion) for pose in poses)  # noqa: UP031


def read_trajectory(path: Path, time_unit: str | None = None) -> Array:
    """Return TUM rows in seconds. A header row gives the columns' order."""
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the path")
    lines = read_text(path).splitlines()
    start = next((k for k, line in enumerate(lines) if sum(map(is_number, split_fields(line))) >= 5), len(lines))
    if start == len(lines):
        raise InputError(f"{path} holds no poses; expected lines of 't x y z qx qy qz qw'")
    names = next((names for line in lines[:start][::-1] if any(map(is_time_name, names := header_fields(line)))), [])
    # An empty cell holds a column's place only if the header has a name for it.
    keep_empty = len(split_fields(lines[start])) < len(names)
    width = len(split_fields(lines[start], keep_empty))
    padded = ["", *names] if len(names) == width - 1 else names  # a table's index column has no name
    columns = _named_columns(padded) if len(padded) == width else None
    if not columns and width != 8:
        raise InputError(f"{path} has {width} columns; give 't x y z qx qy qz qw', or name them in a header row")
    rows = []
    for number, line in enumerate(lines[start:], start + 1):
        fields = split_fields(line, keep_empty)
        if len(fields) == width and (values := plain_numbers([fields[k] for k in columns or (0, 4, 5, 6, 7)])):
            rows.append(values)
        elif any(fields) and number == len(lines) and rows:
            log.warning("%s is cut short; using what it holds", path)
        elif any(fields) and header_fields(line) != names:
            raise InputError(f"{path}, line {number}: {line.strip()[:60]!r} is not a pose; mend or delete the line")
    table = np.array(rows, float).reshape(-1, 5)
    unit = time_unit or (columns and unit_in_name(padded[columns[0]])) or _unit_of_pose_times(table[:, 0], path)
    seconds = table[:, 0] / 10.0 ** (6 - POWERS[unit])
    return checked_poses(np.c_[seconds, np.zeros((len(table), 3)), table[:, 1:]], path)


def _named_columns(names: list[str]) -> list[int] | None:
    patterns = [rf"(q|quat|.*orientation|.*rotation)(_\w+)?_?{axis}_?" for axis in "xyzw"]
    stamps = [k for k, name in enumerate(names) if name.endswith("header_stamp")]  # truer than the time of arrival
    found = [stamps or [k for k, name in enumerate(names) if is_time_name(name)]]
    found += [[k for k, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in patterns]
    return [matches[0] for matches in found] if all(found) else None


def _unit_of_pose_times(times: Array, path: Path) -> str:
    """Judge by the rate: poses come at one to a few thousand a second."""
    step = float(np.median(np.abs(np.diff(times)))) if len(times) > 1 else 0.0
    unit = unit_of_epoch(times[0]) or ("s" if step < 1 else "us" if 100 < step < 1e5 else "ns" if step > 1e6 else None)
    if not unit:
        raise InputError(f"{path}: times {step:g} apart could be in more than one unit; say which with --time-unit")
    return unit


def checked_poses(rows: Array, source: Path) -> Array:
    lengths = np.linalg.norm(rows[:, 4:], axis=1)
    if not len(rows) or not np.isfinite(rows).all() or (np.abs(lengths - 1) > 0.1).any():
        raise InputError(f"{source} needs poses with finite times and unit quaternions; check the columns' order")
    return rows[np.unique(rows[:, 0], return_index=True)[1]]
