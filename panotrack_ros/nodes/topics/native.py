"""ROS's C library, which rclpy has loaded. rclpy's own calls cost more, and hold the interpreter's lock."""

import ctypes
import functools
from typing import Any

import numpy as np
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.publisher import Publisher

from ...core.numeric.compiled import Array
from ...errors import BrokenInstallError
from ...io.live.rcl import Functions, Letter


class _Allocator(ctypes.Structure):
    _fields_ = (("pointers", ctypes.c_void_p * 5),)


@functools.cache
def _function(name: str) -> Any:
    try:
        return getattr(ctypes.CDLL(rclpy_implementation.__file__), name)  # this looks in the libraries that it needs
    except (OSError, AttributeError) as error:
        raise BrokenInstallError(f"ROS's C library cannot be called ({error}); use ROS 2 on Linux") from None


def bind(functions: Functions, *letters: Array) -> None:
    """Fill in the addresses, and give tables of letters ROS's allocator."""
    for name in Functions.__annotations__:
        setattr(functions, name, ctypes.cast(_function(name), ctypes.c_void_p).value)
    default = _function("rcutils_get_default_allocator")
    default.restype = _Allocator
    for table in letters:
        table["allocator"] = np.frombuffer(bytes(default()))


def check(code: int) -> None:
    if code:
        raise OSError(f"ROS failed to carry a message, with rcl's error {code}; check the middleware's log")


def publish_unlocked(publisher: Publisher, data: Array) -> None:
    """rclpy holds the lock while DDS copies a message, which for a 4096x2048 image takes 5 to 20 ms."""
    letters, publish = Letter.table(1), _function("rcl_publish_serialized_message")
    letters["buffer"], letters["length"], letters["capacity"] = data.ctypes.data, data.nbytes, data.nbytes
    with publisher.handle:
        check(publish(ctypes.c_void_p(publisher.handle.pointer), ctypes.c_void_p(letters.ctypes.data), None))
