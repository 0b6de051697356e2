"""Recognises a recording and opens the reader for it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ..text import decoded
from ..time_units import POWERS
from .aedat2 import Aedat2Reader
from .aedat4 import Aedat4Reader
from .arrays.hdf5 import Hdf5Reader
from .arrays.matlab import MatlabReader
from .arrays.npy import NumpyReader
from .bag import BagReader
from .bag_storage import is_ros2_file, ros2_bag_files
from .prophesee import DatReader, RawReader
from .reader import Choices, Reader
from .text import TextReader

_ARCHIVES = (b"\x1f\x8b", b"\xfd7zXZ", b"BZh", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!")


class Format(NamedTuple):
    recognises: Callable[[Path, bytes], bool]
    """Given the path and the file's first bytes."""
    opens: Callable[[Path, Choices], Reader]


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return bool(ros2_bag_files(path)) or (path / "metadata.yaml").exists()
    return is_ros2_file(path) or _head(path).startswith(b"#ROSBAG")


def is_sequence(path: Path) -> bool:
    """Whether it is a bag or a folder of events, as datasets hold them."""
    with suppress(InputError, OSError):
        return is_bag(path) or (path.is_dir() and bool(_events_in(path)))
    return False


def _begins(*marks: bytes) -> Callable[[Path, bytes], bool]:
    return lambda _, head: head.startswith(marks)


# The first match wins, and what matches none is read as text.
FORMATS = (
    Format(lambda path, _: is_bag(path), lambda path, choices: BagReader(path, choices.topic)),
    Format(_begins(b"\x93NUMPY", b"PK\x03\x04"), NumpyReader),
    Format(_begins(b"\x89HDF", b"MATLAB 7.3"), Hdf5Reader),
    Format(_begins(b"MATLAB 5"), MatlabReader),
    Format(_begins(b"#!AER-DAT4"), Aedat4Reader),
    Format(_begins(b"#!AER-DAT"), lambda path, _: Aedat2Reader(path)),
    Format(lambda path, _: path.suffix.lower() == ".raw", lambda path, _: RawReader(path)),
    Format(lambda path, head: path.suffix.lower() == ".dat" and head.startswith(b"%"), lambda path, _: DatReader(path)),
)


def open_reader(
    path: Path, topic: str | None = None, time_unit: str | None = None, columns: str | None = None
) -> Reader:
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path")
    if time_unit and time_unit not in POWERS:
        raise InputError(f"'{time_unit}' is no time unit; use one of {', '.join(POWERS)}")
    reader = _reader_of(
        _events_in(path) if path.is_dir() and not is_bag(path) else path, Choices(topic, time_unit, columns)
    )
    reader.source = path
    return reader


def _reader_of(path: Path, choices: Choices) -> Reader:
    head = _head(path) if path.is_file() else b""
    for known in FORMATS:
        if known.recognises(path, head):
            return known.opens(path, choices)
    if head.startswith(_ARCHIVES):
        raise InputError(f"{path} is an archive; unpack it first")
    if _is_binary(path):
        raise InputError(f"{path} is a binary file of an unknown format; docs/formats.md lists those that are read")
    return TextReader(path, choices)


def _events_in(folder: Path) -> Path:
    for suffix in ("npy", "txt", "csv", "h5", "hdf5", "npz", "mat"):
        if (file := folder / f"events.{suffix}").is_file():
            return file
    if len(times := list(folder.glob("*events_t.npy"))) == 1:
        return times[0]
    raise InputError(f"{folder} holds neither a ROS 2 bag nor events.txt or events.npy; name the recording's file")


def _is_binary(path: Path) -> bool:
    with path.open("rb") as file:
        text = decoded(file.read(4096))
    return sum(character < " " and not character.isspace() for character in text) > len(text) / 50


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
