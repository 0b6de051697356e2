"""AEDAT 4, as iniVation's DV writes it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.limits import check_sensor_size
from ...core.sensing.imu import GRAVITY, ImuSamples
from ...errors import InputError, optional_module
from ..events import Events
from .recording import Choices, Recording, chosen_camera


class Aedat4Recording(Recording):
    kind = "AEDAT 4"

    def __init__(self, path: Path, choices: Choices) -> None:
        super().__init__(path)
        self._faery = optional_module("faery", "formats", self.kind)
        try:
            with self._faery.aedat.Decoder(path) as decoder:
                tracks, nodes = decoder.tracks(), decoder.description()[0].nodes
        except BaseException as error:
            if not _is_the_librarys(error):
                raise
            raise InputError(f"{path} is no readable AEDAT 4 file ({error}); copy or export it again") from None
        sources = {node.name: _attribute(info, "source") for node in nodes for info in node.nodes}
        outputs = {node.name: _attribute(node, "originalOutputName") for node in nodes}
        streams = [track for track in tracks if track.data_type == "events"]
        if not streams:
            raise InputError(f"{path} holds no event stream; record the camera's events output")
        names = [sources.get(str(track.id)) or str(track.id) for track in streams]
        if len(set(names)) < len(names):  # such as a camera's events before and after a filter
            names = [
                f"{name}/{outputs.get(str(track.id))}/{track.id}" for name, track in zip(names, streams, strict=True)
            ]
        track = streams[names.index(chosen_camera(names, choices.topic, path))]
        self._track, self.size = track.id, track.dimensions
        check_sensor_size(*track.dimensions)
        own = sources.get(str(track.id))
        self._imu_tracks = [each.id for each in tracks if each.data_type == "imus" and sources.get(str(each.id)) == own]

    def chunks(self) -> Iterator[Events]:
        for records in self._packets(self._track):
            yield Events(
                records["t"].astype(np.int64), records["x"].copy(), records["y"].copy(), records["on"].astype(np.uint8)
            )

    def imu(self, topic: str | None = None) -> Iterator[ImuSamples]:
        if topic or not self._imu_tracks:
            yield from super().imu(topic)
            return
        for records in self._packets(self._imu_tracks[0]):
            gyro, acceleration = (
                np.stack([records[f"{sensor}_{axis}"] for axis in "xyz"], 1).astype(float)
                for sensor in ("gyroscope", "accelerometer")
            )
            yield ImuSamples(records["t"].astype(np.int64), np.radians(gyro), acceleration * GRAVITY)

    def _packets(self, wanted: int) -> Iterator[Any]:
        try:
            with self._faery.aedat.Decoder(self.path) as decoder:
                yield from (packet for track, packet in decoder if track.id == wanted)
        except BaseException as error:
            if not _is_the_librarys(error):
                raise
            self.warn_cut_short()


def _attribute(node: Any, name: str) -> str:
    return str(node.attributes[name].value) if name in node.attributes else ""


def _is_the_librarys(error: BaseException) -> bool:
    """It raises plain exceptions, and its Rust code's panics, which are none."""
    return not isinstance(error, KeyboardInterrupt | GeneratorExit | SystemExit | MemoryError)
