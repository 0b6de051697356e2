"""The names that users' programs rely on. One goes only where users gain, with an upgrade step in CHANGELOG.md."""

import inspect
import re
from dataclasses import fields

import pytest
from support import ROOT, SHORT, SMALL, events_of

import panotrack_ros
from panotrack_ros import Camera, Settings, Tracker, cli
from panotrack_ros.io.parameters import NodeSettings, PlayerSettings

LENS = {"calibration_file": str, "focal_length": float, "field_of_view": float}
PARAMETERS = {
    Settings: {
        "packet_events": int, "packet_duration": float, "event_budget": int, "iterations": int, "alpha": float,
        "beta": float, "predict_motion": bool, "noise_filter": bool, "upsampling": float, "map_memory": float,
        "freeze_map": bool, "restart_after": float, "backend": str,
    },
    NodeSettings: LENS | {
        "map_file": str, "output_dir": str, "frame_id": str, "child_frame_id": str, "camera_axes": str,
        "publish_tf": bool, "invert_tf": bool, "stamps": str, "pose_rate": float, "tf_rate": float,
        "panorama_rate": float, "overlay_rate": float, "projection": str, "crop": bool, "max_lag": float,
    },
    PlayerSettings: LENS | {
        "recording": str, "topic": str, "time_unit": str, "rate": float, "loop": bool, "message_duration": float,
        "frame_id": str,
    },
}  # fmt: skip
RECORDING = "in --calib c --focal 1 --fov 1 --topic t --size 20x20 --time-unit us"
COMMANDS = [
    f"track {RECORDING} --out o --config c --set a=1 --map m --score",
    "eval result truth --topic t --time-unit s --time-offset 1 --fit-time-offset --out o",
    "simulate --out o --scene s --camera c --seconds 1 --shake 1 --turn 1 --contrast 1 --noise 1 --seed 1",
    f"info {RECORDING}",
    f"convert {RECORDING} --out o",
]
# Other tests hold the running nodes to the reference.
DOCUMENTED = """events camera_info ~/pose /tf ~/twist ~/imu ~/panorama ~/panorama/overlay /diagnostics ~/reset ~/save
    state backend quality event_rate pose_rate lag_ms max_lag_ms messages events_received messages_malformed
    messages_lost messages_dropped events_dropped events_used events_outside_sensor events_out_of_order times_lost
    restarts clock_jumps"""
LAUNCH_ARGUMENTS = """driver driver_launch events camera_info namespace params_file calibration_file field_of_view
    map_file output_dir child_frame_id invert_tf use_sim_time rviz recording rate loop topic time_unit"""


@pytest.mark.parametrize("group", PARAMETERS)
def test_parameters_keep_their_names_and_types(group):
    assert {field.name: type(field.default) for field in fields(group)}.items() >= PARAMETERS[group].items()


@pytest.mark.parametrize("command", COMMANDS)
def test_command_lines_still_parse(command):
    assert cli.parser().parse_args(command.split()).command == command.split()[0]


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (Camera, "width height fx fy cx cy distortion model"),
        (Tracker, "camera settings saved_map"),
        (Tracker.process, "self t x y"),
    ],
)
def test_arguments_keep_their_order_and_new_ones_are_optional(function, names):
    found, names = list(inspect.signature(function).parameters.values()), names.split()
    assert [argument.name for argument in found[: len(names)]] == names
    assert all(argument.default is not argument.empty for argument in found[len(names) :])


def test_a_program_of_the_first_release():
    events, tracker = events_of(SHORT), Tracker(SMALL, Settings())
    poses = tracker.process(events.t, events.x, events.y) + tracker.finish()
    assert poses[0]._fields == ("t", "quaternion", "angular_velocity", "uncertainty")
    assert poses[0].quaternion == pytest.approx((-0.5, 0.5, -0.5, 0.5))
    assert (tracker.state, tracker.panorama().dtype) == ("tracking", "uint8")
    assert Tracker(SMALL, saved_map=tracker.saved_map()).state == "lost"


def test_topics_diagnostics_and_launch_arguments_stay():
    assert set(DOCUMENTED.split()) <= set(re.findall("`([^`\n]+)`", (ROOT / "docs" / "reference.md").read_text()))
    declared = "".join(path.read_text() for path in (ROOT / "launch").glob("*.launch.py"))
    assert set(LAUNCH_ARGUMENTS.split()) <= set(re.findall(r'(?:Argument\(|\n    )"(\w+)"', declared))


def test_all_that_is_public_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert {"Camera", "Settings", "Tracker"} <= set(panotrack_ros.__all__)
    assert [name for name in panotrack_ros.__all__ if f"`{name}" not in reference] == []
    for kind in (Tracker, panotrack_ros.Recording, panotrack_ros.Result, panotrack_ros.Trajectory):
        assert [name for name in vars(kind) if name[0] != "_" and f"`{kind.__name__}.{name}" not in reference] == []
