"""A subscription that takes its type and its QoS from whoever publishes."""

import importlib
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ...errors import InputError
from ...io.messages.decoder import EVENT_TYPES, usual_type


class NeverExecuted(ReentrantCallbackGroup):
    """Hides a subscription from the executor, whose turn for each message would cost more than tracking it."""

    def can_execute(self, entity: Any) -> bool:
        return False


class MatchingSubscription:
    """Reliable where all publishers are, as best effort loses large messages; else best effort, which hears all."""

    def __init__(self, node: Node, topic: str, types: tuple[str, ...], depth: int, raw: bool = True) -> None:
        self._node = node
        self._name = topic
        self._types = types
        self._depth = depth
        self._raw = raw
        self._subscription: Any = None
        self._choice: tuple[str, bool, bool] | None = None
        self._publishers: set[bytes] = set()
        self.handle: Any = None
        """The subscription's, until the next `match`."""
        self.topic = node.resolve_topic_name(topic)

    @property
    def message_type(self) -> str:
        return self._choice[0] if self._choice else ""

    @property
    def has_publisher(self) -> bool:
        return bool(self._publishers)

    def match(self) -> bool:
        """Look at the publishers and subscribe to fit. Returns whether they are all new."""
        is_published = self._node.count_publishers(self.topic)  # far cheaper than the list
        found = self._node.get_publishers_info_by_topic(self.topic) if is_published else []
        usable = [publisher for publisher in found if usual_type(publisher.topic_type) in self._types]
        before = self._publishers
        self._publishers = {bytes(publisher.endpoint_gid) for publisher in usable}
        if found and not usable:
            raise InputError(
                f"{self.topic} carries {found[0].topic_type}; remap it to a topic of {', '.join(self._types)}"
            )
        if not usable:
            return False
        # A killed driver stays in the graph for a while, so a newcomer's type wins.
        kind = next((p.topic_type for p in usable if bytes(p.endpoint_gid) not in before), "")
        kind = kind or next((p.topic_type for p in usable if p.topic_type == self.message_type), usable[0].topic_type)
        profiles = [publisher.qos_profile for publisher in usable if publisher.topic_type == kind]
        reliable = all(profile.reliability == ReliabilityPolicy.RELIABLE for profile in profiles)
        latched = not self._raw and all(profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for profile in profiles)
        changed = kind != self.message_type
        if (kind, reliable, latched) != self._choice:
            self._subscribe(kind, reliable, latched)
        return changed or not before & self._publishers

    def take(self) -> tuple[Any, dict[str, Any]] | None:
        """The oldest message that waits, and what DDS knows of it."""
        return self.handle and self.handle.take_message(self._subscription.msg_type, self._raw)

    def _subscribe(self, kind: str, reliable: bool, latched: bool) -> None:
        package, _, name = kind.split("/")
        try:
            message_class = getattr(importlib.import_module(f"{package}.msg"), name)
        except ImportError:
            raise InputError(
                f"{self.topic} carries {kind}, but {package} is not installed; install or source it, and restart"
            ) from None
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        profile = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        self._subscription = self.handle = None
        self._choice = None
        self._subscription = self._node.create_subscription(
            message_class, self._name, lambda _: None, profile, callback_group=NeverExecuted(), raw=self._raw
        )
        self.handle = self._subscription.handle
        self._choice = kind, reliable, latched


def event_topics(node: Node) -> list[str]:
    """The event topics that have a publisher."""
    return [
        name
        for name, types in node.get_topic_names_and_types()
        if set(map(usual_type, types)) & set(EVENT_TYPES) and node.count_publishers(name)
    ]
