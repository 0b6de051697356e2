"""Spans, scores and tables."""

import csv
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from rosbags.rosbag2 import Reader, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation
from support import ROOT, SHORT, events_of, panotrack, run

from panotrack_ros.io.results.evaluation import compare
from panotrack_ros.simulation.recording import write_recording


def test_start_and_end_choose_a_stretch_and_json_is_all_that_is_printed(recording, tmp_path, capsys):
    assert run("track", recording, "--out", tmp_path, "--start", 0.3, "--end", 0.8, "--json", "--refine") == 0
    scores = json.loads(capsys.readouterr().out)
    assert scores == json.loads((tmp_path / "scores.json").read_text())
    assert scores["coverage"] > 0.9 and scores["rmse_deg"] < 0.2 and scores["relative_rmse_deg"] is None
    t = np.loadtxt(tmp_path / "trajectory.txt")[:, 0]
    assert 0.3 <= t[0] < 0.33 and 0.77 < t[-1] <= 0.801
    assert run("eval", tmp_path, recording, "--start", 0.55, "--delta", 0.1) == 0
    scores = json.loads(capsys.readouterr().out)
    assert scores["coverage"] == pytest.approx(0.25 / 0.45, abs=0.05) and scores["relative_rmse_deg"] < 0.2


@pytest.mark.parametrize("span", ["--start 5", "--start 0.5 --end 0.2", "--end nan", "--start=-1", "--start 1.5e9"])
@pytest.mark.parametrize("command", ["track", "convert"])
def test_an_empty_span_is_refused(recording, tmp_path, capsys, command, span):
    assert run(command, recording, "--out", tmp_path / "out", *span.split()) == 1
    assert "--start" in capsys.readouterr().err.splitlines()[-1]
    assert not list(tmp_path.glob("out/*"))


def test_the_motion_table_has_a_row_for_each_pose(recording, tmp_path):
    assert run("track", recording, "--out", tmp_path) == 0
    poses, table = np.loadtxt(tmp_path / "trajectory.txt"), np.genfromtxt(tmp_path / "motion.csv", delimiter=",")[1:]
    np.testing.assert_array_equal(table[:, 0], poses[:, 0])
    assert 0 < np.median(table[:, 1]) < 0.02
    rotations = Rotation.from_quat(poses[:, 4:])
    rates = (rotations[:-10].inv() * rotations[10:]).as_rotvec() / (poses[10:, :1] - poses[:-10, :1])
    assert np.median(np.linalg.norm(rates - table[5:-5, 2:], axis=1)) < 0.15


def test_relative_error_and_drift_of_a_steady_drift():
    t = np.arange(0, 10, 0.01)
    truth = Rotation.from_rotvec(np.c_[np.sin(t), t / 5, 0 * t])
    drifting = Rotation.from_rotvec(np.c_[0 * t, 0 * t, 0.3 * t], degrees=True) * truth
    figures = compare(
        *(np.c_[t, np.zeros((len(t), 3)), each.as_quat()] for each in (truth, drifting))
    ).relative_figures(2)
    assert figures == pytest.approx({"relative_rmse_deg": 0.6, "delta_s": 2, "drift_deg_s": 0.3}, rel=1e-3)


def test_a_fit_does_not_hide_a_wrong_start():
    truth = SHORT.ground_truth()
    jump = Rotation.from_euler("z", 12 * (truth[:, :1] > 0.012), degrees=True)
    figures = compare(truth, np.c_[truth[:, :4], (jump * Rotation.from_quat(truth[:, 4:])).as_quat()]).figures()
    assert figures["rmse_deg"] < 2 and figures["first_rmse_deg"] == pytest.approx(12, abs=0.15)


def test_all_frames_count_and_each_is_aligned_by_itself(recording, tmp_path, capsys, caplog):
    rows = SHORT.ground_truth()
    for number, (name, start, end) in enumerate((("_frame_2", 0, 0.3), ("_frame_10", 0.4, 0.6), ("", 0.8, 1))):
        part = rows[(start <= rows[:, 0]) & (rows[:, 0] <= end)]
        part[:, 4:] = (Rotation.random(1, number)[0] * Rotation.from_quat(part[:, 4:])).as_quat()
        np.savetxt(tmp_path / f"trajectory{name}.txt", part)
    assert run("eval", tmp_path, recording) == 0
    scores = json.loads(capsys.readouterr().out)
    assert (scores["frames"], scores["coverage"]) == pytest.approx((3, 0.7), abs=0.02)
    assert scores["first_rmse_deg"] < 0.01 and "3 fixed frames" in caplog.text


