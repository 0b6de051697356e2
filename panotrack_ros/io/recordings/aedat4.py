"""AEDAT 4, as iniVation's DV and jAER write it. faery refuses jAER's files, and streams that it does not know."""

import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar
from xml.etree import ElementTree

import lz4.frame
import numpy as np
import zstandard

from ...core.limits import MAX_MESSAGE_EVENTS, check_sensor_size
from ...core.numeric.compiled import Array
from ...core.sensing.imu import GRAVITY, ImuSamples
from ...errors import InputError
from ..events import Events
from .flatbuffer import Node
from .reader import Choices, Reader, chosen_camera

_MARK = b"#!AER-DAT4.0\r\n"
_EVENT = np.dtype({"names": ["t", "x", "y", "p"], "formats": ["<i8", "<u2", "<u2", "u1"], "itemsize": 16})
_LARGEST_PACKET = _EVENT.itemsize * MAX_MESSAGE_EVENTS
# These are the header's codes for LZ4. Zero is no compression, and the others are Zstandard.
_LZ4_CODES = 1, 2
_LARGEST_HEADER = 1 << 23
_DAMAGE = struct.error, ValueError, KeyError, RuntimeError, zstandard.ZstdError, ElementTree.ParseError
Content = TypeVar("Content")


class Aedat4Reader(Reader):
    kind = "AEDAT 4"

    def __init__(self, path: Path, choices: Choices) -> None:
        super().__init__(path)
        try:
            streams = self._read_header()
            sizes = {k: (int(said["sizeX"]), int(said["sizeY"])) for k, said in streams.items() if _is(said, "EVTS")}
        except _DAMAGE as error:
            raise InputError(f"{path} is no readable AEDAT 4 file ({error}); copy or export it again") from None
        if not sizes:
            raise InputError(f"{path} holds no event stream; record the camera's events output")
        names = [streams[k].get("source") or str(k) for k in sizes]
        if len(set(names)) < len(names):  # such as a camera's events before and after a filter
            names = [f"{name}/{streams[k].get('originalOutputName')}/{k}" for name, k in zip(names, sizes, strict=True)]
        self._stream = list(sizes)[names.index(chosen_camera(names, choices.topic, path))]
        self.size = self._sensor = sizes[self._stream]
        check_sensor_size(*self._sensor)
        own = streams[self._stream]
        self._is_jaers = "jaer" in own.get("originalModuleName", "").lower()
        self._imus = [k for k, said in streams.items() if _is(said, "IMUS") and said.get("source") == own.get("source")]

    def chunks(self) -> Iterator[Events]:
        for events in self._packets(self._stream, _events):
            yield events.upside_down(self._sensor[1]) if self._is_jaers else events

    def imu(self, topic: str | None = None) -> Iterator[ImuSamples]:
        if topic or not self._imus:
            yield from super().imu(topic)
            return
        signs = np.array([1, 1, -1 if self._is_jaers else 1])  # there, the accelerometer's z opposes the gyro's
        for t, values in self._packets(self._imus[0], _samples):
            yield ImuSamples(t, np.radians(values[:, 3:]), values[:, :3] * signs * GRAVITY)

    def _read_header(self) -> dict[int, dict[str, str]]:
        """What it says of each stream."""
        with self.path.open("rb") as file:
            (size,) = struct.unpack_from("<I", file.read(len(_MARK) + 4), len(_MARK))
            header = Node.pointed_to(file.read(min(size, _LARGEST_HEADER)), 0)
            self._start = file.tell()
        self._compression = header.number(0, "i")
        self._end = header.number(1, "q", -1)
        at, length = header.vector(2)
        if b"<!ENTITY" in (text := header.data[at : at + length]):
            raise ValueError("its header defines XML entities")
        return {
            int(node.attrib["name"]): {entry.attrib["key"]: entry.text or "" for entry in node.iter("attr")}
            for node in ElementTree.fromstring(text).findall("node[@name='outInfo']/node")
        }

    def _packets(self, wanted: int, read: Callable[[Node], Content]) -> Iterator[Content]:
        """A recorder that was killed has not said where the packets end."""
        end = self._end if self._end >= self._start else self.path.stat().st_size
        try:
            with self.path.open("rb") as file:
                file.seek(self._start)
                while file.tell() < end:
                    stream, size = struct.unpack("<iI", file.read(8))
                    if stream != wanted:
                        file.seek(size, 1)
                        continue
                    if len(data := file.read(min(size, _LARGEST_PACKET))) < size:
                        raise ValueError
                    if wanted == self._stream:
                        self.progress = file.tell() / end
                    yield read(Node.pointed_to(self._inflated(data), 4))
        except _DAMAGE:
            self.warn_cut_short()

    def _inflated(self, data: bytes) -> bytes:
        if self._compression in _LZ4_CODES:
            return bytes(lz4.frame.LZ4FrameDecompressor().decompress(data, _LARGEST_PACKET))
        if self._compression:
            return zstandard.ZstdDecompressor().decompress(data, _LARGEST_PACKET)
        return data


def _is(said: dict[str, str], kind: str) -> bool:
    return said.get("typeIdentifier") == kind


def _events(packet: Node) -> Events:
    at, count = packet.vector(0)
    records = np.frombuffer(packet.data, _EVENT, count, at)
    return Events(records["t"].copy(), records["x"].copy(), records["y"].copy(), (records["p"] > 0).view(np.uint8))


def _samples(packet: Node) -> tuple[Array, Array]:
    """Times, and rows of the acceleration in g and the rates in degrees a second."""
    at, count = packet.vector(0)
    samples = [Node.pointed_to(packet.data, at + 4 * k) for k in range(count)]
    values = np.array([sample.number(field, "f") for sample in samples for field in range(2, 8)], float)
    return np.array([sample.number(0, "q") for sample in samples], np.int64), values.reshape(-1, 6)
