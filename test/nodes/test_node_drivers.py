"""The running node against what real drivers send."""

import json
from dataclasses import replace

import encoders
import numpy as np
import pytest
from rclpy.duration import Duration
from support import SHORT, SMALL, between, degrees_moved, events_of, figures

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
pytest.importorskip("dvs_msgs", reason="dvs_msgs is not installed")
pytest.importorskip("event_camera_msgs", reason="event_camera_msgs is not installed")
from event_camera_msgs.msg import EventPacket
from rcl_interfaces.srv import GetParameters
from rig import rows
from sensor_msgs.msg import CameraInfo

from panotrack_ros.io.events import Events
from panotrack_ros.io.messages import event_array

EPOCH = 1_700_000_000 * 10**6


@pytest.fixture
def tracker(rig, recording):
    return lambda **parameters: rig.tracker(
        calibration_file=recording / "calib.txt", camera_axes="optical", **parameters
    )


def camera_info(width=128, fx=SMALL.fx):
    k = [float(value) for value in (fx, 0, SMALL.cx, 0, fx, SMALL.cy, 0, 0, 1)]
    return CameraInfo(width=width, height=128, distortion_model="plumb_bob", d=list(SMALL.distortion), k=k)


def test_any_driver_any_message_size_and_restarts_give_the_same_trajectory(rig, tracker):
    other = pytest.importorskip("dv_ros2_msgs.msg").EventArray
    tracker()
    events, results = between(events_of(SHORT), 0, 0.4), []
    drivers = [
        (other, None, 500),
        (EventPacket, "libcaer_cmp", 1000),
        (EventPacket, "libcaer", 100_000),
        (EventPacket, "evt3", 4000),
        (EventPacket, "evt21", 4000),
        (EventPacket, "mono", 4000),
        (None, None, 100_000),
    ]
    for kind, encoding, duration in drivers:
        assert rig.trigger("reset").success
        rig.poses.clear()
        publisher = rig.publisher(kind) if kind else rig.publisher()
        rig.send(
            publisher,
            events,
            encoding and (lambda part, index, encoding=encoding: encoders.encode(part, encoding, index)),
            duration,
            rate=1,
        )
        rig.until_received(events.size * (len(results) + 1))
        rig.node.destroy_publisher(publisher)
        rig.until(lambda: not rig.node.count_publishers(f"/{rig.name}/events"))
        results.append(rows(rig.poses))
    assert figures(SHORT, results[0])["rmse_deg"] < 0.15
    for result in results[1:]:
        np.testing.assert_array_equal(result, results[0])


def test_a_best_effort_driver_whose_clock_jumps_to_the_epoch(rig, tracker):
    tracker(stamps="auto")
    publisher, events = rig.publisher(EventPacket, reliable=False), events_of(SHORT)
    before = rig.node.get_clock().now().nanoseconds * 1e-9
    rig.send(
        publisher,
        events._replace(t=events.t + EPOCH * (events.t >= 500_000)),
        lambda part, index: encoders.encode(part, "libcaer_cmp", index),
        rate=1,
    )
    rig.until(lambda: rig.status.get("clock_jumps") == "1")
    rig.spin(0.5)
    stamps = rows(rig.poses)[:, 0]
    assert (np.diff(stamps) > 0).all()
    assert before - 0.1 < stamps[0] < before + 0.8 < stamps[-1] < rig.node.get_clock().now().nanoseconds * 1e-9
    assert rig.status["times_lost"] == "0"


