"""No run costs the user an earlier result."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import SHORT, events_of, run

from panotrack_ros.core.pose import Estimate
from panotrack_ros.errors import InputError
from panotrack_ros.io.events import Events
from panotrack_ros.io.results.folder import OutputFolder
from panotrack_ros.io.results.ledger import LEDGER


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name != LEDGER}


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
    assert contents(*(out / "history").iterdir()) == before
    assert np.loadtxt(out / "trajectory.txt")[-1, 0] < 0.51


def test_an_edited_calibration_and_the_runs_own_mask_stay_in_their_place(recording, out):
    (out / "calibration.yaml").write_text(edited := (out / "calibration.yaml").read_text() + "# by hand\n")
    for _ in range(2):
        assert run("track", recording, "--out", out, "--calib", out / "calibration.yaml", "--score") == 0
    assert (out / "calibration.yaml").read_text() == edited
    assert [path.name for path in out.glob("*_panotrack*")] == ["calibration_panotrack.yaml"]


def test_the_results_of_an_earlier_release_are_kept(recording, out):
    (out / LEDGER).unlink()
    before = contents(out)
    assert run("track", recording, "--out", out, "--end", 0.5) == 0
    assert contents(*(out / "history").iterdir()) == before and contents(out).keys() == before.keys()


def test_a_map_that_is_given_up_is_kept_and_a_run_that_never_finds_its_place_fails(recording, out, tmp_path, capsys):
    other = events_of(replace(SHORT, scene="shapes", seconds=2))
    np.savez(tmp_path / "other.npz", **other._asdict())
    both = Events.joined([events_of(SHORT), other._replace(t=other.t + 1_300_000)])
    np.savez(tmp_path / "both.npz", **both._asdict())
    lens = "--calib", recording / "calib.txt"
    assert run("track", tmp_path / "both.npz", "--out", out, *lens) == 0
    assert run("track", recording, "--map", out / "map_frame_0.npz", "--out", tmp_path / "again") == 0
    assert run("track", tmp_path / "other.npz", "--map", out / "map_frame_0.npz", "--out", tmp_path / "not", *lens) == 1
    assert "never found in the saved map" in capsys.readouterr().err


def test_a_map_without_landmarks_gains_them(recording, out, tmp_path, capsys):
    arrays = {name: each for name, each in np.load(out / "map.npz").items() if not name.startswith(("land", "key"))}
    np.savez(tmp_path / "early.npz", **arrays)
    assert run("track", recording, "--map", tmp_path / "early.npz", "--out", tmp_path / "later") == 0
    assert "landmark_cells" in np.load(tmp_path / "later" / "map.npz")
    assert run("track", recording, "--map", tmp_path / "later" / "map.npz", "--out", tmp_path / "last") == 0
    capsys.readouterr()
    assert run("eval", tmp_path / "last", out / "trajectory.txt", "--align", "none") == 0
    assert json.loads(capsys.readouterr().out)["rmse_deg"] < 0.4


def test_a_run_without_a_map_goes_elsewhere(recording, out, tmp_path):
    before = contents(out)
    np.savez(tmp_path / "few.npz", **events_of(SHORT).part(slice(50))._asdict())
    lens = "--calib", recording / "calib.txt", "--size", "128x128", "--time-unit", "us"
    assert run("track", tmp_path / "few.npz", "--out", out, *lens) == 0
    assert contents(out) == before
    assert json.loads(next(out.glob("history/*/summary.json")).read_text())["events"] == 50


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
    assert np.rint(np.loadtxt(*tmp_path.glob("history/*/trajectory.txt"))[:, 0] * 1e6).tolist() == list(range(110))
