"""IMU samples in a text table."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.numeric.compiled import Array
from ...core.sensing.imu import ImuSamples
from ...errors import InputError
from ..table import Table
from ..time_units import POWERS, is_time_name, unit_in_name

_EXAMPLE = "t ax ay az gx gy gz"
GYRO_NAMES = r"g|gyr\w*|w|w_rs_s|omega|\w*ang\w*|rate"
ACCELERATION_NAMES = r"a|a_rs_s|\w*acc\w*"
# An accelerometer reads between these on the whole, in m/s^2. No gyro in rad/s does.
_GRAVITY = 8.0, 12.0


def read_imu_text(path: Path) -> Iterator[ImuSamples]:
    table = Table(path, "IMU sample", 4, _EXAMPLE)
    power = None
    named = _named_columns(table.names)
    if not named and table.width not in (4, 7):
        raise InputError(f"{path} has {table.width} columns; give '{_EXAMPLE}', or name them in a header row")
    columns = named or list(range(table.width))
    order = list(range(len(columns)))
    in_degrees = bool(named and re.search("deg|dps|°", table.names[named[1]]))
    for rows in table.rows(columns, allow_nan=True):
        if not len(rows := rows[np.abs(rows[:, 0]) < 4e18]):
            continue
        if power is None:
            power = POWERS[(named and unit_in_name(table.names[named[0]])) or unit_of_sample_times(rows[:, 0], path)]
            if not named and table.width == 7 and not _has_gyro_first(rows):
                order = [0, 4, 5, 6, 1, 2, 3]
        rows = rows[:, order]
        t = np.rint(np.clip(rows[:, 0] * 10.0**power, -4e18, 4e18)).astype(np.int64)
        gyro = np.radians(rows[:, 1:4]) if in_degrees else rows[:, 1:4]
        yield ImuSamples(t, gyro, rows[:, 4:] if len(columns) == 7 else None)


def _has_gyro_first(rows: Array) -> bool:
    """EuRoC has the gyro first, and the Event-Camera Dataset the acceleration. Gravity tells them apart."""
    first, second = (np.median(np.linalg.norm(rows[:, k : k + 3], axis=1)) for k in (1, 4))
    least, most = _GRAVITY
    return bool(least < second < most and not least < first < most)


def _named_columns(names: list[str]) -> list[int] | None:
    """The time, the gyro's three, and the accelerometer's if it has any."""
    stamps = [k for k, name in enumerate(names) if name.endswith("header_stamp")]
    times = stamps or [k for k, name in enumerate(names) if is_time_name(name)]
    gyro, acceleration = (
        [k for axis in "xyz" for k, name in enumerate(names) if re.fullmatch(rf"({kind})_?{axis}(_.*)?", name)]
        for kind in (GYRO_NAMES, ACCELERATION_NAMES)
    )
    return [times[0], *gyro, *(acceleration if len(acceleration) == 3 else ())] if times and len(gyro) == 3 else None


def unit_of_sample_times(times: Array, path: Path) -> str:
    """IMUs give 20 to 10,000 samples a second, which leaves one unit at most."""
    step = float(np.median(np.abs(np.diff(times)))) if len(times) > 1 else 1e-3
    if unit := next((unit for unit, power in POWERS.items() if 99 < step * 10.0**power < 50_001), None):
        return unit
    raise InputError(f"{path}: times {step:g} apart fit no IMU; name their unit in a header, as in t_us")
