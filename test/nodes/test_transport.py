"""ROS's C library is tried out before it is trusted."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
from panotrack_ros.core.numeric.records import Record
from panotrack_ros.io.live import rcl
from panotrack_ros.nodes.topics import native
from panotrack_ros.nodes.topics.transport import choose_transport


def test_this_distributions_library_passes(rig):
    assert choose_transport(rig.node).name == "rcl"


def test_a_message_that_is_laid_out_otherwise_is_noticed(rig, monkeypatch, caplog):
    fields = dict(rcl.SerialisedMessage.__annotations__)
    swapped = {name: fields[name] for name in ("buffer", "capacity", "length", "allocator", "arrival")}
    monkeypatch.setattr(native, "SerialisedMessage", type("Swapped", (Record,), {"__annotations__": swapped}))
    assert choose_transport(rig.node).name == "rclpy"
    assert "laid out differently" in caplog.text


def test_a_time_of_arrival_in_another_place_is_noticed(rig, monkeypatch):
    monkeypatch.setattr(native, "RECEIVED_WORD", 4)  # there lies the publisher's name
    assert choose_transport(rig.node).name == "rclpy"


def test_an_error_has_rcls_own_words(rig):
    transport = choose_transport(rig.node)
    code = transport._call("rcl_publish_serialized_message", 0, np.zeros(8), 0)
    assert "publisher pointer is invalid" in transport.describe(code)
