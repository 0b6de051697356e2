"""Users' names stay text, their paths stay paths, and small files stay small."""

import shutil

import numpy as np
import pytest
from support import run

from panotrack_ros.commands.dataset import _print
from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.formats import read_calibration
from panotrack_ros.io.results.map_file import read_map
from panotrack_ros.io.results.trajectory import read_trajectory


@pytest.mark.parametrize("name", ["take#2", "take?mode=ro", "take%41", "take#1/bag"])
def test_a_bags_path_is_no_address(recording, tmp_path, name):
    (tmp_path / "take").write_text("notes")
    assert run("convert", recording, "--out", tmp_path / name, "--end", 0.1) == 0
    assert run("info", tmp_path / name) == 0
    assert (tmp_path / "take").read_text() == "notes" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_path_in_a_settings_file_is_the_one_that_was_typed(recording, tmp_path, encoding):
    lens = shutil.copy(recording / "calib.txt", tmp_path / "5µs ﬁrst².txt")
    (tmp_path / "settings.yaml").write_text(f"calibration_file: {lens}\n", encoding)
    assert run("track", recording, "--config", tmp_path / "settings.yaml", "--out", tmp_path / "out", "--end", 0.1) == 0


@pytest.mark.parametrize(
    ("style", "cell"),
    [
        ("csv", "'=a|b_c^\\_,1"),
        ("markdown", r"| =a\|b_c^\\\_ |"),
        ("latex", r"=a\textbar{}b\_c\textasciicircum{}\textbackslash{}\_ &"),
    ],
)
def test_a_name_stays_text_in_a_table(capsys, style, cell):
    _print([["name", "error"], ["=a|b_c^\\_", "1"]], style)
    assert cell in capsys.readouterr().out


def test_rows_of_nan_are_a_gap_and_dropped_rows_are_reported(file, caplog):
    rows = (
        "0.1 nan nan nan nan nan nan nan",
        "0.2 0 0 0 0 0 0 1",
        "0.3 0 0 0 NaN NaN NaN NaN",
        *["0.4 0 0 0 0 0 0 1"] * 2,
    )
    assert read_trajectory(file("\n".join(rows) + "\n"))[:, 0].tolist() == [0.2, 0.4]
    assert "2 rows hold NaN" in caplog.text and "1 poses are left out" in caplog.text


def test_swollen_files_are_refused_before_they_are_read(recording, tmp_path, file):
    assert run("track", recording, "--out", tmp_path, "--end", 0.5) == 0
    arrays, huge = dict(np.load(tmp_path / "map.npz")), np.zeros((8000, 16000), np.uint8)
    np.savez_compressed(tmp_path / "other.npz", **arrays, other=huge)
    assert read_map(tmp_path / "other.npz").keys() == arrays.keys()
    for name in ("lens", "brightness"):
        np.savez_compressed(tmp_path / "swollen.npz", **arrays | {name: huge})
        with pytest.raises(InputError, match="far too large"):
            read_map(tmp_path / "swollen.npz")
    with pytest.raises(InputError, match="10,000 keys"):
        read_calibration(file("{" + ", ".join(f'"a{k}": {{"b": 1}}' for k in range(30_000)) + "}"))
