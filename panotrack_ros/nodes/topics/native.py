"""ROS's C library, which rclpy has loaded. rclpy's own calls cost more, and hold the interpreter's lock.

The library's structures are private to a distribution, so they are tried out before the pump relies on them.
"""

import ctypes
import time
from typing import Any

import numpy as np
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.subscription import Subscription
from std_msgs.msg import Header

from ...core.numeric.compiled import Array
from ...io.live.rcl import INFO_WORDS, NOTHING_TO_TAKE, OK, RECEIVED_WORD, Functions, Rcl, SerialisedMessage, bind_clock
from ...io.messages import ros_messages

# The test message stays within this process, so it comes at once unless something is wrong.
_PATIENCE_SECONDS = 2.0
_ALLOCATOR_WORDS = 5
# Structures get this much room while they are tried out, so that a larger one overwrites nothing.
_TRIAL_WORDS = 1024


class UnexpectedRclError(Exception):
    pass


class _Trial(ctypes.Structure):
    _fields_ = (("words", ctypes.c_int64 * _TRIAL_WORDS),)


class _ErrorText(ctypes.Structure):
    _fields_ = (("text", ctypes.c_char * 1024),)


class NativeTransport:
    name = "rcl"

    def __init__(self, node: Node) -> None:
        self._library = ctypes.CDLL(rclpy_implementation.__file__)  # it finds symbols in the libraries that it needs
        self._addresses = {
            name: ctypes.cast(getattr(self._library, name), ctypes.c_void_p).value
            for name in Functions.__annotations__
            if name.startswith(("rcl_", "rcutils_"))
        }
        self._wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)
        self._wait_set_address = self._wait_set.pointer
        self._library.rcutils_get_default_allocator.restype = _Trial
        self._library.rcutils_get_error_string.restype = _ErrorText
        self._allocator = np.array(self._library.rcutils_get_default_allocator().words)
        self._check_layout()
        self._check_round_trip(node)

    def bind(self, rcl: Rcl, *tables: Array) -> None:
        bind_clock(rcl.functions)
        for name, address in self._addresses.items():
            setattr(rcl.functions, name, address)
        rcl.status.wait_set = self._wait_set_address
        for table in tables:
            table["allocator"] = self._allocator[:_ALLOCATOR_WORDS].view(np.float64)

    def address(self, entity: Publisher | Subscription) -> int:
        return int(entity.handle.pointer)

    def publish(self, publisher: Publisher, data: Array) -> None:
        """rclpy holds the lock while DDS copies a message, which for a 4096x2048 image takes 5 to 20 ms."""
        message = SerialisedMessage.table(1)
        message["buffer"] = data.ctypes.data
        message["length"] = message["capacity"] = data.nbytes
        with publisher.handle:
            code = self._call("rcl_publish_serialized_message", self.address(publisher), message, 0)
        if code != OK:
            raise OSError(f"ROS failed to publish on {publisher.topic_name}: {self.describe(code)}")

    def describe(self, code: int) -> str:
        text = self._library.rcutils_get_error_string().text.decode(errors="replace")
        self._library.rcutils_reset_error()
        return f"{text} (rcl's error {code})"

    def _call(self, name: str, *arguments: Any) -> int:
        words = (each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments)
        return int(getattr(self._library, name)(*map(ctypes.c_void_p, words)))

    def _check_layout(self) -> None:
        """Let rcl fill in a serialised message, and look where it puts each field."""
        capacity = 24
        words = np.zeros(_TRIAL_WORDS, np.int64)
        if self._call("rcutils_uint8_array_init", words, capacity, self._allocator) != OK:
            raise UnexpectedRclError("it refuses its own allocator")
        expected = np.zeros(_TRIAL_WORDS, np.int64)
        message = expected[: SerialisedMessage.table(1).itemsize // 8].view(SerialisedMessage.table(1).dtype)
        message["buffer"] = words[0]
        message["capacity"] = capacity
        message["allocator"] = self._allocator[:_ALLOCATOR_WORDS].view(np.float64)
        is_alike = words[0] != 0 and np.array_equal(words, expected)
        self._call("rcutils_uint8_array_fini", words)
        if not is_alike:
            raise UnexpectedRclError("its serialised messages are laid out differently")

    def _check_round_trip(self, node: Node) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher = node.create_publisher(Header, "~/_self_check", latched)
        subscription = node.create_subscription(Header, "~/_self_check", lambda _: None, latched, raw=True)
        try:
            sent = bytes(ros_messages.header(1_000_001, "self check"))
            self.publish(publisher, np.frombuffer(sent, np.uint8))
            received, info = self._take(subscription)
        finally:
            node.destroy_subscription(subscription)
            node.destroy_publisher(publisher)
        if not received.startswith(sent):  # DDS may pad it
            raise UnexpectedRclError("a message of the node's own came back changed")
        age = time.time() - info[RECEIVED_WORD] * 1e-9
        if info[INFO_WORDS:].any() or (info[RECEIVED_WORD] and abs(age) > 2 * _PATIENCE_SECONDS):
            raise UnexpectedRclError("its information about a message is laid out differently")

    def _take(self, subscription: Subscription) -> tuple[bytes, Array]:
        message = SerialisedMessage.table(1)
        message["allocator"] = self._allocator[:_ALLOCATOR_WORDS].view(np.float64)
        info = np.zeros(_TRIAL_WORDS, np.int64)
        address = self.address(subscription)
        self._call("rcl_wait_set_clear", self._wait_set_address)
        self._call("rcl_wait_set_add_subscription", self._wait_set_address, address, 0)
        self._call("rcl_wait", self._wait_set_address, int(_PATIENCE_SECONDS * 1e9))
        code = self._call("rcl_take_serialized_message", address, message, info, 0)
        if code != OK:
            cause = "it never came" if code == NOTHING_TO_TAKE else self.describe(code)
            raise UnexpectedRclError(f"a message of the node's own could not be taken: {cause}")
        received = ctypes.string_at(int(message["buffer"][0]), int(message["length"][0]))
        self._call("rcutils_uint8_array_fini", message)
        return received, info
