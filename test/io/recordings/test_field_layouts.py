"""Layouts that users of similar tools have reported."""

import numpy as np
import pytest
from encoders import slices
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import SHORT, assert_same_events, events_of, read_all

from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.calibration import Calibration
from panotrack_ros.io.messages import event_array
from panotrack_ros.io.recordings.formats import open_reader

EVENTS = events_of(SHORT).part(slice(40_000))


@pytest.mark.parametrize("compression", [None, ("lz4", 1), ("zstd", 1)])
def test_aedat4_is_turned_over_only_where_jaer_wrote_it(tmp_path, compression):
    faery = pytest.importorskip("faery")
    path, records = tmp_path / "a.aedat4", np.rec.fromarrays(list(EVENTS), faery.EVENTS_DTYPE)
    stream = faery.events_stream_from_array(np.asarray(records), (128, 128))
    stream.regularize(frequency_hz=50).to_file(path, zero_t0=False, compression=compression)
    assert_same_events(read_all(path), EVENTS)
    # The entry that is given up has the same length, so that no offset moves.
    old = b'<attr key="typeIdentifier" type="string">EVTS</attr>'
    start = (content := path.read_bytes()).index(b"<dv")
    header = content[start : (end := content.index(b"</dv>"))]
    assert old in header
    named = b'<dv><node name="outInfo"><node name="0">%s<attr key="originalModuleName">jAER</attr>' % old
    named += b'<attr key="sizeX">128</attr><attr key="sizeY">128</attr></node>'
    named += b'<node name="1"><attr key="typeIdentifier">XYZW</attr></node></node>'
    path.write_bytes(content[:start] + named.ljust(len(header)) + content[end:])
    assert_same_events(read_all(path), EVENTS._replace(y=127 - EVENTS.y))


def test_jaers_text_is_turned_over(file):
    lines = (f"{t / 1e6:.6f} {x} {127 - y} {p}\n" for t, x, y, p in zip(*EVENTS, strict=True))
    assert_same_events(read_all(file("# jAER DAVIS/DVS camera text file output\n" + "".join(lines))), EVENTS)


@pytest.fixture
def bag(tmp_path):
    """Writes the events as a ROS 2 bag, under any name of their type."""

    def write(kind="dvs_msgs/msg/EventArray", compression=None):
        store, package = get_typestore(Stores.ROS2_JAZZY), kind.partition("/")[0]
        event = "uint16 x\nuint16 y\nbuiltin_interfaces/Time ts\nbool polarity"
        store.register(get_types_from_msg(event, f"{package}/msg/Event"))
        store.register(get_types_from_msg("std_msgs/Header header\nuint32 height\nuint32 width\nEvent[] events", kind))
        writer = Writer(tmp_path / "bag", version=8)
        if compression:
            writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
        with writer:
            topic = writer.add_connection("/events", kind, typestore=store)
            for part in slices(EVENTS, 10_000):
                writer.write(topic, int(part.t[-1]) * 1000, event_array.encode(part, 128, 128, ""))
        return tmp_path / "bag"

    return write


@pytest.mark.parametrize("kind", ["dv_ros_msgs/msg/EventArray", "lab_msgs/msg/Spikes"])
def test_an_event_message_is_known_by_its_fields(bag, kind):
    assert_same_events(read_all(bag(kind)), EVENTS)


@pytest.mark.parametrize("compression", ["MESSAGE", "FILE"])
def test_a_zstd_bag_needs_no_metadata(bag, compression):
    folder = bag(compression=compression)
    assert_same_events(read_all(next(folder.glob("*.db3*"))), EVENTS)
    (folder / "metadata.yaml").unlink()
    assert_same_events(read_all(folder), EVENTS)


def test_a_binary_file_of_an_unknown_format_is_called_that(file):
    with pytest.raises(InputError, match="binary file of an unknown format"):
        open_reader(file(np.random.default_rng(0).bytes(9000)))


def test_evimo2s_three_files_are_one_recording(tmp_path):
    for name, values in {"t": EVENTS.t / 1e6, "xy": np.c_[EVENTS.x, EVENTS.y], "p": EVENTS.p}.items():
        np.save(tmp_path / f"dataset_events_{name}.npy", values)
    for path in (tmp_path, tmp_path / "dataset_events_xy.npy"):
        assert_same_events(read_all(path), EVENTS)


def test_mvsecs_imu_is_read(tmp_path):
    samples = SHORT.imu()
    with pytest.importorskip("h5py").File(tmp_path / "a.hdf5", "w") as file:
        file["davis/left/events"] = np.c_[EVENTS.x, EVENTS.y, EVENTS.t / 1e6, EVENTS.p]
        file["davis/left/imu"], file["davis/left/imu_ts"] = np.c_[samples.acceleration, samples.gyro], samples.t / 1e6
    (found,) = open_reader(tmp_path / "a.hdf5").imu()
    np.testing.assert_array_equal(np.column_stack(found), np.column_stack(samples))


@pytest.mark.parametrize("suffix", [".npz", ".txt"])
@pytest.mark.parametrize(("step", "stored"), [(1000, 1), (1, 1000), (1000, 0.001)], ids=["us", "ns", "ms"])
def test_no_unit_is_guessed_that_gives_an_impossible_rate(tmp_path, suffix, step, stored):
    events = EVENTS._replace(t=EVENTS.t // step * step)
    columns = events._replace(t=np.rint(events.t * stored).astype(np.int64))._asdict()
    np.savez(tmp_path / "a.npz", **columns)
    np.savetxt(tmp_path / "a.txt", np.column_stack(list(columns.values())), "%d")
    assert_same_events(read_all(tmp_path / f"a{suffix}"), events)


@pytest.mark.parametrize(("shift", "centre"), [(-40, 44), (0, 88)], ids=["rectified", "another camera's lens"])
def test_a_doubtful_size_is_said(tmp_path, caplog, shift, centre):
    np.savez(tmp_path / "a.npz", t=EVENTS.t, x=EVENTS.x + float(shift), y=EVENTS.y, p=EVENTS.p)
    camera = open_reader(tmp_path / "a.npz").camera(Calibration("lens", (130, 130), (centre, 64)))
    assert camera.width <= 128
    assert "--size" in caplog.text
