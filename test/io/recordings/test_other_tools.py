"""Events as other tools write them, each against the same small clip."""

import io
import lzma

import encoders
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from support import SHORT, assert_same_events, events_of, read_all

from panotrack_ros.errors import InputError
from panotrack_ros.io.recordings.formats import open_reader

EVENTS = events_of(SHORT).part(slice(6000))
T, X, Y, P = (column.astype(np.int64) for column in EVENTS)


def text(header, *columns):
    return (header + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))).encode()


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def hdf5(datasets):
    def write(buffer):
        with pytest.importorskip("h5py").File(buffer, "w") as file:
            file.update(datasets)

    return saved(write)


def davis_aedat_2():
    addresses = (239 - X) << 12 | (179 - Y) << 22 | P << 11
    frame, imu = (
        [1 << 31 | 5],
        [0x8000_0C00 | kind << 28 | value << 12 for kind, value in enumerate((0, 4096, 0, 0, 328, 0, 0))],
    )
    records = np.c_[np.insert(addresses, 100, frame + imu), np.insert(T, 100, [T[100]] * 8)]
    return b"#!AER-DAT2.0\r\n# AEChip: eu.seebetter.ini.chips.davis.DAVIS240C\r\n" + records.astype(">u4").tobytes()


FILES = {
    "metavision.csv": lambda: text("", X, Y, P, T),
    "booleans.csv": lambda: text("polarity,y,x,timestamp_ns\n", P.astype(bool), Y, X, T * 1000),
    "matrix.npy": lambda: saved(lambda file: np.save(file, np.c_[X, Y, T / 1e6, 2 * P - 1])),
    "columns.npz": lambda: saved(lambda file: np.savez_compressed(file, x=X, y=Y, t=T * 1000, p=P)),
    "struct.mat": lambda: saved(lambda file: scipy.io.savemat(file, {"TD": {"ts": T, "x": X, "y": Y, "p": P}})),
    "mvsec.hdf5": lambda: hdf5({"davis/left/events": np.c_[X, Y, T / 1e6, 2 * P - 1]}),
    "v2e.h5": lambda: hdf5({"events": np.c_[T, X, Y, P].astype(np.uint32)}),
    "davis.aedat": davis_aedat_2,
    "type_0.dat": lambda: b"% Version 2\n\0\x08" + np.c_[T, P << 28 | Y << 14 | X].astype("<u4").tobytes(),
    "unstated_evt2.raw": lambda: b"% Date 2019\n" + encoders.payload(EVENTS, "evt2")[1],
    "evt21.raw": lambda: b"% evt 2.1\n% end\n" + encoders.payload(EVENTS, "evt21")[1],
    "evt3.raw": lambda: b"% evt 3.0\n% end\n" + encoders.payload(EVENTS, "evt3")[1],
}

ORIGINALS = {}


@pytest.mark.parametrize("name", FILES)
def test_each_gives_the_same_events(tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name]())
    assert_same_events(read_all(tmp_path / name), EVENTS)


def test_the_imu_among_a_davis_events(tmp_path):
    (tmp_path / "a.aedat").write_bytes(davis_aedat_2())
    (samples,) = open_reader(tmp_path / "a.aedat").imu()
    np.testing.assert_allclose(np.c_[np.degrees(samples.gyro), samples.acceleration], [[10, 0, 0, 0, 9.81, 0]])


def test_a_stereo_recording_needs_a_choice(tmp_path):
    sides = {
        f"prophesee/{side}/{name}": column for side in ("left", "right") for name, column in EVENTS._asdict().items()
    }
    (tmp_path / "a.h5").write_bytes(hdf5(sides | {"prophesee/left/x": 0 * X}))
    with pytest.raises(InputError, match=r"left.*right.*--topic"):
        open_reader(tmp_path / "a.h5")
    assert_same_events(read_all(tmp_path / "a.h5", topic="right"), EVENTS)


@pytest.mark.parametrize("name", ["rot_disk/IMU_rotDisk.aedat", "rot_bars/IMU_rotBars.aedat.xz"])
def test_real_jaer_files(data, tmp_path, name):
    path = data / "real_clips" / name
    (tmp_path / "a.aedat").write_bytes((lzma.decompress if path.suffix == ".xz" else bytes)(path.read_bytes()))
    assert_same_events(read_all(tmp_path / "a.aedat"), read_all(path.with_name("events.npy")))


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith(("5", ".mat"))])
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), max_size=6), st.integers(0, 3000))
def test_a_spoilt_file_is_refused_or_read_within_bounds(tmp_path, name, changes, length):
    content = bytearray(ORIGINALS.get(name) or ORIGINALS.setdefault(name, FILES[name]()))
    for position, byte in changes:
        content[position] = byte
    (tmp_path / name).write_bytes(content if name.endswith("z") else content[:length])
    try:
        assert read_all(tmp_path / name).size <= 32 * EVENTS.size
    except InputError as error:
        assert ";" in str(error)
