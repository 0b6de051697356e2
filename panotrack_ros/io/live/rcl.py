"""The few functions of ROS's C library and of the system's that the pump calls."""

import ctypes
import time
from typing import Annotated, NamedTuple

import numpy as np

from ...core.numeric.compiled import Array, helper, i64, inline, stage
from ...core.numeric.records import Record
from .foreign import bytes_at, call_c

# These are rcl's return codes.
OK = 0
TIMEOUT = 2
NOTHING_TO_TAKE = 401
RECEIVED_WORD = 1
"""The word of rmw_message_info_t that holds the time of arrival."""
INFO_WORDS = 64
"""The room that rmw_message_info_t gets."""
_WALL = time.CLOCK_REALTIME
_STEADY = time.CLOCK_MONOTONIC


class Functions(Record):
    """Their addresses."""

    rcl_wait_set_clear: int
    rcl_wait_set_add_subscription: int
    rcl_wait: int
    rcl_take_serialized_message: int
    rcl_publish_serialized_message: int
    rcutils_uint8_array_fini: int
    clock_gettime: int
    nanosleep: int


class Status(Record):
    wait_set: int
    fault: int
    """The last error code."""


class SerialisedMessage(Record):
    """An rcl_serialized_message_t, and when it came."""

    buffer: int
    length: int
    capacity: int
    allocator: Annotated[Array, (5,)]
    arrival: float
    """By the wall clock: when DDS received it or, where that is not told, when it was taken from there."""


class Rcl(NamedTuple):
    functions: Functions
    status: Status
    scratch: Array
    """For the structures that a call fills or reads."""

    @staticmethod
    def unbound() -> "Rcl":
        return Rcl(Functions(), Status(), np.zeros(INFO_WORDS, np.int64))


def bind_clock(functions: Functions) -> None:
    system = ctypes.CDLL(None)
    functions.clock_gettime = ctypes.cast(system.clock_gettime, ctypes.c_void_p).value or 0
    functions.nanosleep = ctypes.cast(system.nanosleep, ctypes.c_void_p).value or 0


@helper
def _seconds(rcl: Rcl, clock: int) -> float:
    call_c(rcl.functions.clock_gettime, (clock, rcl.scratch.ctypes.data))
    return float(rcl.scratch[0] + rcl.scratch[1] * 1e-9)


@stage
def wall_time(rcl: Rcl) -> float:
    return _seconds(rcl, _WALL)


@stage
def steady_time(rcl: Rcl) -> float:
    return _seconds(rcl, _STEADY)


@stage
def sleep(rcl: Rcl, seconds: float) -> None:
    rcl.scratch[0] = 0
    rcl.scratch[1] = min(int(seconds * 1e9), 999_999_999)
    call_c(rcl.functions.nanosleep, (rcl.scratch.ctypes.data, 0))


@stage
def wait(rcl: Rcl, subscription: int, seconds: float) -> None:
    """Return once a message waits, or after `seconds`."""
    functions = rcl.functions
    wait_set = rcl.status.wait_set
    call_c(functions.rcl_wait_set_clear, (wait_set,))
    call_c(functions.rcl_wait_set_add_subscription, (wait_set, subscription, 0))
    _note(rcl, call_c(functions.rcl_wait, (wait_set, max(int(seconds * 1e9), 0))), TIMEOUT)


@stage
def take(rcl: Rcl, subscription: int, slots: Array, index: int) -> bool:
    """Move the oldest message that waits in DDS into a slot, whose buffer grows to fit."""
    rcl.scratch[RECEIVED_WORD] = 0
    arguments = subscription, _address(slots, index), rcl.scratch.ctypes.data, 0
    if not _note(rcl, call_c(rcl.functions.rcl_take_serialized_message, arguments), NOTHING_TO_TAKE):
        return False
    received = rcl.scratch[RECEIVED_WORD] * 1e-9
    now = wall_time(rcl)
    slots[index].arrival = min(received, now) if received > 0 else now
    return True


@stage
def free(rcl: Rcl, slots: Array, index: int) -> None:
    call_c(rcl.functions.rcutils_uint8_array_fini, (_address(slots, index),))


@inline
def contents(slot: SerialisedMessage) -> Array:
    return bytes_at(slot.buffer, slot.length)


@stage
def publish(rcl: Rcl, publisher: int, data: Array) -> None:
    message = rcl.scratch  # publishing only reads it, so it needs no allocator
    message[0] = data.ctypes.data
    message[1] = len(data)
    message[2] = len(data)
    _note(rcl, call_c(rcl.functions.rcl_publish_serialized_message, (publisher, message.ctypes.data, 0)), OK)


@helper
def _address(slots: Array, index: int) -> int:
    return i64(slots.ctypes.data) + index * slots.itemsize


@helper
def _note(rcl: Rcl, code: int, harmless: int) -> bool:
    if code != OK and code != harmless:
        rcl.status.fault = code
    return code == OK
