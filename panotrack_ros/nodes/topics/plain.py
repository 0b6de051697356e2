"""The functions that the pump calls, made of plain rclpy. They are the fallback for ROS's C library."""

import ctypes
import time
import weakref
from collections.abc import Callable
from typing import Any

from rclpy.publisher import Publisher
from rclpy.subscription import Subscription

from ...core.numeric.compiled import Array
from ...io.live.rcl import NOTHING_TO_TAKE, OK, TIMEOUT, Rcl, bind_clock

# Between looks at an empty subscription. It is the lag that the fallback adds.
_POLL_SECONDS = 0.001
_ERROR = 1


class PlainTransport:
    name = "rclpy"

    def __init__(self) -> None:
        self._entities: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
        self._callbacks: list[Any] = []
        self._awaited = 0
        self._found: dict[int, bytes] = {}
        """For a subscription: the message that `_wait` has found, until it is taken."""
        self._buffers: dict[int, bytes] = {}
        """For a slot of the pump's tables: the bytes that it points to."""
        self._fault = ""

    def bind(self, rcl: Rcl, *tables: Array) -> None:
        functions = rcl.functions
        bind_clock(functions)
        functions.rcl_wait_set_clear = self._callable_from_c(lambda _: OK, 1)
        functions.rcl_wait_set_add_subscription = self._callable_from_c(self._await, 3)
        functions.rcl_wait = self._callable_from_c(self._wait, 2)
        functions.rcl_take_serialized_message = self._callable_from_c(self._take, 4)
        functions.rcl_publish_serialized_message = self._callable_from_c(self._publish, 3)
        functions.rcutils_uint8_array_fini = self._callable_from_c(self._free, 1)

    def address(self, entity: Publisher | Subscription) -> int:
        self._entities[id(entity)] = entity
        return id(entity)

    def publish(self, publisher: Publisher, data: Array) -> None:
        publisher.publish(data.tobytes())

    def describe(self, code: int) -> str:
        return self._fault

    def _callable_from_c(self, function: Callable[..., int], argument_count: int) -> int:
        def guarded(*arguments: int) -> int:
            try:
                return function(*arguments)
            except Exception as error:  # it cannot pass through compiled code
                self._fault = str(error)
                return _ERROR

        callback = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * argument_count)(guarded)
        self._callbacks.append(callback)
        return ctypes.cast(callback, ctypes.c_void_p).value or 0

    def _await(self, _wait_set: int, subscription: int, _index: int) -> int:
        self._awaited = subscription
        return OK

    def _wait(self, _wait_set: int, nanoseconds: int) -> int:
        deadline = time.monotonic() + nanoseconds * 1e-9
        while not self._has_message(self._awaited):
            if time.monotonic() >= deadline:
                return TIMEOUT
            time.sleep(_POLL_SECONDS)
        return OK

    def _has_message(self, address: int) -> bool:
        if address not in self._found:
            subscription = self._entities[address]
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, True)
            if taken:
                self._found[address] = taken[0]
        return address in self._found

    def _take(self, subscription: int, slot: int, _info: int, _allocation: int) -> int:
        if not self._has_message(subscription):
            return NOTHING_TO_TAKE
        data = self._found.pop(subscription)
        self._buffers[slot] = data
        pointer_and_length = (ctypes.c_int64 * 2).from_address(slot)
        pointer_and_length[0] = ctypes.cast(ctypes.c_char_p(data), ctypes.c_void_p).value or 0
        pointer_and_length[1] = len(data)
        return OK

    def _publish(self, publisher: int, slot: int, _allocation: int) -> int:
        pointer, length = (ctypes.c_int64 * 2).from_address(slot)
        self._entities[publisher].publish(ctypes.string_at(pointer, length))
        return OK

    def _free(self, slot: int) -> int:
        self._buffers.pop(slot, None)
        return OK
