"""Events and IMU samples through the running node, as libcaer_driver sends them."""

import json
import time
from dataclasses import replace

import encoders
import numpy as np
import pytest
from support import SHORT, events_of, figures

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
pytest.importorskip("event_camera_msgs", reason="event_camera_msgs is not installed")
from event_camera_msgs.msg import EventPacket
from rig import rows
from sensor_msgs.msg import Imu

from panotrack_ros.io.messages import imu_message

EPOCH = 1_700_000_000 * 10**6
SCENARIO = replace(SHORT, seconds=4, shake=200, dropouts=((3.0, 3.6),))


def test_a_best_effort_imu_in_the_chips_axes_bridges_a_drop_out_after_a_jump_to_the_epoch(rig, recording):
    rig.tracker(calibration_file=recording / "calib.txt", camera_axes="optical")
    publishers = rig.publisher(EventPacket, reliable=False), rig.publisher(Imu, "imu", reliable=False)
    events, samples = events_of(SCENARIO), SCENARIO.imu()
    samples = samples._replace(gyro=samples.gyro * (-1, 1, -1), acceleration=samples.acceleration * (-1, 1, -1))
    due = [(int(part.t[-1]), 0, part) for part in encoders.slices(events, 10_000)]
    due += [(int(t), 1, samples.part(slice(i, i + 1))) for i, t in enumerate(samples.t)]
    start, count = time.monotonic(), 0
    for t, topic, content in sorted(due, key=lambda entry: entry[:2]):
        rig.spin(start + t * 2e-6 - time.monotonic())
        content = content._replace(t=content.t + EPOCH * (t >= 500_000))
        count += not topic
        data = imu_message.encode(content, "imu")[0] if topic else encoders.encode(content, "libcaer_cmp", count)
        publishers[topic].publish(data)
    rig.until_received(events.size)
    found = rows(rig.poses)
    found[:, 0] %= EPOCH // 10**6
    result = figures(SCENARIO, found)
    assert result["rmse_deg"] < 0.3
    assert ((found[:, 0] > 3.05) & (found[:, 0] < 3.55)).sum() > 20
    assert rig.status["imu_used"] == "True"
    assert rig.status["clock_jumps"] == "1"
    assert np.allclose(np.array(json.loads(rig.status["imu_axes"])), np.diag([-1, 1, -1]), atol=0.05)


def test_the_trackers_own_output_is_no_input(rig, recording):
    rig.tracker(["-r", "imu:=panotrack/imu"])
    rig.collect(Imu, "panotrack/imu")
    rig.start("player", recording=recording, loop=True)
    rig.until(lambda: len(rig.poses) > 200 and "own output" in rig.log)
    assert rig.status["imu_samples"] == "0"
