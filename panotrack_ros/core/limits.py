"""Sizes past which input is refused before anything is allocated."""

from ..errors import InputError

# Sizes outside these come from a damaged file or a wrong option, and would exhaust the memory.
MIN_SENSOR_SIDE = 16
MAX_SENSOR_SIDE = 4096
MAX_PANORAMA_WIDTH = 16384
MAX_MESSAGE_EVENTS = 20_000_000
# Times stay below this many microseconds, so that the difference of two still fits 64 bits.
MAX_TIME = 2**61


def check_sensor_size(width: int, height: int) -> None:
    if not (MIN_SENSOR_SIDE <= width <= MAX_SENSOR_SIDE and MIN_SENSOR_SIDE <= height <= MAX_SENSOR_SIDE):
        raise InputError(
            f"a sensor of {width}x{height} pixels is not supported: each side must be "
            f"{MIN_SENSOR_SIDE} to {MAX_SENSOR_SIDE}; check the size that the source states"
        )


def check_event_count(count: int) -> None:
    if count > MAX_MESSAGE_EVENTS:
        raise InputError(
            f"{count} events in one message exceed the limit of {MAX_MESSAGE_EVENTS}; send shorter messages"
        )
