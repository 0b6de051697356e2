"""Publishes the panorama's pictures and its sphere, rendered only for subscribers and off the tracking thread."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image, PointCloud2

from ...core.mapping.mapper import Maps
from ...core.mapping.picture import Layout, overlay, render
from ...core.mapping.resampling import turned_maps
from ...core.numeric.compiled import Array
from ...core.photometry.tone import GreyPicture
from ...core.run import Run
from ...io.messages import ros_messages
from ...io.parameters import NodeSettings
from .publishers import publisher
from .sphere import sphere_points

# A wider map's overlay is drawn without upsampling. In colour and at full size it would take up to 400 MB.
_WIDEST_OVERLAY_PIXELS = 2048
# Painting the grey levels for subscribers takes at most this share of the time.
_GREY_SHARE = 0.1

View = tuple[Array, Array, Array, float]


class _Picture:
    """A raw topic, and the compressed one beside it, as image_transport names it."""

    def __init__(self, node: Node, topic: str) -> None:
        self._raw = publisher(node, Image, topic, 1)
        self._compressed = publisher(node, CompressedImage, f"{topic}/compressed", 1)

    @property
    def is_wanted(self) -> bool:
        return bool(self._raw.get_subscription_count() or self._compressed.get_subscription_count())

    def publish(self, stamp: int, frame: str, image: Array) -> None:
        if self._raw.get_subscription_count():
            self._raw.publish(ros_messages.image(stamp, frame, image))
        if self._compressed.get_subscription_count():
            self._compressed.publish(ros_messages.compressed_image(stamp, frame, image))


class ImageTopics:
    def __init__(self, node: Node) -> None:
        self._edges, self._overlay, self._grey = (
            _Picture(node, f"~/panorama{name}") for name in ("", "/overlay", "/grey")
        )
        self._sphere = publisher(node, PointCloud2, "~/panorama/sphere", 1)
        self._sent = dict.fromkeys((self._edges, self._overlay, self._grey), 0.0)
        self._worker = ThreadPoolExecutor(1)
        self._job: Future[None] | None = None
        self._grey_seconds = 0.0

    def tick(self, run: Run, stamp: int, frame: str, settings: NodeSettings) -> None:
        if self._job and not self._job.done():
            return
        if self._job:
            finished = self._job
            self._job = None
            finished.result()
        now = time.monotonic()
        periods = {
            self._edges: 1 / settings.panorama_rate,
            self._overlay: 1 / settings.overlay_rate,
            self._grey: max(1 / settings.panorama_rate, self._grey_seconds / _GREY_SHARE),
        }
        due = [topic for topic, sent in self._sent.items() if now - sent >= periods[topic] and self._is_wanted(topic)]
        if due:
            topic = min(due, key=self._sent.__getitem__)
            self._sent[topic] = max(self._sent[topic] + periods[topic], now - periods[topic] / 2)
            view = (*run.view(), run.optics.outline, run.quality) if topic is self._overlay else None
            grey = run.map.order_grey_picture() if topic is self._grey else None
            # The worker reads maps that are being updated; at worst a picture mixes two moments.
            self._job = self._worker.submit(
                self._publish, topic, run.map.panorama.maps, grey, run.frame.from_map, view, stamp, frame, settings
            )

    def close(self) -> None:
        self._worker.shutdown()

    def _is_wanted(self, topic: _Picture) -> bool:
        """The sphere goes out with the grey levels, since it is made of them."""
        return bool(topic.is_wanted or (topic is self._grey and self._sphere.get_subscription_count()))

    def _publish(
        self,
        topic: _Picture,
        maps: Maps,
        grey: Callable[[], GreyPicture] | None,
        fixed_from_map: Array | None,
        view: View | None,
        stamp: int,
        frame: str,
        settings: NodeSettings,
    ) -> None:
        start = time.monotonic()
        if view and maps.finest.shape[1] > _WIDEST_OVERLAY_PIXELS:
            maps = maps._replace(detail=None)
        if fixed_from_map is not None:
            maps = turned_maps(maps, fixed_from_map)
            view = view and (fixed_from_map @ view[0], *view[1:])
        picture = grey() if grey else None
        height = len(picture.levels if picture else maps.finest)
        layout = Layout.of(maps, settings.projection == "cylindrical", settings.crop, height)
        if picture:
            levels, is_seen = picture
            if self._sphere.get_subscription_count():
                points = sphere_points(levels, is_seen)
                self._sphere.publish(ros_messages.point_cloud(stamp, frame, points))
            image = levels[layout.rows][:, layout.columns]
            self._grey_seconds = time.monotonic() - start
        else:
            image = overlay(render(maps, layout), layout, *view) if view else render(maps, layout)
        topic.publish(stamp, frame, image)
