"""Recognises a recording and opens the reader for it."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ..time_units import POWERS
from .aedat2 import Aedat2Recording
from .bag import BagRecording
from .bag_storage import ros2_bag_files
from .hdf5 import Hdf5Recording
from .npy import NpyRecording
from .recording import Recording
from .text import TextRecording
from .vendor import FaeryRecording


class Format(NamedTuple):
    recognises: Callable[[Path, bytes], bool]
    """Given the path and the file's first bytes."""
    opens: Callable[[Path, str | None, str | None], Recording]
    """Given the path, the topic and the unit of time."""


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return bool(ros2_bag_files(path)) or (path / "metadata.yaml").exists()
    return path.suffix in (".mcap", ".db3") or _head(path).startswith(b"#ROSBAG")


def _begins(mark: bytes) -> Callable[[Path, bytes], bool]:
    return lambda _, head: head.startswith(mark)


# The first match wins, and what matches none is read as text.
FORMATS = (
    Format(lambda path, _: is_bag(path), lambda path, topic, _: BagRecording(path, topic)),
    Format(_begins(b"\x93NUMPY"), lambda path, _, unit: NpyRecording(path, unit)),
    Format(_begins(b"\x89HDF"), lambda path, _, unit: Hdf5Recording(path, unit)),
    Format(_begins(b"#!AER-DAT4"), lambda path, *_: FaeryRecording(path, "aedat")),
    Format(_begins(b"#!AER-DAT"), lambda path, *_: Aedat2Recording(path)),
    Format(lambda path, _: path.suffix.lower() == ".raw", lambda path, *_: FaeryRecording(path, "evt")),
    Format(
        lambda path, head: path.suffix.lower() == ".dat" and head.startswith(b"%"),
        lambda path, *_: FaeryRecording(path, "dat"),
    ),
)


def open_recording(path: Path, topic: str | None = None, time_unit: str | None = None) -> Recording:
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path")
    if time_unit and time_unit not in POWERS:
        raise InputError(f"'{time_unit}' is no time unit; use one of {', '.join(POWERS)}")
    if path.is_dir() and not is_bag(path):
        path = _events_in(path)
    head = _head(path) if path.is_file() else b""
    for known in FORMATS:
        if known.recognises(path, head):
            return known.opens(path, topic, time_unit)
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError(f"{path} is an archive; unpack it first")
    return TextRecording(path, time_unit)


def _events_in(folder: Path) -> Path:
    for suffix in ("npy", "txt", "csv", "h5"):
        if (file := folder / f"events.{suffix}").is_file():
            return file
    raise InputError(f"{folder} holds neither a ROS 2 bag nor events.txt or events.npy; name the recording's file")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
