"""Makes publishers whose QoS the parameters `qos_overrides` can change."""

from typing import Any

from rclpy.exceptions import InvalidParameterTypeException
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSPolicyKind, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions

from ...errors import InputError

_POLICIES = QoSPolicyKind.DEPTH, QoSPolicyKind.DURABILITY, QoSPolicyKind.HISTORY, QoSPolicyKind.RELIABILITY


def publisher(node: Node, kind: Any, topic: str, qos: QoSProfile | int) -> Publisher:
    try:
        return node.create_publisher(kind, topic, qos, qos_overriding_options=QoSOverridingOptions(_POLICIES))
    except (InvalidParameterTypeException, RuntimeError, ValueError) as error:
        raise InputError(
            f"the qos_overrides of {node.resolve_topic_name(topic)} cannot be used ({error}); "
            "give a whole number for depth, and names such as best_effort for the others"
        ) from None
