"""No run costs the user an earlier result."""

import json

import numpy as np
import pytest
from support import SHORT, events_of, run

from panotrack_ros.core.pose import Estimate
from panotrack_ros.errors import InputError
from panotrack_ros.io.results.frames import OutputFolder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def estimates(times):
    table = Estimate.table(len(times))
    table["t"] = times
    table["quaternion"] = 0, 0, 0, 1
    return table


@pytest.fixture
def out(recording, tmp_path):
    assert run("track", recording, "--out", tmp_path / "out") == 0
    return tmp_path / "out"


def test_a_finished_run_moves_the_earlier_one_aside(recording, out):
    before = contents(out)
    assert run("track", recording, "--out", out, "--end", 0.5) == 0
    assert contents(out / "saved_1") == before
    assert np.loadtxt(out / "trajectory.txt")[-1, 0] < 0.51


def test_the_same_run_again_leaves_no_copy(recording, out):
    assert run("track", recording, "--out", out) == 0
    assert not [path for path in out.iterdir() if path.is_dir()]


def test_a_run_without_a_map_goes_elsewhere(recording, out, tmp_path):
    before = contents(out)
    np.savez(tmp_path / "few.npz", **events_of(SHORT).part(slice(50))._asdict())
    lens = "--calib", recording / "calib.txt", "--size", "128x128", "--time-unit", "us"
    assert run("track", tmp_path / "few.npz", "--out", out, *lens) == 0
    assert contents(out) == before
    assert json.loads((out / "run_1" / "summary.json").read_text())["events"] == 50


def test_a_second_run_is_kept_out_of_the_folder(recording, out, capsys):
    before = contents(out)
    with OutputFolder(out):
        assert run("track", recording, "--out", out) == 1
        with pytest.raises(InputError, match="another run"):
            OutputFolder(out)
    assert "another run is writing" in capsys.readouterr().err
    assert contents(out) == before


def test_both_of_the_users_calibrations_are_spared(recording, tmp_path):
    theirs = {"calibration.yaml": b"one", "calibration_panotrack.yaml": b"two"}
    for name, content in theirs.items():
        (tmp_path / name).write_bytes(content)
    for _ in range(2):
        assert run("track", recording, "--out", tmp_path) == 0
    assert contents(tmp_path).items() >= theirs.items()
    assert sorted(path.name for path in tmp_path.glob("calibration_panotrack_*")) == ["calibration_panotrack_2.yaml"]


def test_a_write_that_fails_for_a_while_tears_no_line_and_loses_no_pose(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with OutputFolder(tmp_path) as output:
        output.add(estimates(range(10)))
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (2001, limits[1]))
            with pytest.raises(OSError, match="too large"):
                output.add(estimates(range(10, 100)))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        output.add(estimates(range(100, 110)))
    assert np.rint(np.loadtxt(tmp_path / "trajectory.txt")[:, 0] * 1e6).tolist() == list(range(110))
