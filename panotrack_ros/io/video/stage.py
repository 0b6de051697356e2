"""Draws a frame of the film: the panorama, and beside it the sensor's view and the stabilised one."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ...core.numeric.compiled import Array, f32
from ...core.numeric.geometry import project, sample
from ...core.run import Run
from ..events import Events
from .planes import LUMA, Planes, yuv

WIDTH = 1440
HEIGHT = 480
_PANORAMA = 2 * HEIGHT
# The sensor's own view is this long along its longer side.
_INSET_PIXELS = 150
_UNSEEN = 24
_OUTLINE = yuv((255, 214, 10))
# These colour the events that got darker, and those that got brighter.
_POLARITIES = yuv([(60, 170, 255), (255, 140, 30)])
# The grey levels are solved again once this share more of the room has been seen, and otherwise after so many pictures.
_GROWTH = 0.1
_MOST_PICTURES = 45
# The stabilised view goes this share of the way to the camera in each picture, and strays by at most this share of the
# view's radius.
_PULL = 0.04
_SLACK = 0.35


class Moment(NamedTuple):
    seconds: float
    events: Events
    rotation: Array | None
    """The camera's, in the panorama's axes."""
    rays: Array
    is_brighter: Array


class Stage:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._age = _MOST_PICTURES
        self._seen = 0
        self._grey = self._small = np.zeros((2, 4), f32)
        self._gaze = np.array([0.0, 0, 1])
        self._focal = HEIGHT / 2 / math.tan(min(1.15 * run.optics.radius, 1.1))
        across = (np.arange(HEIGHT) + 0.5 - HEIGHT / 2) / self._focal
        rays = np.stack([*np.meshgrid(across, across), np.ones((HEIGHT, HEIGHT))]).reshape(3, -1)
        self._view_rays = (rays / np.linalg.norm(rays, axis=0)).astype(f32)
        outline = run.optics.outline
        shares = np.linspace(0, 1, 60)
        self._border = (outline[..., None] * (1 - shares) + np.roll(outline, -1, 1)[..., None] * shares).reshape(3, -1)

    def picture(self, moment: Moment) -> Array:
        """As yuv420p."""
        seen = int(np.count_nonzero(self._run.map.panorama.maps.exposure))
        self._age += 1
        if self._age >= _MOST_PICTURES or abs(seen - self._seen) > _GROWTH * self._seen:
            self._seen = seen
            self._solve()
        planes = Planes(WIDTH, HEIGHT)
        self._draw_panorama(planes, moment)
        self._draw_stabilised(planes, moment)
        inset_left, inset_top = self._draw_inset(planes, moment.events)
        planes.fill(slice(0, HEIGHT), slice(_PANORAMA, _PANORAMA + 2), 110)
        labels = {
            (12, 8): "Panorama",
            (112, 8): f"{moment.seconds:.1f} s",
            (182, 8): self._run.state,
            (_PANORAMA + 12, 8): "Stabilised",
            (inset_left + 2, inset_top - 26): "Sensor",
        }
        for (left, top), text in labels.items():
            shades, is_inked = _label(text)
            area = planes.luma[top : top + len(shades), left : left + shades.shape[1]]
            np.copyto(area, shades[:, : area.shape[1]], where=is_inked[:, : area.shape[1]])
        return planes.packed

    def _solve(self) -> None:
        self._age = 0
        levels, is_seen = self._run.map.grey_picture()
        grey = LUMA[np.where(is_seen, levels, np.uint8(_UNSEEN))]
        self._grey = grey.astype(f32)
        self._small = np.asarray(Image.fromarray(grey).resize((_PANORAMA, HEIGHT), Image.Resampling.LANCZOS))

    def _draw_panorama(self, planes: Planes, moment: Moment) -> None:
        planes.luma[:, :_PANORAMA] = self._small

        def paint(rays: Array, colours: Array, thickness: int) -> None:
            u, v = np.rint(project(np.ascontiguousarray(rays, f32), np.eye(3), _PANORAMA)).astype(int)
            for down, right in np.ndindex(thickness, thickness):
                planes.dot((u + right) % _PANORAMA, (v + down).clip(0, HEIGHT - 1), colours)

        few = slice(None, None, len(moment.rays) // 4000 + 1)  # more would hide the room
        paint(moment.rays[few].T, _POLARITIES.take(moment.is_brighter[few], 0), 1)
        if moment.rotation is not None:
            paint(moment.rotation @ self._border, _OUTLINE, 2)

    def _draw_stabilised(self, planes: Planes, moment: Moment) -> None:
        """As from an upright camera that follows the real one slowly."""
        if moment.rotation is not None:
            way = moment.rotation[:, 2] - self._gaze
            gaze = self._gaze + way * max(_PULL, 1 - _SLACK * self._run.optics.radius / (np.linalg.norm(way) + 1e-9))
            self._gaze = gaze / (np.linalg.norm(gaze) + 1e-12)
        heading = math.atan2(self._gaze[0], self._gaze[2])
        right = np.array([math.cos(heading), 0, -math.sin(heading)])
        view = np.column_stack([right, np.cross(self._gaze, right), self._gaze])
        room = sample(self._grey, project(self._view_rays, view, self._grey.shape[1]))
        planes.luma[:, _PANORAMA:] = room.reshape(HEIGHT, HEIGHT)
        rays = view.T @ moment.rays.T
        x, y = np.floor(rays[:2] / np.maximum(rays[2], 1e-6) * self._focal + HEIGHT / 2).astype(int)
        inside = np.flatnonzero((np.minimum(x, y) >= 0) & (np.maximum(x, y) < HEIGHT) & (rays[2] > 0))
        planes.dot(x[inside] + _PANORAMA, y[inside], _POLARITIES.take(moment.is_brighter[inside], 0))

    def _draw_inset(self, planes: Planes, events: Events) -> tuple[int, int]:
        """Returns its upper left corner."""
        camera = self._run.optics.camera
        zoom = _INSET_PIXELS / max(camera.width, camera.height)
        left = WIDTH - math.ceil(camera.width * zoom)
        top = HEIGHT - math.ceil(camera.height * zoom)
        planes.fill(slice(top, HEIGHT), slice(left, WIDTH), 0)
        few = events.part(slice(None, None, events.size // 5000 + 1))
        planes.dot(left + (few.x * zoom).astype(int), top + (few.y * zoom).astype(int), _POLARITIES.take(few.p > 0, 0))
        return left, top


@functools.lru_cache(maxsize=16)
def _label(text: str) -> tuple[Array, Array]:
    """White in a black rim, and where it covers the picture."""
    image = Image.new("LA", (110, 26))
    ImageDraw.Draw(image).text((2, 0), text, (255, 255), _font(), stroke_width=2, stroke_fill=(0, 255))
    layers = np.asarray(image)
    return LUMA[layers[..., 0]], layers[..., 1] > 127


@functools.cache
def _font() -> Any:
    try:
        return ImageFont.load_default(18)
    except TypeError:  # before Pillow 10.1, it has one size
        return ImageFont.load_default()
