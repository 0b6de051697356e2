"""Binary recordings, whole and cut short."""

import shutil
import sys

import encoders
import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from support import CLIP_OFFSET, SHORT, assert_same_events, events_of, read_all

from panotrack_ros.errors import InputError
from panotrack_ros.io.messages import event_array
from panotrack_ros.io.messages.decoder import EVENT_TYPES
from panotrack_ros.io.messages.wire import I64, U8, U32, Cursor
from panotrack_ros.io.recordings.arrays.npy import EVENT_RECORD
from panotrack_ros.io.recordings.formats import open_reader

EXPECTED = {
    "ros1_eventpacket_evt3/test_events_1.bag": ((640, 480), {"count": 218_291 + 125_183, "p": 125_183}),
    "ros2_test_events_1": ((640, 480), {"count": 218_291 + 125_183, "p": 125_183}),
    "ros2_libcaer_rollover": (None, {"x": 111651612, "y": 82801007, "p": 181908, "ns": 15762826572202229126}),
    "ros2_test_events_2": ((346, 260), {"first": 1744227144732712}),
    "davis346_short.aedat4": ((346, 260), {"count": 6676, "p": 3563, "x": 721626, "y": 1424056}),
    "evt2.raw": ((640, 480), {"count": 521_252, "x": 128979953, "y": 216346680}),
    "evt3_sample.raw": ((1280, 720), {"count": 219_596, "x": 159113225, "y": 85638051}),
    "dvs128_checkerboard_2.aedat": ((128, 128), {"count": 30_350, "first": 210107982, "last": 210232796}),
}


def write_bag(path, form, events, topics=("/dvs/events",), kind=EVENT_TYPES[0]):
    """Return the file that holds the messages."""
    if form in ("sqlite3", "mcap"):
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[form.upper()])
        definition = {"msgdef": "uint8 unused", "rihs01": "RIHS01_" + "0" * 64}
    else:
        writer = rosbag1.Writer(path)
        definition = {"msgdef": "uint8 unused", "md5sum": "0" * 32}
        if form != "plain":
            writer.set_compression(writer.CompressionFormat[form.upper()])
    with writer:
        for topic in topics:
            connection = writer.add_connection(topic, kind, **definition)
            for part in encoders.slices(events, 10_000):
                data = event_array.encode(part, 128, 128, "") if path.is_dir() else encoders.ros1_array(part)
                writer.write(connection, int(part.t[-1]) * 1000, data)
    return max(path.iterdir(), key=lambda file: file.stat().st_size) if path.is_dir() else path


