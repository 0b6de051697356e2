"""Calibrations that are bare numbers: the dataset's calib.txt, and the files of the paper's authors."""

from pathlib import Path

from ...errors import InputError
from ..text import header_fields, is_number, plain_numbers, split_fields
from .calibration import Calibration, from_camera_info

_DATASET_ORDER = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3")


def fits(text: str) -> bool:
    return any(len(plain_numbers(split_fields(line)) or ()) in (4, 8, 9) for line in text.splitlines()[:20])


def read(text: str, path: Path) -> Calibration:
    rows = []
    names = list(_DATASET_ORDER)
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
    size = _size_row(rows)
    numbers = [float(value) for row in rows if row != size for value in row]
    width, height = map(int, size) if size else (0, 0)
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


def _size_row(rows: list[list[str]]) -> list[str] | None:
    """In a file of two rows, one of two whole numbers is the sensor's width and height."""
    if len(rows) != 2:
        return None
    return next((row for row in rows if len(row) == 2 and all(map(str.isdigit, row))), None)
