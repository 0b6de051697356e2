"""Chooses the map that the node starts from: the one that it saved last, the one that it was given, or none."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..core.numeric.compiled import Array
from ..core.rig import Rig
from ..core.sensing.camera import Camera
from ..errors import InputError, log
from ..io.calibrations.formats import read_calibration
from ..io.parameters import NodeSettings
from ..io.results.ledger import CALIBRATION, MAP
from ..io.results.map_file import read_map


class StartMap(NamedTuple):
    path: Path
    arrays: dict[str, Array]
    is_resumed: bool

    def rig(self, camera: Camera) -> Rig:
        """What the run that is resumed had learnt about the IMU and the lever."""
        if self.is_resumed:
            with suppress(InputError, OSError):
                return read_calibration(self.path.with_name(CALIBRATION)).rig(camera)
        return Rig()


def given_map(settings: NodeSettings) -> StartMap | None:
    if not settings.map_file:
        return None
    path = Path(settings.map_file).expanduser()
    return StartMap(path, read_map(path), is_resumed=False)


def resumed_map(settings: NodeSettings) -> StartMap | None:
    """A damaged one must not keep a robot from starting."""
    if not settings.resume:
        return None
    if not settings.output_dir:
        raise InputError("resume needs the folder that holds the map; set output_dir")
    path = Path(settings.output_dir).expanduser() / MAP
    if not path.exists():
        log.info("there is no map in %s to resume from yet", path.parent)
        return None
    try:
        arrays = read_map(path)
    except InputError as error:
        log.warning("not resuming, so the frame is a new one: %s", error)
        return None
    return StartMap(path, arrays, is_resumed=True) if arrays["exposure"].any() else None
