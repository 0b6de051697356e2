import struct

import encoders
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same_events

from panotrack_ros.errors import InputError
from panotrack_ros.io.events import Events
from panotrack_ros.io.messages import event_array
from panotrack_ros.io.messages.decoder import ARRAY, ENCODINGS, EVENT_TYPES, PACKET, Decoder

encodings = st.sampled_from(list(ENCODINGS))


def made(rows, start=0):
    step, x, y, p = np.array(rows, np.int64).reshape(-1, 4).T
    return Events(start + np.cumsum(step), x.astype(np.uint16), y.astype(np.uint16), p.astype(np.uint8))


rows = st.lists(
    st.tuples(st.integers(0, 9000), st.integers(0, 2047), st.integers(0, 2047), st.integers(0, 1)), max_size=30
)
batches = st.builds(made, rows, st.sampled_from([0, 2**24 - 5000, 2**31 - 5000, 1_700_000_000 * 10**6]))


@given(batches, st.text(max_size=9).filter(lambda text: "\0" not in text), st.integers(0, 3))
def test_event_arrays_round_trip(events, frame, garbage):
    message = Decoder(ARRAY).decode(event_array.encode(events, 346, 260, frame) + b"\xff" * garbage)
    assert message[1:4] == (346, 260, frame)
    assert_same_events(message.events, events)
    assert_same_events(Decoder(ARRAY, ros1=True).decode(encoders.ros1_array(events)).events, events)


@given(batches, encodings)
def test_event_packets_round_trip(events, encoding):
    if events.size and (bits := {"evt3": 24, "evt2": 34, "evt21": 34}.get(encoding)):  # all that their clocks hold
        events = events._replace(t=events.t - (events.t[0] >> bits << bits))
    assert_same_events(Decoder(PACKET).decode(encoders.encode(events, encoding)).events, events)


@given(batches, encodings, st.integers(0, 10**6))
def test_a_truncated_message_is_refused(events, encoding, cut):
    for kind, data in (
        (EVENT_TYPES[0], event_array.encode(events, 128, 128, "")),
        (EVENT_TYPES[1], encoders.encode(events, encoding)),
    ):
        with pytest.raises(InputError):
            Decoder(kind).decode(data[: cut % len(data)])


