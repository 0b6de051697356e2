"""Runs a node's callbacks now and then, from a loop that has other work."""

import time

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

# Callbacks run for at most this long at a time, so that a busy /tf cannot hold up tracking.
_LONGEST_TURN_SECONDS = 0.005
# The executor runs at least this often, for what no request announces, such as the end of a save.
_LONGEST_PAUSE_SECONDS = 0.5
_MOST_ENTITIES = 32


class Server:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._wait_set = rclpy_implementation.WaitSet(_MOST_ENTITIES, 0, 0, 0, _MOST_ENTITIES, 0, node.context.handle)
        self._served_at = 0.0

    def serve(self) -> None:
        """Run the callbacks that are ready, without waiting for any."""
        now = time.monotonic()
        is_idle = True
        if now - self._served_at < _LONGEST_PAUSE_SECONDS and not self._is_called():
            return
        self._served_at = now
        while True:
            try:
                callback = self._executor.wait_for_ready_callbacks(timeout_sec=0)[0]
            except TimeoutException:  # the end of one round over all that was ready
                if is_idle or time.monotonic() > now + _LONGEST_TURN_SECONDS or not self._is_called():
                    return
                is_idle = True
            else:
                is_idle = False
                callback()
                if callback.exception():
                    raise callback.exception()

    def _is_called(self) -> bool:
        """Whether a request or a message waits. An idle round of the executor costs ten times as much."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        for service in self._node.services:
            wait_set.add_service(service.handle)
        for subscription in self._node.subscriptions:
            if subscription.callback_group.can_execute(subscription):
                wait_set.add_subscription(subscription.handle)
        wait_set.wait(0)
        return bool(wait_set.get_ready_entities("service") or wait_set.get_ready_entities("subscription"))
