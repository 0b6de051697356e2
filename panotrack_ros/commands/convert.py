"""panotrack convert: writes the messages that the player would publish as a ROS 2 bag. It needs no ROS."""

import re
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ..api.progress import is_watched, with_progress
from ..errors import InputError
from ..io.atomic import staging
from ..io.parameters import WORLD_FRAME
from ..io.replay import TYPES, Replay
from ..io.span import Span
from .common import open_input

_MESSAGE_DURATION_US = 5_000
_DEFINITIONS = {
    "dvs_msgs/msg/Event": "uint16 x\nuint16 y\nbuiltin_interfaces/Time ts\nbool polarity\n",
    "dvs_msgs/msg/EventArray": "std_msgs/Header header\nuint32 height\nuint32 width\nEvent[] events\n",
}


@contextmanager
def _plainly_named(out: Path) -> Iterator[Path]:
    """A path whose folder becomes `out`. rosbags gives SQLite its path as an address, in which # ? and % mean more."""
    name = re.sub(r"[#?%]", "_", out.name)
    with staging(out.parent) as scratch, tempfile.TemporaryDirectory() as plain:
        (link := Path(plain, "link")).symlink_to(scratch.resolve())
        yield link / name
        (scratch / name).rename(scratch / out.name)


def run(arguments: Namespace) -> int:
    if arguments.out.exists():
        raise InputError(f"{arguments.out} exists already; name a new folder for the bag")
    recording = open_input(arguments)
    replay = Replay(recording._reader, recording._calibration, arguments.imu)
    chunks = Span(arguments.start, arguments.end).of_events(with_progress(recording._reader, is_watched()))
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, definition in _DEFINITIONS.items():
        store.register(get_types_from_msg(definition, name))
    connections = {}
    now_ns = 0
    storage = StoragePlugin[arguments.storage.upper()]
    try:
        with (
            _plainly_named(arguments.out) as path,
            Writer(path, version=8, storage_plugin=storage) as writer,
        ):
            for t, topic, data in replay.messages(chunks, _MESSAGE_DURATION_US, WORLD_FRAME):
                if topic not in connections:
                    connections[topic] = writer.add_connection(f"/{topic}", TYPES[topic], typestore=store)
                # Players sort by this time, so it must rise even where the events' does not.
                now_ns = max(now_ns + 1, t * 1000)
                writer.write(connections[topic], now_ns, data)
    except InputError:
        raise
    except Exception as error:
        if not re.search("sqlite|apsw", type(error).__module__):
            raise
        raise InputError(f"cannot write {arguments.out} ({error}); check the free space") from None
    print(f"wrote {', '.join('/' + topic for topic in connections)} to {arguments.out}")
    return 0
