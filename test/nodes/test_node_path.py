"""A subscriber gets what the library gives, at the right stamps."""

from dataclasses import replace

import encoders
import numpy as np
import pytest
from support import SHORT, SMALL, between, events_of, feed

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
pytest.importorskip("event_camera_msgs", reason="event_camera_msgs is not installed")
from event_camera_msgs.msg import EventPacket
from rig import rows
from rosgraph_msgs.msg import Clock

from panotrack_ros import Tracker
from panotrack_ros.io.messages import ros_messages
from panotrack_ros.io.messages.wire import cdr_stamp

EPOCH = 1_700_000_000 * 10**6
# Rest, a start whose poses are held back, a loss, rest again, and an end in motion.
JOURNEY = replace(SHORT, seconds=3.2, noise_hz=1, pauses=((0, 0.6), (2.2, 2.7)), dropouts=((1.5, 1.8),))


@pytest.fixture
def tracker(rig, recording):
    return lambda **given: rig.tracker(calibration_file=recording / "calib.txt", camera_axes="optical", **given)


@pytest.mark.parametrize(("end", "duration"), [(3.2, 1000), (3.2, 30_000), (0.85, 4000)])
def test_the_subscriber_gets_the_librarys_poses(rig, tracker, end, duration):
    process = tracker(use_sim_time=True)  # without /clock, no pose is repeated for a silent sensor
    events = between(events_of(JOURNEY), 0, end)
    events = events._replace(t=events.t + EPOCH)
    library = Tracker(SMALL)
    expected = feed(library, events) + library.finish()
    rig.send(rig.publisher(), events, duration=duration)
    rig.until_received(events.size)
    assert rig.interrupt(process) == 0
    rig.until(lambda: len(rig.poses) >= len(expected))
    stamps = [pose.header.stamp.sec * 10**6 + pose.header.stamp.nanosec // 1000 for pose in rig.poses]
    assert stamps == [pose.t for pose in expected]
    # This process compiles with bounds checks, which rounds otherwise.
    np.testing.assert_allclose(rows(rig.poses)[:, 4:], [pose.quaternion for pose in expected], atol=1e-5)


def test_a_replayed_sensor_clock_gets_its_headers_time_and_a_pause_is_no_error(rig, tracker):
    tracker(use_sim_time=True, stamps="auto")
    clock, events = rig.publisher(Clock, "/clock"), events_of(SHORT)

    def packet(part, index):
        if index % 8 == 0:
            clock.publish(ros_messages.clock(EPOCH + int(part.t[0])))
        data = encoders.encode(part, "evt3", index)
        return data[:4] + cdr_stamp(EPOCH + int(part.t[0])) + data[12:]

    rig.send(rig.publisher(EventPacket), events, packet, 4000)
    rig.until_received(events.size)
    rig.spin(5.6)
    assert (rig.status["level"], rig.status["state"]) == (0, "tracking")
    stamps = {pose.header.stamp.sec * 10**6 + pose.header.stamp.nanosec // 1000 for pose in rig.poses}
    assert stamps == {EPOCH + pose.t for pose in feed(Tracker(SMALL), events)}
