"""What users ask of a running node: the services ~/reset and ~/save, and RViz's "2D Pose Estimate"."""

from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ..errors import InputError, describe, log
from ..io.messages.transform_tree import frame_name
from .session import Session


class Services:
    def __init__(self, node: Node, session: Session, fixed_frame: str, counts: Callable[[], dict[str, Any]]) -> None:
        self._node = node
        self._session = session
        self._counts = counts
        node.create_service(Trigger, "~/reset", self._on_reset)
        node.create_service(Trigger, "~/save", self._on_save, callback_group=MutuallyExclusiveCallbackGroup())
        self._fixed_frame = fixed_frame
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        given = message.pose.pose.orientation
        quaternion = np.array([given.x, given.y, given.z, given.w])
        frame = frame_name(message.header.frame_id)
        try:
            if frame not in ("", self._fixed_frame):  # it is meant for another node, such as AMCL
                raise InputError(f"it is in the frame {frame}; set RViz's fixed frame to {self._fixed_frame}")
            if not 0 < np.linalg.norm(quaternion) < np.inf:
                raise InputError("its orientation is no rotation; send a unit quaternion")
            self._session.turn_heading(quaternion)
            log.info("initialpose has turned the fixed frame, which is now a new one")
        except InputError as error:
            log.warning("initialpose is ignored, since %s", error)

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            response.message = self._session.reset()
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    async def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Write on another thread, and answer when it is done; events are tracked meanwhile."""
        try:
            job = self._session.save(self._counts())
            done = Future(executor=self._node.executor)
            job.add_done_callback(lambda _: done.set_result(True))
            await done
            response.message = job.result()
            response.success = True
        except (InputError, OSError, MemoryError) as error:
            response.message = describe(error)
        return response
