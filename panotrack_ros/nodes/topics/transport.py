"""Chooses how the pump's messages reach DDS: through ROS's C library if that is as expected, or else through rclpy."""

import os
from typing import Protocol

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription

from ...core.numeric.compiled import Array
from ...errors import log
from ...io.live.rcl import Rcl
from .native import NativeTransport, UnexpectedRclError
from .plain import PlainTransport


class Transport(Protocol):
    name: str

    def bind(self, rcl: Rcl, *tables: Array) -> None:
        """Fill in the functions that the pump calls, and prepare its tables of serialised messages."""

    def address(self, entity: Publisher | Subscription) -> int:
        """What those functions know it by."""

    def publish(self, publisher: Publisher, data: Array) -> None:
        """Publish a serialised message."""

    def describe(self, code: int) -> str:
        """The cause of the error with which a function has just returned, on this thread."""


def choose_transport(node: Node) -> Transport:
    if os.environ.get("PANOTRACK_PLAIN_RCLPY", "0") not in ("", "0"):
        reason = "PANOTRACK_PLAIN_RCLPY is set"
    else:
        try:
            return NativeTransport(node)
        except (UnexpectedRclError, OSError, AttributeError, TypeError) as error:
            reason = f"ROS's C library is not as expected ({error})"
    log.warning("%s, so messages go through plain rclpy, which costs more time and adds up to 1 ms of lag", reason)
    return PlainTransport()
