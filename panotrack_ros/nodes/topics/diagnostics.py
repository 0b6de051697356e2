"""Publishes /diagnostics, and logs each kind of problem without flooding."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ...errors import log

_PERIOD = 0.5  # seconds
_REPEAT = 30.0  # seconds before the same problem is logged again


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._logged: dict[str, float] = {}
        self._sent, self._state, self._totals = time.monotonic(), "", (0, 0)
        self.lags: deque[float] = deque(maxlen=10_000)
        """Seconds from each message's arrival until its poses were out."""

    def complain(self, kind: str, text: str, error: bool = True) -> str:
        """Log `text` unless its kind was logged lately, and return it."""
        if time.monotonic() - self._logged.get(kind, -_REPEAT) >= _REPEAT:
            self._logged[kind] = time.monotonic()
            (log.error if error else log.warning)("%s", text)
        return text

    def is_due(self, state: str) -> bool:
        return state != self._state or time.monotonic() - self._sent >= _PERIOD

    def publish(self, state: str, error: str, warning: str, totals: tuple[int, int], values: Mapping[str, Any]) -> None:
        """`totals` are the events and the poses so far."""
        now = time.monotonic()
        event_rate, pose_rate = (
            round((total - before) / (now - self._sent)) for total, before in zip(totals, self._totals, strict=True)
        )
        lags = np.array(self.lags or [0.0]) * 1000
        values = {
            **values, "state": state, "event_rate": event_rate, "pose_rate": pose_rate,
            "lag_ms": round(float(np.sort(lags)[len(lags) // 2]), 2), "max_lag_ms": round(float(lags.max()), 2),
        }  # fmt: skip
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if error else DiagnosticStatus.WARN if warning else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name(),
            message=error or warning or state,
            hardware_id="event camera",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        self._sent, self._state, self._totals = now, state, totals
        self.lags.clear()
