"""Serialised messages out of ROS 1 and ROS 2 bags.

`rosbags` reads sound bags. It refuses one without an index, as a recorder that was killed
leaves it, and some MCAP schemas; those are scanned from the front instead.
"""

import bz2
import io
import sqlite3
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

import zstandard

from ...errors import InputError, optional_module

# A topic, its type and a message.
Entry = tuple[str, str, bytes]
_LARGEST_MESSAGE = 1 << 29
# These are the codes of a ROS 1 bag's records.
_ROS1_MESSAGE = b"\x02"
_ROS1_CHUNK = b"\x05"
_ROS1_CONNECTION = b"\x07"
# A chunk's size is written when it is closed. Of one that never was, this many bytes are read.
_LARGEST_OPEN_CHUNK = 1 << 26


class Bag:
    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._path = self._unpacked(path)
        self._on_damage = on_damage
        self.is_ros1 = path.is_file() and not is_ros2_file(path)
        self.definitions: dict[str, str] = {}
        """By topic, where the bag has them."""
        self.types: dict[str, str] = {}
        self.counts: dict[str, int] = {}
        try:
            with self._reader() as reader:
                found = [(c.topic, c.msgtype, c.msgcount) for c in reader.connections]
                self.definitions = {c.topic: c.msgdef.data for c in reader.connections}
            self._indexed = True
        except (PermissionError, InputError):
            raise
        except Exception:  # rosbags lets the errors of its parsers and of SQLite through
            self._indexed = False
        connections = found if self._indexed else ((topic, kind, 1) for topic, kind, _ in self._scan())
        for topic, kind, count in connections:
            self.types[topic] = kind
            self.counts[topic] = self.counts.get(topic, 0) + count
        if not self.types:
            raise InputError(f"{path} holds no readable messages; copy or record it again")

    def messages(self, topic: str) -> Iterator[bytes]:
        if not self._indexed:
            yield from (_inflated(data) for name, _, data in self._scan() if name == topic)
            return
        try:
            with self._reader() as reader:
                for _, _, data in reader.messages([c for c in reader.connections if c.topic == topic]):
                    yield bytes(data) if self.is_ros1 else _inflated(bytes(data))
        except Exception:
            self._on_damage()

    def _unpacked(self, path: Path) -> Path:
        """rosbags unpacks the parts of a bag only if its metadata says so."""
        packed = [file for file in ([path] if path.is_file() else ros2_bag_files(path)) if file.suffix == ".zstd"]
        if not packed or (path / "metadata.yaml").is_file():
            return path
        self._scratch = tempfile.TemporaryDirectory(prefix="panotrack-")
        for file in packed:
            target = Path(self._scratch.name, file.stem)
            # What was unpacked up to any damage is scanned.
            with file.open("rb") as source, target.open("wb") as unpacked, suppress(zstandard.ZstdError):
                zstandard.ZstdDecompressor().copy_stream(source, unpacked)
        return Path(self._scratch.name, packed[0].stem if len(packed) == 1 else "")

    def _reader(self) -> Any:
        return optional_module("rosbags.rosbag1" if self.is_ros1 else "rosbags.rosbag2", "", "A bag").Reader(self._path)

    def _scan(self) -> Iterator[Entry]:
        files = [self._path] if self._path.is_file() else ros2_bag_files(self._path)
        for file in files:
            try:
                yield from {".mcap": _scan_mcap, ".db3": _scan_sqlite}.get(file.suffix, _scan_ros1)(file)
            except InputError:
                raise
            except Exception:
                self._on_damage()


def ros2_bag_files(folder: Path) -> list[Path]:
    """A bag's parts in order, with part 10 after part 9."""
    return sorted(filter(is_ros2_file, folder.iterdir()), key=lambda file: (len(file.name), file.name))


def is_ros2_file(path: Path) -> bool:
    return path.name.removesuffix(".zstd").endswith((".mcap", ".db3"))


def _inflated(message: bytes) -> bytes:
    """A ROS 2 message that was compressed on its own. One that cannot be unpacked is left for its decoder to refuse."""
    with suppress(zstandard.ZstdError):
        if message.startswith(zstandard.FRAME_HEADER) and zstandard.frame_content_size(message) < _LARGEST_MESSAGE:
            return zstandard.ZstdDecompressor().decompress(message, _LARGEST_MESSAGE)
    return message


def _scan_mcap(path: Path) -> Iterator[Entry]:
    reader = optional_module("mcap.reader", "", "This MCAP bag")
    with path.open("rb") as file:
        for schema, channel, message in reader.NonSeekingReader(file).iter_messages(log_time_order=False):
            yield channel.topic, schema.name if schema else "", message.data


def _scan_sqlite(path: Path) -> Iterator[Entry]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        database.execute("PRAGMA writable_schema=ON")  # reads a file that is shorter than its header says
        topics = {number: (name, kind) for number, name, kind in database.execute("SELECT id, name, type FROM topics")}
        number = 0
        # Row by row: a sequential scan would fail at once where the tree's last pages are missing.
        while row := database.execute(
            "SELECT id, topic_id, data FROM messages WHERE id > ? LIMIT 1", (number,)
        ).fetchone():
            number = row[0]
            yield *topics[row[1]], row[2]


def _scan_ros1(path: Path) -> Iterator[Entry]:
    import lz4.frame

    inflate = {
        b"none": bytes,
        b"bz2": lambda data: bz2.BZ2Decompressor().decompress(data),
        b"lz4": lambda data: lz4.frame.LZ4FrameDecompressor().decompress(data),
    }
    connections: dict[bytes, tuple[str, str]] = {}

    def entries(stream: BinaryIO) -> Iterator[Entry]:
        while length := stream.read(4):
            fields = _ros1_fields(stream.read(struct.unpack("<I", length)[0]))
            (size,) = struct.unpack("<I", stream.read(4))
            is_chunk = fields[b"op"] == _ROS1_CHUNK
            data = stream.read(_LARGEST_OPEN_CHUNK if is_chunk and not size else size)
            if is_chunk:
                yield from entries(io.BytesIO(inflate[fields[b"compression"]](data)))
            elif fields[b"op"] == _ROS1_CONNECTION:
                connections[fields[b"conn"]] = (
                    fields[b"topic"].decode(),
                    _ros1_fields(data)[b"type"].decode().replace("/", "/msg/"),
                )
            elif fields[b"op"] == _ROS1_MESSAGE and len(data) == size:
                yield *connections[fields[b"conn"]], data

    with path.open("rb") as file:
        file.readline()
        yield from entries(file)
    raise EOFError  # only a bag that lacks its end is scanned


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    fields = {}
    at = 0
    while at < len(header):
        (size,) = struct.unpack_from("<I", header, at)
        name, _, value = header[at + 4 : at + 4 + size].partition(b"=")
        fields[name] = value
        at += 4 + size
    return fields
