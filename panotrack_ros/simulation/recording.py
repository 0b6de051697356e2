"""Writes a simulation as a folder that `panotrack track` reads."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.atomic import staging
from ..io.events import Events
from ..io.recordings.arrays.npy import EVENT_RECORD
from .scenario import Scenario

# This file says that the folder is a simulation, and which files belong to it.
_NOTE = "simulation.json"
_BESIDE = ("calib.txt", "groundtruth.txt", "imu.txt")


def write_recording(scenario: Scenario, chunks: Iterable[Events], folder: Path, with_imu: bool = False) -> int:
    """Return the number of events."""
    earlier = _earlier_files(folder)
    found = {path.name for name in ("events.*", _NOTE, *_BESIDE) for path in folder.glob(name)}
    if foreign := sorted(found - earlier):
        raise InputError(
            f"{folder} already holds {', '.join(foreign)}, which simulate did not write; choose another folder"
        )
    count = 0
    header = {"descr": EVENT_RECORD.descr, "fortran_order": False}
    with staging(folder) as scratch:
        with (scratch / "events.npy").open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header | {"shape": (0,)})
            for events in chunks:
                file.write(np.rec.fromarrays(list(events), EVENT_RECORD).tobytes())
                count += events.size
            file.seek(0)  # NumPy pads the header so that the length can grow in place
            np.lib.format.write_array_header_1_0(file, header | {"shape": (count,)})
        camera = scenario.calibration
        np.savetxt(scratch / "calib.txt", [(camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion)], "%.9g")
        np.savetxt(scratch / "groundtruth.txt", scenario.ground_truth(), "%.9f")
        if with_imu:
            t, gyro, acceleration = scenario.imu()
            np.savetxt(scratch / "imu.txt", np.c_[t / 1e6, acceleration, gyro], "%.6f")
        sizes = {path.name: path.stat().st_size for path in scratch.iterdir()}
        (scratch / _NOTE).write_text(json.dumps({"scenario": repr(scenario), "bytes": sizes}, indent=2) + "\n")
    for name in earlier - {*sizes, _NOTE}:
        (folder / name).unlink()
    return count


def _earlier_files(folder: Path) -> set[str]:
    """Those of an earlier simulation that still have the size it gave them."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        sizes = json.loads((folder / _NOTE).read_text())["bytes"]
        return {_NOTE, *(path.name for path in folder.iterdir() if sizes.get(path.name) == path.stat().st_size)}
    return set()
