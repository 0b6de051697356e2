"""Writes a simulation as a folder that `panotrack track` reads."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..io.atomic import replacing
from ..io.events import Events
from ..io.recordings.npy import EVENT_RECORD
from .scenario import Scenario


def write_recording(scenario: Scenario, chunks: Iterable[Events], folder: Path) -> int:
    """Return the number of events."""
    folder.mkdir(parents=True, exist_ok=True)
    count, header = 0, {"descr": EVENT_RECORD.descr, "fortran_order": False}
    with replacing(folder / "events.npy") as file:
        np.lib.format.write_array_header_1_0(file, header | {"shape": (0,)})
        for events in chunks:
            file.write(np.rec.fromarrays(list(events), EVENT_RECORD).tobytes())
            count += events.size
        file.seek(0)  # NumPy pads the header so that the length can grow in place
        np.lib.format.write_array_header_1_0(file, header | {"shape": (count,)})
    camera = scenario.calibration
    np.savetxt(folder / "calib.txt", [(camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion)], "%.9g")
    np.savetxt(folder / "groundtruth.txt", scenario.ground_truth(), "%.9f")
    return count
