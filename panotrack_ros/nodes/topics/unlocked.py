"""Publishes a large message without the interpreter's lock.

rclpy holds it while DDS copies the message, which for a 4096x2048 image stalls tracking for 5 to 20 ms.
"""

import ctypes

from rclpy.publisher import Publisher

from ...core.compiled import Array


class _Serialised(ctypes.Structure):
    """rcl_serialized_message_t. Publishing only reads it, so it needs no allocator."""

    _fields_ = (
        ("buffer", ctypes.c_void_p),
        ("length", ctypes.c_size_t),
        ("capacity", ctypes.c_size_t),
        ("allocator", ctypes.c_void_p * 5),
    )


def publish_unlocked(publisher: Publisher, data: Array) -> None:
    try:
        publish = ctypes.CDLL("librcl.so").rcl_publish_serialized_message  # the library that rclpy has loaded
    except OSError:
        publish = None
    message = _Serialised(data.ctypes.data, data.nbytes, data.nbytes)
    with publisher.handle:
        if not publish or publish(ctypes.c_void_p(publisher.handle.pointer), ctypes.byref(message), None):
            publisher.publish(data.tobytes())
