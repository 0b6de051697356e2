"""No command overwrites what it did not make, and a result appears whole or not at all."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import SHORT, events_of, run

from panotrack_ros.core.refinement.repainter import Repainter
from panotrack_ros.core.run import Run
from panotrack_ros.io.calibrations.formats import read_calibration
from panotrack_ros.io.results import folder
from panotrack_ros.simulation.recording import write_recording
from panotrack_ros.simulation.scenario import HAND_HELD


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir() if file.is_file()}


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.fixture
def earlier(recording, tmp_path):
    assert run("track", recording, "--out", tmp_path / "out") == 0
    return tmp_path / "out"


def test_simulate_spares_a_downloaded_sequence(tmp_path, capsys):
    (tmp_path / "groundtruth.txt").write_text("theirs")
    assert run("simulate", "--seconds", 0.05, "--out", tmp_path) == 1
    assert contents(tmp_path) == {"groundtruth.txt": b"theirs"}
    assert "groundtruth.txt" in capsys.readouterr().err


def test_track_spares_a_foreign_trajectory_and_calibration(recording, tmp_path):
    (tmp_path / "trajectory.txt").write_text("theirs")
    assert run("track", recording, "--out", tmp_path) == 1
    (tmp_path / "trajectory.txt").rename(tmp_path / "calibration.yaml")
    assert run("track", recording, "--out", tmp_path) == 0
    assert (tmp_path / "calibration.yaml").read_text() == "theirs"
    assert read_calibration(tmp_path / "calibration_panotrack.yaml").camera(128, 128) == SHORT.camera


def test_a_full_disk_leaves_the_earlier_run_whole(recording, earlier, monkeypatch, capsys):
    before = contents(earlier)
    monkeypatch.setattr(folder, "write_map", failing(OSError(28, "No space left on device")))
    assert run("track", recording, "--out", earlier, "--set", "iterations=2") == 1
    assert contents(earlier) == before
    assert len(np.loadtxt(*earlier.glob("history/*/trajectory.txt"))) > 100
    assert "No space left" in capsys.readouterr().err


def test_running_out_of_memory_names_the_setting(recording, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Run, "close", failing(MemoryError()))
    assert run("track", recording, "--out", tmp_path) == 1
    assert "upsampling" in capsys.readouterr().err.splitlines()[-1]
    assert not contents(tmp_path) and len(np.loadtxt(*tmp_path.glob("history/*/trajectory.txt"))) > 100


def test_a_convert_that_fails_leaves_nothing_in_the_way(recording, tmp_path):
    shutil.copy(recording / "calib.txt", tmp_path)
    lines = [f"{t / 1e6:.6f} {x} {y} {p}\n" for t, x, y, p in zip(*events_of(SHORT).part(slice(9000)), strict=True)]
    (tmp_path / "events.txt").write_text("".join([*lines[:8000], "#VALUE! 1 1 1\n", *lines[8000:]]))
    assert run("convert", tmp_path, "--out", tmp_path / "bag") == 1
    assert not (tmp_path / "bag").exists()


@pytest.mark.parametrize("error", [KeyboardInterrupt(), MemoryError()], ids=type)
def test_a_refinement_that_breaks_off_leaves_the_plain_results(recording, earlier, monkeypatch, error):
    before = contents(earlier)
    monkeypatch.setattr(Repainter, "add", failing(error))
    assert run("track", recording, "--out", earlier, "--refine") != 0
    assert contents(earlier).keys() == before.keys()
    assert contents(earlier)["trajectory.txt"] == before["trajectory.txt"]


def test_refining_beats_the_live_poses_and_scores_both(tmp_path, capsys):
    scenario = replace(SHORT, seconds=4, shake=200, room=1, **HAND_HELD)
    write_recording(scenario, [events_of(scenario)], tmp_path / "in")
    assert run("track", tmp_path / "in", "--out", tmp_path / "out", "--refine", "--score") == 0
    output = capsys.readouterr().out
    report = json.loads(output[output.index("{") :])
    assert report["rmse_deg"] < 0.7 * report["live"]["rmse_deg"]
    assert len(np.loadtxt(tmp_path / "out" / "trajectory_live.txt")) > 1000


def test_a_converted_bag_scores_against_its_own_ground_truth(recording, tmp_path, capsys):
    assert run("convert", recording, "--out", tmp_path / "bag") == 0
    assert run("track", tmp_path / "bag", "--out", tmp_path / "out", "--score") == 0
    output = capsys.readouterr().out
    assert json.loads(output[output.index("{") :])["rmse_deg"] < 0.2


def test_what_is_ignored_is_said(recording, tmp_path, caplog):
    (tmp_path / "imu.txt").write_text("0.001 0 0 9.8 0 0 0.1\n0.002 0 0 9.8 0 0 0.2")
    assert run("track", recording, "--out", tmp_path / "out", "--set", "crop=true", "--imu", tmp_path / "imu.txt") == 0
    assert "crop is ignored" in caplog.text
    assert "IMU" in caplog.text
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["imu_samples"] == 2
