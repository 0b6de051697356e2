"""Serves ~/reset and ~/save."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ..errors import InputError, describe, log
from .session import Session


class Services:
    def __init__(self, node: Node, session: Session, counts: Callable[[], dict[str, Any]]) -> None:
        self._node, self._session, self._counts = node, session, counts
        self._writer = ThreadPoolExecutor(1)
        node.create_service(Trigger, "~/reset", self._on_reset)
        node.create_service(Trigger, "~/save", self._on_save, callback_group=MutuallyExclusiveCallbackGroup())

    def close(self) -> None:
        """Let a save that is under way finish, then save for the last time."""
        self._writer.shutdown()
        if self._session.can_save:
            log.info("%s", self._session.saver(self._counts(), is_asked_for=False)())

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            response.success, response.message = True, self._session.reset()
        except InputError as error:
            response.message = str(error)
        return response

    async def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Write on another thread, and answer when it is done; events are tracked meanwhile."""
        try:
            job = self._writer.submit(self._session.saver(self._counts()))
            done = Future(executor=self._node.executor)
            job.add_done_callback(lambda _: done.set_result(True))
            await done
            response.success, response.message = True, job.result()
        except (InputError, OSError, MemoryError) as error:
            response.message = describe(error)
        return response