def _nanoseconds_left_out(path):
    """Events are kept in microseconds, but each message's time_base has a few nanoseconds more."""
    total = 0
    with rosbag2.Reader(path) as reader:
        for _, _, message in reader.messages():
            cursor = Cursor(message, ros1=False)
            _, _, base, _, _, size = (
                cursor.preamble(),
                *map(cursor.number, (I64, I64)),
                cursor.text(),
                *map(cursor.number, (U8, U32)),
            )
            total += base % 1000 * (size // 8)
    return total


def cut(path, share=0.7):
    path.write_bytes(path.read_bytes()[: -(int(path.stat().st_size * (1 - share)) | 1)])


@pytest.fixture
def events():
    return events_of(SHORT)


@pytest.mark.parametrize("name", EXPECTED)
def test_real_files(data, name):
    (size, expected), path = EXPECTED[name], data / "formats" / name
    events = read_all(path)
    found = {name: int(getattr(events, name).sum(dtype=np.int64)) for name in "xyp"}
    found |= {"count": events.size, "first": events.t[0], "last": events.t[-1], "ns": 0}
    if "ns" in expected:
        found["ns"] = (sum(events.t.tolist()) * 1000 + _nanoseconds_left_out(path)) % 2**64
    assert {name: found[name] for name in expected} == expected
    assert size in (None, open_reader(path).sensor_size(None))


@pytest.mark.parametrize("name", ["clip.bag", "clip_bz2.bag"])
def test_the_real_bags_hold_what_the_text_does(data, name):
    folder = data / "shapes_rotation"
    text = open_reader(folder / "events_43.5-43.6s.txt")
    bag = open_reader(folder / name)
    events = read_all(text.path)
    assert_same_events(read_all(bag.path), events._replace(t=events.t + CLIP_OFFSET * 10**6))
    assert bag.camera(None) == text.camera(None)
    assert bag.ground_truth()[0, 0] > CLIP_OFFSET


@pytest.mark.parametrize("form", ["plain", "bz2", "lz4", "sqlite3", "mcap"])
def test_bags_whole_and_cut_short(tmp_path, events, form, caplog):
    if form == "mcap":
        pytest.importorskip("mcap")
    file = write_bag(tmp_path / "bag", form, events)
    assert_same_events(read_all(tmp_path / "bag"), events)
    assert_same_events(read_all(file), events)
    assert not caplog.text
    cut(file)
    (tmp_path / "bag" / "metadata.yaml").unlink() if file.suffix else None
    found = read_all(tmp_path / "bag")
    assert found.size > 0.4 * events.size
    assert_same_events(found, events.part(slice(found.size)))
    assert "cut short" in caplog.text


@pytest.mark.parametrize("kind", ["dv_ros2_msgs/msg/EventArray", "prophesee_event_msgs/msg/EventArray"])
def test_other_packages_event_arrays(tmp_path, events, kind):
    assert_same_events(read_all(write_bag(tmp_path / "bag", "sqlite3", events, kind=kind)), events)


def test_several_topics_need_a_choice(tmp_path, events):
    path = write_bag(tmp_path / "a.bag", "plain", events.part(slice(999)), ("/left", "/right"))
    with pytest.raises(InputError, match=r"/left, /right.*--topic"):
        open_reader(path)
    assert read_all(path, topic="right").size == 999


def test_npy_in_other_types_and_cut_short(tmp_path, events, caplog):
    path = tmp_path / "events.npy"
    np.save(
        path,
        np.rec.fromarrays(
            [events.x.astype(">i4"), events.y * 1.0, events.p * 2.0 - 1, events.t / 1e6], names="x,y,p,t"
        ),
    )
    assert_same_events(read_all(path), events)
    np.save(path, np.rec.fromarrays(list(events), EVENT_RECORD))
    cut(path)
    assert read_all(path).size == pytest.approx(0.7 * events.size, abs=20)
    assert "cut short" in caplog.text


@pytest.mark.parametrize("layout", ["group", "table", "seconds"])
def test_hdf5(tmp_path, events, layout):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if layout == "table":
            file["CD/events"] = np.rec.fromarrays(list(events), EVENT_RECORD)
        elif layout == "seconds":
            file.update(events._replace(t=events.t / 1e6)._asdict())
        else:
            file["t_offset"] = 77
            file.create_group("events").update(events._replace(t=events.t - 77)._asdict())
    assert_same_events(read_all(tmp_path / "a.h5"), events)


@pytest.mark.parametrize("suffix", [".dat", ".raw", ".aedat4"])
def test_makers_files_whole_and_cut_short(tmp_path, events, suffix, caplog):
    faery = pytest.importorskip("faery")
    path, records = tmp_path / f"a{suffix}", np.zeros(events.size, faery.EVENTS_DTYPE)
    records["t"], records["x"], records["y"], records["on"] = events
    faery.events_stream_from_array(records, (128, 128)).regularize(frequency_hz=50).to_file(path, zero_t0=False)
    assert_same_events(read_all(path), events)
    assert not caplog.text
    cut(path)
    assert read_all(path).size > 0.5 * events.size
    assert "cut short" in caplog.text


def test_aedat_2_cut_short(data, tmp_path, caplog):
    cut(path := shutil.copyfile(data / "formats" / "dvs128_checkerboard_2.aedat", tmp_path / "a.aedat"))
    assert read_all(path).size > 20_000
    assert "cut short" in caplog.text


def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "a.h5").write_bytes(b"\x89HDF")
    with pytest.raises(InputError, match=r"pip install h5py.*\[formats\]"):
        open_reader(tmp_path / "a.h5")