def test_track_eval_and_the_manuals_evo_command_agree(recording, tmp_path, capsys):
    truth = SHORT.ground_truth()
    truth[:, 0] += 0.008
    np.savetxt(tmp_path / "groundtruth.txt", truth)
    assert run("track", recording, "--out", tmp_path / "out", "--json", "--truth", tmp_path / "groundtruth.txt") == 0
    scores = json.loads(capsys.readouterr().out)
    assert run("eval", tmp_path / "out", tmp_path / "groundtruth.txt") == 0
    assert json.loads(capsys.readouterr().out) == scores
    pytest.importorskip("evo")
    command = re.search(r"^evo_ape .*", (ROOT / "docs" / "replay.md").read_text(), re.MULTILINE)[0]
    words = command.replace("0.008", str(scores["time_offset_s"])).split()
    output = subprocess.check_output(words, cwd=tmp_path, env=os.environ | {"HOME": str(tmp_path)}, text=True)
    assert float(re.search(r"rmse\s+(\S+)", output)[1]) == pytest.approx(scores["first_rmse_deg"], rel=0.1)


def test_several_runs_share_a_plot_that_shows_the_truth_in_their_gaps(recording, tmp_path, capsys):
    rows = SHORT.ground_truth()
    for name, end in (("_a$.txt", 0.3), ("b.txt", 0.4)):
        np.savetxt(tmp_path / name, rows[rows[:, 0] < end])
    arguments = "eval", tmp_path / "_a$.txt", tmp_path / "b.txt", recording
    assert run(*arguments) == 1
    assert run(*arguments, "--out", tmp_path / "both") == 0
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [round(scores["coverage"], 1) for scores in runs.values()] == [0.3, 0.4]
    late = np.asarray(Image.open(tmp_path / "both" / "angles.png"))[220:560, 700:900]
    assert (late[..., :3] == 0xB0).all(2).sum() > 300


def test_scores_go_with_their_run_and_spare_a_users_file(recording, tmp_path):
    assert run("track", recording, "--out", tmp_path, "--score") == run("track", recording, "--out", tmp_path) == 0
    assert not (tmp_path / "scores.json").exists()
    for name in ("scores.json", "motion.csv"):
        (tmp_path / "mine").mkdir(exist_ok=True)
        (tmp_path / "mine" / name).write_text("[1]")
    assert run("track", recording, "--out", tmp_path / "mine", "--score") == 0
    assert (tmp_path / "mine" / "scores.json").read_text() == (tmp_path / "mine" / "motion.csv").read_text() == "[1]"


def test_info_says_whether_there_is_ground_truth(recording, tmp_path, capsys):
    shutil.copy(recording / "events.npy", tmp_path)
    assert run("info", recording) == run("info", tmp_path) == 0
    assert re.search(r"ground truth of [\d,]+ poses.*no ground truth", capsys.readouterr().out, re.DOTALL)


def test_the_version_is_the_packages():
    version = panotrack("--version").stdout.split()[1]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text()
    assert f"<version>{version}<" in (ROOT / "package.xml").read_text()


def test_the_dataset_table_has_three_ways_and_outlives_a_bad_sequence(recording, tmp_path, capsys, caplog):
    scenario = replace(SHORT, seconds=2.5)
    write_recording(scenario, [events_of(scenario)], tmp_path / "data" / "with_imu", with_imu=True)
    shutil.copytree(recording, tmp_path / "data" / "plain")
    (tmp_path / "data" / "broken.bag").write_text("#ROSBAG V2.0\n")
    (tmp_path / "data" / "notes.txt").write_text("no sequence")
    assert run("dataset", tmp_path / "data", "--out", tmp_path / "out", "--format", "csv") == 1
    rows = {row["sequence"]: row for row in csv.DictReader(capsys.readouterr().out.splitlines())}
    errors = {name: [cell for key, cell in row.items() if "RMSE" in key] for name, row in rows.items()}
    assert list(errors) == ["broken", "plain", "with_imu", "median"]
    assert errors["broken"] == errors["median"] == ["-"] * 3 and "broken" in caplog.text
    assert errors["plain"][1] == "-"
    assert all(float(cell) < 0.3 for cell in (*errors["with_imu"], *errors["plain"][::2]))
    assert not json.loads((tmp_path / "out" / "with_imu" / "events" / "summary.json").read_text())["imu_used"]


def test_an_empty_dataset_says_where_to_get_one(tmp_path, capsys):
    assert run("dataset", tmp_path, "--out", tmp_path / "out") == 1
    assert "https://rpg.ifi.uzh.ch/davis_data.html" in capsys.readouterr().err


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_bag_of_the_nodes_output_is_scored_against_its_own_truth(recording, tmp_path, capsys, storage):
    assert run("convert", recording, "--out", tmp_path / "bag", "--storage", storage, "--end", 0.5) == 0
    assert f"storage_identifier: {storage}" in (tmp_path / "bag" / "metadata.yaml").read_text()
    assert run("eval", tmp_path / "bag", tmp_path / "bag") == 1
    with Reader(tmp_path / "bag") as reader, Writer(tmp_path / "both", version=8) as writer:
        (truth,) = (each for each in reader.connections if each.topic == "/ground_truth")
        for topic in ("/ground_truth", "/panotrack/pose"):
            connection = writer.add_connection(topic, truth.msgtype, typestore=get_typestore(Stores.ROS2_JAZZY))
            for _, t, data in reader.messages([truth]):
                writer.write(connection, t, data)
    capsys.readouterr()
    assert run("eval", tmp_path / "both", recording) == 0
    assert json.loads(capsys.readouterr().out)["rmse_deg"] < 0.01