@given(st.lists(st.binary(max_size=400), max_size=3), encodings)
def test_random_payloads_stay_in_bounds(payloads, encoding):
    decoder = Decoder(PACKET)
    for data in payloads:
        data = b"\x01\x80\x01\x60" * 2 + data[: len(data) // 8 * 8]
        events = decoder.decode(encoders.packet(encoding, data)).events
        assert events.size <= 6 * len(data)
        assert (events.p <= 1).all()


@given(batches, encodings, st.lists(st.tuples(st.integers(0, 80), st.integers(0, 255)), max_size=4), st.booleans())
def test_damaged_headers_are_refused_or_decoded(events, encoding, damage, ros1):
    for kind, data in (
        (EVENT_TYPES[0], event_array.encode(events, 128, 128, "")),
        (EVENT_TYPES[1], encoders.encode(events, encoding)),
    ):
        data = bytearray(data)
        for position, byte in damage:
            data[position % len(data)] = byte
        try:
            assert Decoder(kind, ros1).decode(bytes(data)).events.size <= 6 * len(data)
        except InputError as error:
            assert ";" in str(error)


def test_vector_words():
    evt3 = struct.pack("<8H", 0x8001, 0x6002, 0x0007, 0x3800 | 100, 0x4801, 0x9999, 0x5081, 0xE123)
    assert_same_events(
        Decoder(PACKET).decode(encoders.packet("evt3", evt3)).events,
        made([(0, x, 7, 1) for x in (100, 111, 112, 119)], 4098),
    )
    caer = struct.pack("<6H", 0x0001, 0x1002, 0x2807, 0x4000 | 100, 0x5081, 0x5001)
    assert_same_events(
        Decoder(PACKET).decode(encoders.packet("libcaer_cmp", caer, 5000)).events,
        made([(0, 7, y, 0) for y in (100, 107, 108)], 4103),
    )


def test_evt3_waits_for_a_time_and_takes_a_small_fall_for_no_wrap():
    words = struct.pack("<10H", 0x0001, 0x2001, 0x6005, 0x2002, 0x8010, 0x6001, 0x2003, 0x800F, 0x6001, 0x2004)
    events = Decoder(PACKET).decode(encoders.packet("evt3", words)).events
    assert (list(events.x), list(events.t)) == ([3, 4], [0x10001, 0xF001])


def test_evt3_counts_loss_and_still_finds_its_wrap():
    events, decoder = made([(100, 1, 1, 1)] * 2000, 2**24 - 100_000), Decoder(PACKET)
    parts = encoders.slices(events, 5000)
    found = Events.joined(
        decoder.decode(encoders.encode(part, "evt3", index)).events
        for index, part in enumerate(parts)
        if index % 2 == 0
    )
    assert_same_events(found, Events.joined(parts[::2]))
    assert decoder.lost == len(parts[::2]) - 1


def test_an_unknown_encoding_lists_the_known():
    with pytest.raises(InputError, match=r"evt4.*evt2, evt21, evt3, libcaer, libcaer_cmp, mono"):
        Decoder(PACKET).decode(encoders.packet("evt4", bytes(8)))


@pytest.mark.parametrize(
    ("fields", "cause"), [((128, 128, 2**32 - 1), "limit"), ((128, 128, 10**6), "claims"), ((10**6, 128, 0), "4096")]
)
def test_sizes_past_the_limits_are_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        Decoder(ARRAY).decode(event_array.encode(made([]), 128, 128, "")[:-12] + struct.pack("<3I", *fields))


@given(batches, st.sampled_from(["", "a", "ab", "abc", "abcd"]))
def test_event_arrays_agree_with_rclpy(ros, events, frame):
    from dvs_msgs.msg import EventArray
    from rclpy.serialization import deserialize_message, serialize_message

    message = deserialize_message(event_array.encode(events, 346, 260, frame), EventArray)
    found = [
        (event.ts.sec * 10**6 + event.ts.nanosec // 1000, event.x, event.y, event.polarity) for event in message.events
    ]
    assert found == list(zip(*events, strict=True))
    assert_same_events(Decoder(ARRAY).decode(serialize_message(message)).events, events)


@pytest.mark.parametrize("frame", ["", "a", "ab", "abc", "abcd", "abcdefg"])
def test_our_standard_messages_agree_with_rclpy(ros, frame):
    from geometry_msgs.msg import PoseStamped, TwistStamped
    from rclpy.serialization import deserialize_message as read
    from sensor_msgs.msg import CameraInfo, Image, Imu
    from support import SMALL
    from tf2_msgs.msg import TFMessage

    from panotrack_ros.io.messages import ros_messages as ours

    pose = read(ours.pose_stamped(1_000_002, frame, (1, 2, 3, 4)), PoseStamped)
    assert (pose.header.stamp.sec, pose.header.stamp.nanosec, pose.header.frame_id, pose.pose.orientation.w) == (
        1,
        2000,
        frame,
        4,
    )
    assert read(ours.twist_stamped(1, frame, (1, 2, 3)), TwistStamped).twist.angular.z == 3
    (transform,) = read(ours.tf_message(1, "world", frame, (1, 2, 3, 4)), TFMessage).transforms
    assert (transform.child_frame_id, transform.transform.rotation.x) == (frame, 1)
    imu = read(ours.imu(1, frame, (1, 2, 3, 4), np.arange(9.0).reshape(3, 3), (6, 7, 8), np.eye(3)), Imu)
    assert (imu.orientation_covariance[5], imu.angular_velocity.x, imu.linear_acceleration_covariance[0]) == (5, 6, -1)
    for shape, encoding in (((3, 5), "mono8"), ((3, 5, 3), "rgb8")):
        pixels = np.arange(np.prod(shape), dtype=np.uint8).reshape(shape)
        image = read(ours.image(1, frame, pixels), Image)
        assert (image.width, image.step, image.encoding, bytes(image.data)) == (
            5,
            pixels[0].size,
            encoding,
            pixels.tobytes(),
        )
    info = read(ours.camera_info(1, frame, SMALL), CameraInfo)
    assert (info.width, info.k[2], info.d[0], info.p[10]) == (128, SMALL.cx, -0.15, 1)
