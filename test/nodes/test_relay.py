"""The pump in this process, where its kernels check their bounds, over real DDS."""

import time
from unittest.mock import patch

import numpy as np
import pytest
from encoders import encode, slices
from support import SHORT, between, events_of

from panotrack_ros import Settings
from panotrack_ros.core.run import Run
from panotrack_ros.io.live.pump import PumpState, pump
from panotrack_ros.io.messages import event_array
from panotrack_ros.io.messages.decoder import ARRAY, EVENT_TYPES, PACKET
from panotrack_ros.io.parameters import NodeSettings

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")


@pytest.mark.parametrize(("encoding", "way"), [(None, "rcl"), ("evt3", "rcl"), ("evt3", "rclpy")])
def test_the_pump_gives_the_librarys_poses_and_seldom_returns(rig, recording, monkeypatch, encoding, way):
    from dvs_msgs.msg import EventArray
    from event_camera_msgs.msg import EventPacket
    from geometry_msgs.msg import PoseStamped

    from panotrack_ros.nodes import relay as relays
    from panotrack_ros.nodes.health import Health
    from panotrack_ros.nodes.session import Session
    from panotrack_ros.nodes.topics.frames import Frames
    from panotrack_ros.nodes.topics.pose_topics import PoseTopics
    from panotrack_ros.nodes.topics.subscription import MatchingSubscription
    from panotrack_ros.nodes.topics.transport import choose_transport

    settings = NodeSettings(
        calibration_file=str(recording / "calib.txt"), max_lag=0, stamps="event", camera_axes="optical"
    )
    pump_state, session, frames = PumpState.empty(), Session(Settings(), settings, "events"), Frames(rig.node, settings)
    monkeypatch.setenv("PANOTRACK_PLAIN_RCLPY", str(int(way == "rclpy")))
    transport = choose_transport(rig.node)
    assert transport.name == way
    topics = PoseTopics(rig.node, frames, transport)
    relay = relays.Relay(
        rig.node, pump_state, session, frames, topics, Health(session, pump_state.load, time.time()), transport
    )
    poses, publisher = (
        rig.collect(PoseStamped, "~/pose"),
        rig.node.create_publisher(EventPacket if encoding else EventArray, "events", 1000),
    )
    subscription = MatchingSubscription(rig.node, "events", EVENT_TYPES, 1000)
    rig.until(lambda: subscription.match() or subscription.address(transport))
    rig.until(publisher.get_subscription_count)
    relay.begin_stream(PACKET if encoding else ARRAY)
    pump_state.inbox.ring.subscription = subscription.address(transport)

    events = between(events_of(SHORT), 0, 0.9)
    parts = slices(events, 1000)
    for number, part in enumerate(parts):
        publisher.publish(encode(part, encoding, number) if encoding else event_array.encode(part, 128, 128, ""))
    with patch.object(relays, "pump", side_effect=pump) as calls:
        rig.until(lambda: relay.drain() or pump_state.report.messages == len(parts))
    expected = Run(session.run.pipeline.given.camera).process(*events)
    rig.until(lambda: poses and round(poses[-1].header.stamp.nanosec / 1000) == expected[-1].t)

    assert calls.call_count < len(parts) / 4
    assert topics.outbox.output.count == sum(pose.t > 0 for pose in expected)
    last = poses[-1].pose.orientation
    np.testing.assert_allclose([last.x, last.y, last.z, last.w], expected[-1].quaternion, atol=1e-9)
