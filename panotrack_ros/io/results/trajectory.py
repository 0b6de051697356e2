"""TUM trajectories: rows of t x y z qx qy qz qw."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...core.numeric.compiled import Array
from ...core.pose import Pose
from ...errors import InputError, log
from ..table import Table
from ..time_units import POWERS, is_time_name, unit_in_name, unit_of_epoch

TUM_LINE = "%.6f 0 0 0 %.9f %.9f %.9f %.9f"
# These are the columns of t, qx, qy, qz and qw in a file without a header.
_TUM_COLUMNS = 0, 4, 5, 6, 7
_W_FIRST_COLUMNS = 0, 5, 6, 7, 4
_AXES_IN_WORD = re.compile(r"(?:[qtpre]|quat|quaternion|rot|pos|ori)?([wxyzijk]|xyz|wxyz|xyzw|wijk)")
# For each letter of a quaternion's scalar part, these may name its other three.
_VECTOR_PARTS = {"w": ("xyz", "ijk"), "r": ("ijk", "xyz"), "s": ("xyz", "ijk")}


def tum_rows(poses: Iterable[Pose]) -> Array:
    return np.array([(pose.t / 1e6, 0, 0, 0, *pose.quaternion) for pose in poses]).reshape(-1, 8)


def tum_lines(estimates: Array) -> str:
    numbers = np.column_stack([estimates["t"] / 1e6, estimates["quaternion"]])
    return (TUM_LINE + "\n") * len(estimates) % tuple(numbers.ravel().tolist())


def read_trajectory(path: Path, time_unit: str | None = None) -> Array:
    """Return TUM rows in seconds. A header row gives the columns' order."""
    table = Table(path, "pose", 5, "t x y z qx qy qz qw")
    columns = _named_columns(table.names)
    if not columns and table.width != 8:
        raise InputError(f"{path} has {table.width} columns; give 't x y z qx qy qz qw', or name them in a header row")
    is_w_first = not columns and _says_w_first(table.preamble)
    if not (columns or is_w_first) and any(re.search(r"w$|^w|[0-3]$", name) for name in table.names[4:5]):
        raise InputError(
            f"{path}: its header does not say where the quaternion's w is; name the columns qx, qy, qz and qw"
        )
    usual_columns = _W_FIRST_COLUMNS if is_w_first else _TUM_COLUMNS
    rows = _finite(np.concatenate(list(table.rows(columns or usual_columns, allow_nan=True))), path)
    if not len(rows):
        raise InputError(f"{path} holds no poses; expected lines of 't x y z qx qy qz qw'")
    unit = time_unit or (columns and unit_in_name(table.names[columns[0]])) or _unit_of_pose_times(rows[:, 0], path)
    seconds = rows[:, 0] / 10.0 ** (6 - POWERS[unit])
    return checked_poses(np.c_[seconds, np.zeros((len(rows), 3)), rows[:, 1:]], path)


def _named_columns(names: list[str]) -> list[int] | None:
    """The time, and the quaternion: the four names that differ in x, y, z and w alone."""
    stamps = [k for k, name in enumerate(names) if name.endswith("header_stamp")]  # truer than the time of arrival
    times = stamps or [k for k, name in enumerate(names) if is_time_name(name)] or [0]
    for scalar in range(len(names)):
        if vector := _vector_columns(names, scalar):
            return [times[0], *vector, scalar]
    return None


def _vector_columns(names: list[str], scalar: int) -> list[int] | None:
    """The other three columns of a quaternion, if that one holds its scalar part."""
    name = names[scalar]
    for place, letter in enumerate(name):
        if letter != "w" and "q" not in name:
            continue
        for axes in _VECTOR_PARTS.get(letter, ()):
            siblings = [name[:place] + axis + name[place + 1 :] for axis in axes]
            if names[scalar + 1 : scalar + 4] == siblings:
                return list(range(scalar + 1, scalar + 4))
            if set(siblings) <= set(names):
                return [_nearest_column(names, sibling, scalar) for sibling in siblings]
    return None


def _nearest_column(names: list[str], name: str, origin: int) -> int:
    """Positions may be named x, y and z too. Of two that are equally near, the later is taken."""
    columns = [column for column, other in enumerate(names) if other == name]
    return min(reversed(columns), key=lambda column: abs(column - origin))


def _says_w_first(preamble: str) -> bool:
    """For a header that does not name each column, such as 'time, position (x y z), quaternion (w x y z)'."""
    text = preamble.lower()
    if re.search(r"\b(scalar|w|real)( part)?[ _-]first|\b(real|scalar|q_?re(al)?)\W+(q_?)?(i|x|im\w*)\b", text):
        return True
    for line in text.splitlines():
        letters = "".join(match[1] for word in re.findall(r"[a-z]+", line) if (match := _AXES_IN_WORD.fullmatch(word)))
        if letters.endswith(("wxyz", "wijk")):
            return True
    return False


def _unit_of_pose_times(times: Array, path: Path) -> str:
    """Judge by the rate: poses come at one to a few thousand a second."""
    if unit := unit_of_epoch(times[0]):
        return unit
    step = float(np.median(np.abs(np.diff(times)))) if len(times) > 1 else 0.0
    if step < 1:
        return "s"
    if 100 < step < 1e5:
        return "us"
    if step > 1e6:
        return "ns"
    raise InputError(f"{path}: times {step:g} apart could be in more than one unit; say which with --time-unit")


def checked_poses(rows: Array, source: Path) -> Array:
    rows = _finite(rows, source)
    if not len(rows) or (np.abs(np.linalg.norm(rows[:, 4:], axis=1) - 1) > 0.1).any():
        raise InputError(f"{source} needs poses with finite times and unit quaternions; check the columns' order")
    first = np.unique(rows[:, 0], return_index=True)[1]
    if len(first) < len(rows):
        log.warning(
            "%s: %d poses are left out, since each has the time of an earlier one", source, len(rows) - len(first)
        )
    return rows[first]


def _finite(rows: Array, source: Path) -> Array:
    """Motion capture writes NaN while it does not see its markers."""
    is_finite = np.isfinite(rows).all(1)
    if not is_finite.all():
        log.warning("%s: %d rows hold NaN, and count as a gap", source, np.count_nonzero(~is_finite))
    return np.asarray(rows[is_finite])
