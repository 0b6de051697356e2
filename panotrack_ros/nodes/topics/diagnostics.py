"""Publishes /diagnostics."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from .publishers import publisher

_PERIOD_SECONDS = 0.5


class Diagnostics:
    def __init__(self, node: Node, event_topic: str) -> None:
        self._node = node
        self._hardware_id = f"event camera on {event_topic}"
        self._publisher = publisher(node, DiagnosticArray, "/diagnostics", 10)
        self._sent = time.monotonic()
        self._state = ""
        self._totals = 0, 0

    def is_due(self, state: str) -> bool:
        return state != self._state or time.monotonic() - self._sent >= _PERIOD_SECONDS

    def publish(
        self,
        state: str,
        error: str,
        warning: str,
        totals: tuple[int, int],
        lags: Sequence[float],
        values: Mapping[str, Any],
    ) -> None:
        """`totals` are the events and the poses so far, and `lags` are in seconds."""
        now = time.monotonic()
        event_rate, pose_rate = (
            round((total - before) / (now - self._sent)) for total, before in zip(totals, self._totals, strict=True)
        )
        ordered = sorted(lags) or [0.0]
        values = {
            **values,
            "state": state,
            "event_rate": event_rate,
            "pose_rate": pose_rate,
            "lag_ms": round(ordered[len(ordered) // 2] * 1000, 2),
            "max_lag_ms": round(ordered[-1] * 1000, 2),
        }
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if error else DiagnosticStatus.WARN if warning else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name(),
            message=error or warning or state,
            hardware_id=self._hardware_id,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        self._sent = now
        self._state = state
        self._totals = totals
