"""The lens and the IMU that some datasets keep among the arrays of their recordings, as M3ED and MVSEC do."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from os.path import commonpath
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....core.sensing.imu import ImuSamples
from ...calibrations.calibration import Calibration
from ...calibrations.formats import cameras_in
from ...calibrations.imu import ImuCalibration, imu_through
from ...calibrations.trees import Incomplete, Tree, tidied
from ...events import CHUNK
from ...imu.text import ACCELERATION_NAMES, GYRO_NAMES, unit_of_sample_times
from ...time_units import POWERS, is_time_name

# No entry of a calibration is larger than a 4 x 4 matrix.
_LARGEST_ENTRY = 16
_CALIBRATION_GROUP = re.compile(r"calib\w*|intrinsics?|camera(_?info)?", re.IGNORECASE)


def embedded_calibration(arrays: Mapping[str, Any], events: str, source: Path) -> Calibration | None:
    """The nearest at or above the events' path. Other sensors' branches are left out, since they have their own."""
    level = events.rstrip("/")
    while True:
        tree = tidied(_entries_at(arrays, level))
        if len(found := cameras_in(tree, source)) > 1:
            return Calibration(str(source), cameras=tuple(found))
        if found:
            return replace(found[0], imu=found[0].imu or _m3eds_mounting(arrays, events, tree))
        if not level:
            return None
        level = level.rpartition("/")[0]


def _m3eds_mounting(arrays: Mapping[str, Any], events: str, camera: Tree) -> ImuCalibration | None:
    """Of the IMU that is used by default."""
    for path in embedded_imus(arrays, events):
        with suppress(Incomplete):
            return imu_through(camera, tidied(_entries_at(arrays, path)), "t_to_prophesee_left")
        break
    return None


def _entries_at(arrays: Mapping[str, Any], level: str) -> dict[str, Any]:
    """The small arrays at a level and in its groups of calibration, as a YAML file would hold them."""
    entries = {}
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        above, _, group_name = group.rpartition("/")
        is_near = group == level or (above == level and _CALIBRATION_GROUP.fullmatch(group_name))
        if is_near and math.prod(array.shape) <= _LARGEST_ENTRY and array.dtype.kind in "iufSUO":
            values = np.ravel(array[()]).tolist()
            values = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in values]
            entries[name] = values[0] if len(values) == 1 else values
    return entries


class ImuArrays(NamedTuple):
    times: Any
    gyro: Any
    acceleration: Any
    """Where it is the same array as `gyro`, that has six columns, with the acceleration first."""

    def samples(self, source: Path) -> Iterator[ImuSamples]:
        power = POWERS[unit_of_sample_times(np.nan_to_num(np.asarray(self.times[:CHUNK], float)), source)]
        for start in range(0, self.times.shape[0], CHUNK):
            rows = slice(start, start + CHUNK)
            times = np.nan_to_num(np.asarray(self.times[rows], float)) * 10.0**power
            gyro = np.asarray(self.gyro[rows], float)[:, -3:]
            acceleration = None if self.acceleration is None else np.asarray(self.acceleration[rows], float)[:, :3]
            yield ImuSamples(np.rint(times.clip(-4e18, 4e18)).astype(np.int64), gyro, acceleration)


def embedded_imus(arrays: Mapping[str, Any], events: str) -> dict[str, ImuArrays]:
    """By their paths. The first is the nearest to the events, and among those the one with the most samples."""
    found = {}
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        if len(array.shape) != 2 or array.dtype.kind not in "iuf" or not array.shape[0]:
            continue
        count, width = array.shape
        beside = {
            other.rpartition("/")[2].lower().removeprefix("imu_"): each
            for other, each in arrays.items()
            if other.rpartition("/")[0] == group and each.shape[:1] == (count,) and each.dtype.kind in "iuf"
        }
        times = next((each for key, each in beside.items() if is_time_name(key) and len(each.shape) == 1), None)
        if times is None:
            continue
        if name == "imu" and width == 6:
            found[path] = ImuArrays(times, array, array)
        elif "imu" in path.lower() and width == 3 and re.fullmatch(GYRO_NAMES, name.lower().removeprefix("imu_")):
            matching = (each for key, each in beside.items() if re.fullmatch(ACCELERATION_NAMES, key))
            found[group] = ImuArrays(times, array, next((each for each in matching if each.shape == array.shape), None))

    def rank(path: str) -> tuple[int, int]:
        return len(commonpath([f"/{path.strip('/')}", f"/{events.strip('/')}"])), found[path].times.shape[0]

    return {path: found[path] for path in sorted(found, key=rank, reverse=True)}
