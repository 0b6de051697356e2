"""Publishes ~/panorama and ~/panorama/overlay, rendered only for subscribers and off the tracking thread."""

import time
from concurrent.futures import Future, ThreadPoolExecutor

from rclpy.node import Node
from rclpy.publisher import Publisher
from sensor_msgs.msg import Image

from ...core.compiled import Array
from ...core.mapping.mapper import Maps
from ...core.mapping.picture import Layout, overlay, render
from ...core.pipeline import Pipeline
from ...io.messages import ros_messages
from ...io.parameters import NodeSettings
from .unlocked import publish_unlocked

_WIDEST_OVERLAY = 2048  # pixels; it is a view to watch, and colour at full size would be up to 400 MB


class ImageTopics:
    def __init__(self, node: Node) -> None:
        self._panorama = node.create_publisher(Image, "~/panorama", 1)
        self._overlay = node.create_publisher(Image, "~/panorama/overlay", 1)
        self._sent = {self._panorama: 0.0, self._overlay: 0.0}
        self._worker = ThreadPoolExecutor(1)
        self._job: Future[None] | None = None

    def tick(self, tracker: Pipeline, stamp: int, frame: str, settings: NodeSettings) -> None:
        if self._job and not self._job.done():
            return
        if self._job:
            finished, self._job = self._job, None
            finished.result()
        now = time.monotonic()
        rates = {self._panorama: settings.panorama_rate, self._overlay: settings.overlay_rate}
        due = [
            topic
            for topic, sent in self._sent.items()
            if now - sent >= 1 / rates[topic] and topic.get_subscription_count()
        ]
        if due:
            topic = min(due, key=self._sent.__getitem__)
            self._sent[topic] = now
            view = (*tracker.view(), tracker.optics.outline, tracker.quality) if topic is self._overlay else None
            # The worker reads maps that are being updated; at worst a picture mixes two moments.
            self._job = self._worker.submit(
                _publish, topic, tracker.panorama.mapper.maps(), view, stamp, frame, settings
            )

    def close(self) -> None:
        self._worker.shutdown()


def _publish(
    topic: Publisher,
    maps: Maps,
    view: tuple[Array, Array, Array, float] | None,
    stamp: int,
    frame: str,
    settings: NodeSettings,
) -> None:
    if view and maps.detail is not None and maps.detail.shape[1] > _WIDEST_OVERLAY:
        maps = maps._replace(detail=None)
    layout = Layout.of(maps, settings.projection == "cylindrical", settings.crop)
    image = render(maps, layout)
    publish_unlocked(topic, ros_messages.image(stamp, frame, overlay(image, layout, *view) if view else image))