@pytest.mark.parametrize(("keep", "rate"), [(2, 1), (1, 10)], ids=["every second packet lost", "ten times too fast"])
def test_evt3_across_its_wrap(rig, tracker, keep, rate):
    tracker(stamps="auto")
    publisher, events = rig.publisher(EventPacket), events_of(SHORT)
    events = events.part(events.t // 2000 % keep == 0)
    start = 2**24 // 4000 * 4000 - 400_000
    rig.send(
        publisher,
        events._replace(t=events.t + start),
        lambda part, index: encoders.encode(part, "evt3", index * keep),
        2000,
        rate / keep,
    )
    rig.until_received(events.size)
    assert (np.diff(rows(rig.poses)[:, 0]) > 0).all()
    assert len(rig.poses) > 20
    assert (
        rig.status.items()
        >= {"messages_lost": str(249 if keep == 2 else 0), "clock_jumps": "0", "times_lost": "0"}.items()
    )


def test_camera_info_late_unstamped_and_repeated(rig):
    rig.tracker(camera_axes="optical")
    events, info, publisher = events_of(SHORT), rig.publisher(CameraInfo, "camera_info"), rig.publisher()
    rig.send(publisher, between(events, 0, 0.3))
    rig.until(lambda: "set calibration_file, or field_of_view" in rig.status["message"])
    for begin in (0.3, 0.65):
        info.publish(camera_info())
        rig.spin(0.1)
        rig.send(publisher, between(events, begin, begin + 0.35))
    rig.until_received(events.size)
    result = figures(SHORT, rows(rig.poses))
    assert result["coverage"] > 0.98
    assert result["rmse_deg"] < 0.15


def test_bad_calibrations_are_named_and_a_good_one_mends_them(rig):
    rig.tracker()
    info, publisher = rig.publisher(CameraInfo, "camera_info"), rig.publisher()
    for message, expected in (
        (camera_info(fx=0), "K is zero"),
        (camera_info(width=160), "160x128 sensor"),
        (camera_info(fx=128), "fx = fy = width"),
    ):
        info.publish(message)
        rig.spin(0.2)
        rig.send(publisher, between(events_of(SHORT), 0, 0.1))
        rig.until(lambda expected=expected: expected in rig.log)
    rig.until(lambda: rig.poses and rig.status["level"] < 2)


def test_a_silent_topic_lists_those_that_exist(rig, tracker):
    rig.node.create_publisher(EventPacket, "/event_camera/events", 1)
    tracker()
    rig.until(lambda: f"no events on /{rig.name}/events" in rig.log)
    assert "/event_camera/events" in rig.log


def test_an_unknown_encoding_gives_one_error(rig, tracker):
    tracker()
    publisher = rig.publisher(EventPacket)
    for _ in range(20):
        publisher.publish(encoders.packet("evt4", bytes(8)))
    rig.until(lambda: rig.status["messages_malformed"] == "20")
    assert rig.log.count("libcaer_cmp") == 1


def test_malformed_messages_and_stray_events_are_counted_and_skipped(rig, tracker):
    tracker()
    publisher, events = rig.publisher(), events_of(SHORT)
    good = event_array.encode(events.part(slice(100)), 128, 128, "")
    rig.send(publisher, between(events, 0, 0.5))
    for bad in (good[:-40], good[:8], good[:28] + b"\xff" * 4 + good[32:]):
        publisher.publish(bad)
    strays = Events(
        np.array([1_500_000, 400_000, 500_000]),
        np.array([1, 1, 999], np.uint16),
        np.ones(3, np.uint16),
        np.ones(3, np.uint8),
    )
    publisher.publish(event_array.encode(strays, 128, 128, ""))
    rig.send(publisher, between(events, 0.5, 1))
    rig.until_received(events.size + 3)
    assert (
        rig.status.items()
        >= {
            "messages_malformed": "3",
            "events_out_of_order": "2",
            "events_outside_sensor": "1",
            "times_lost": "0",
        }.items()
    )
    assert figures(SHORT, rows(rig.poses))["coverage"] > 0.98


def test_a_still_noisy_flickering_camera_keeps_publishing_one_pose(rig, tracker):
    tracker()
    events = events_of(replace(SHORT, shake=0, noise_hz=3, hot_pixels=10, flicker=((0.5, 0.7),)))
    rig.send(rig.publisher(), events, rate=1)
    rig.until_received(events.size)
    assert len(rig.poses) > 50
    assert degrees_moved(rows(rig.poses)[:, 4:]) == 0


def test_freeze_map_reads_false_after_a_change_of_camera(rig):
    rig.tracker()
    info, publisher = rig.publisher(CameraInfo, "camera_info"), rig.publisher()
    info.publish(camera_info())
    rig.send(publisher, between(events_of(SHORT), 0, 0.2))
    rig.until(lambda: rig.poses and rig.set("freeze_map", True).successful)
    info.publish(camera_info(fx=140))
    request = GetParameters.Request(names=["freeze_map"])
    rig.until(lambda: not rig.call(GetParameters, "get_parameters", request).values[0].bool_value)
    assert rig.set("iterations", 4).successful


def test_without_a_lag_limit_an_interrupt_still_tracks_what_waits(rig, tmp_path):
    tracker = rig.tracker(field_of_view=60, output_dir=tmp_path / "out")
    publisher, events = rig.publisher(), events_of(SHORT)
    rig.send(publisher, events, rate=100)
    assert publisher.wait_for_all_acked(Duration(seconds=20))
    assert rig.interrupt(tracker) == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["events"] == events.size
