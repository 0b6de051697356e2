"""Equirectangular scenes: drawn ones, or a photograph."""

import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from ..core.numeric.compiled import Array
from ..errors import InputError

_WIDTH = 4096
_HEIGHT = 2048


def _ellipse(draw: ImageDraw.ImageDraw, x: float, y: float, across: float, down: float, grey: int) -> None:
    for centre in (x - _WIDTH, x, x + _WIDTH):  # the scene wraps
        draw.ellipse((centre - across, y - down, centre + across, y + down), grey)


def _town(draw: ImageDraw.ImageDraw, random: np.random.Generator) -> None:
    """A cobbled square ringed by houses and trees, under clouds."""
    horizon = _HEIGHT // 2 + 130
    draw.rectangle((0, 0, _WIDTH, horizon), 190)
    for x, y in random.uniform((0, 60), (_WIDTH, 720), (46, 2)):
        stretch = 1 / np.sin(np.pi * y / _HEIGHT)
        for dx, dy, r in random.uniform((-55, -12, 16), (55, 12, 36), (7, 3)):
            _ellipse(draw, x + dx * stretch, y + dy, r * stretch, r, 255)
    left = 0
    while left < _WIDTH - 80:
        right = min(left + int(random.integers(120, 260)), _WIDTH)
        top = horizon - int(random.integers(200, 480))
        wall = int(random.integers(60, 135))
        draw.rectangle((left, top, right, horizon), wall, 25, 4)
        draw.polygon((left - 8, top, right + 8, top, (left + right) / 2, top - int(random.integers(0, 110))), 45)
        across, down = random.integers((38, 50), (60, 80))
        for x in range(left + 20, right - 34, across):
            for y in range(top + 24, horizon - 70, down):
                draw.rectangle((x, y, x + across * 0.45, y + down * 0.5), int(random.choice([22, 235])))
        left = right + int(random.integers(0, 40))
    draw.rectangle((0, horizon, _WIDTH, _HEIGHT), 120)
    for x, y, r in random.uniform((0, horizon + 25, 7), (_WIDTH, _HEIGHT - 30, 22), (900, 3)):
        wide = 1.8 * r / np.sin(np.pi * y / _HEIGHT)
        _ellipse(draw, x, y, wide, r, int(random.choice([55, 75, 200])))
    for x in random.uniform(80, _WIDTH - 80, 11):
        draw.rectangle((x - 7, horizon - 90, x + 7, horizon + 50), 25)
        for dx, dy, r in random.uniform((-42, -170, 20), (42, -80, 40), (12, 3)):
            _ellipse(draw, x + dx, horizon + dy, r, r, 42)


def _shapes(draw: ImageDraw.ImageDraw, random: np.random.Generator) -> None:
    """A few dark polygons on a blank wall."""
    for x in range(110, _WIDTH - 100, 215):
        for y in range(250, _HEIGHT - 200, 215):
            circle = (x + random.uniform(-45, 45), y + random.uniform(-45, 45), random.uniform(28, 58))
            draw.regular_polygon(circle, int(random.choice([3, 4, 5, 6, 24])), random.uniform(0, 360), 45)


def _curtains(draw: ImageDraw.ImageDraw, random: np.random.Generator) -> None:
    """The town, behind upright folds that fill most of the first view."""
    _town(draw, random)
    edges = _WIDTH * 0.4 + np.cumsum(random.uniform(10, 40, 24))
    for left, right in itertools.pairwise(edges):
        draw.rectangle((left, 0, right, _HEIGHT), int(random.integers(50, 220)))


SCENES: dict[str, Callable[[ImageDraw.ImageDraw, np.random.Generator], None]] = {
    "town": _town,
    "shapes": _shapes,
    "curtains": _curtains,
}


def load_scene(name: str, seed: int = 0) -> Image.Image:
    if name in SCENES:
        image = Image.new("L", (_WIDTH, _HEIGHT), 200)
        SCENES[name](ImageDraw.Draw(image), np.random.default_rng(seed))
        return image
    try:
        image = Image.open(Path(name)).convert("L")
    except (OSError, Image.DecompressionBombError):
        raise InputError(
            f"'{name}' is neither a readable photograph nor a built-in scene; "
            f"give a path, or one of {', '.join(SCENES)}"
        ) from None
    if abs(image.width / image.height - 2) > 0.1:
        raise InputError(f"{name} is {image.width}x{image.height}; give a 360-degree photograph, twice as wide as high")
    return image


def log_brightness(image: Image.Image, focal: float) -> Array:
    """The scene at two texels a pixel, with a pixel's blur."""
    height = min(round(2 * np.pi * focal), _HEIGHT)
    image = image.resize((2 * height, height), Image.Resampling.LANCZOS).filter(ImageFilter.GaussianBlur(0.9))
    return np.log((np.asarray(image, np.float32) / 255) ** 2.2 + np.float32(0.01))
