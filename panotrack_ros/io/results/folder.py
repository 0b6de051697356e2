"""The output folder: trajectory.txt, panorama.png, map.npz, calibration.yaml and summary.json."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from PIL import Image

from ...core.mapping.mapper import Maps
from ...core.mapping.picture import render
from ...core.mapping.saved_map import to_arrays
from ...core.pose import Pose
from ...core.sensing.camera import Camera
from ...errors import InputError
from ..atomic import replacing
from ..calibrations import camera_info
from .map_file import write_map
from .trajectory import tum_lines


class Results:
    """Poses go to disk as they come. An earlier run's files stay until there is something to replace them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.pose_count = 0
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise PermissionError(13, "Permission denied")
        except OSError as error:
            raise InputError(f"cannot write to {folder} ({error.strerror}); choose another output folder") from None

    def add(self, poses: Sequence[Pose]) -> None:
        if poses:
            with (self.folder / "trajectory.txt").open("a" if self.pose_count else "w") as file:
                file.write(tum_lines(poses))
            self.pose_count += len(poses)

    def save(self, maps: Maps, camera: Camera, summary: Mapping[str, Any]) -> None:
        if not self.pose_count:
            (self.folder / "trajectory.txt").write_text("")
        with replacing(self.folder / "map.npz") as file:
            write_map(file, to_arrays(maps))
        with replacing(self.folder / "panorama.png") as file:
            Image.fromarray(render(maps)).save(file, "PNG", compress_level=1)
        with replacing(self.folder / "calibration.yaml") as file:
            file.write(camera_info.as_text(camera).encode())
        with replacing(self.folder / "summary.json") as file:
            file.write(json.dumps({"poses": self.pose_count, **summary}, indent=2).encode() + b"\n")
