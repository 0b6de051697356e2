"""An event camera's pixels: thresholds on log brightness, with mismatch, dead time, jitter and noise."""

from collections.abc import Iterator

import numpy as np

from ..core.numeric.compiled import Array, kernel
from ..core.numeric.geometry import project, sample
from ..core.sensing.camera import Optics
from ..io.events import Events
from .room import surface_points
from .scenario import Scenario, within
from .scenes import load_scene, log_brightness

# This many seconds are rendered at a time.
SLICE = 0.02
# The scene is rendered again after this much motion.
_STEP_PIXELS = 0.5
# The pixels' thresholds differ by this share.
_THRESHOLD_MISMATCH = 0.1
# A pixel does not fire again within this time.
_DEAD_TIME_SECONDS = 200e-6
# An event is stamped about this much too late.
_JITTER_SECONDS = 80e-6
_HOT_PIXEL_HZ = 800


class _Viewer:
    """The log brightness that each pixel sees."""

    def __init__(self, scenario: Scenario, optics: Optics) -> None:
        self._scenario = scenario
        self._rays = np.ascontiguousarray(optics.pixels[:, :3].T)
        self._scene = log_brightness(load_scene(scenario.scene), optics.focal)
        half = len(self._scene) // 24
        row, column = (side // 2 for side in self._scene.shape)
        rows, columns = np.indices((2 * half, 2 * half)) * 2 // half
        self._board = np.zeros_like(self._scene)
        self._cover = np.zeros_like(self._scene)
        place = np.s_[row - half : row + half, column - half : column + half]
        self._board[place] = -3.0 * ((rows + columns) % 2)
        self._cover[place] = 1

    def __call__(self, t: float, rotation: Array, position: Array) -> Array:
        scenario = self._scenario
        width = self._scene.shape[1]
        if scenario.room:
            places = project(surface_points(self._rays, rotation, position / scenario.room), np.eye(3), width)
        else:
            places = project(self._rays, rotation, width)
        level = sample(self._scene, places)
        for begin, end in scenario.visitor:
            if begin <= t < end:
                places[0] = (places[0] - scenario.visitor_speed * (t - (begin + end) / 2) * width / 360) % width
                return level * (1 - sample(self._cover, places)) + sample(self._board, places)
        return level


def simulate(scenario: Scenario) -> Iterator[Events]:
    random = np.random.default_rng(scenario.seed)
    optics = Optics(scenario.camera)
    count = len(optics.pixels)
    look = _Viewer(scenario, optics)
    thresholds = (scenario.contrast * random.normal(1, _THRESHOLD_MISMATCH, (2, count)).clip(0.5)).astype(np.float32)
    hot = random.integers(0, count, scenario.hot_pixels)
    level = look(0.0, scenario.orientation(np.zeros(1)).as_matrix()[0], np.zeros(3))
    reference = level + thresholds[0] * random.uniform(-0.5, 0.5, count).astype(np.float32)
    ready = np.zeros(count)
    buffer = np.empty((8 * count, 3))
    late = np.empty((0, 3))
    for begin in np.arange(0, scenario.seconds - 1e-9, SLICE):
        end = min(begin + SLICE, scenario.seconds)
        coarse = scenario.orientation(np.linspace(begin, end, 4))
        times = np.linspace(
            begin, end, 2 + int((coarse[:-1].inv() * coarse[1:]).magnitude().sum() * optics.focal / _STEP_PIXELS)
        )
        parts = [late, _noise(scenario, random, hot, count, begin, end)]
        poses = scenario.orientation(times[1:]).as_matrix(), scenario.position(times[1:])
        for before, after, rotation, position in zip(times, times[1:], *poses, strict=False):
            previous = level
            level = look(after, rotation, position)
            fired = buffer[: _fire(previous, level, before, after, thresholds, reference, ready, buffer)]
            fired[:, 0] += np.abs(random.normal(0, _JITTER_SECONDS, len(fired)))
            parts.append(fired[~within(fired[:, 0], scenario.covered)])
        rows = np.concatenate(parts)
        rows = rows[np.argsort(rows[:, 0])]
        late = rows[rows[:, 0] >= end]
        rows = rows[rows[:, 0] < end]
        t, pixel, p = rows[~within(rows[:, 0], scenario.dropouts)].T
        y, x = np.divmod(pixel.astype(np.int64), scenario.camera.width)
        yield Events(np.rint(t * 1e6).astype(np.int64), x.astype(np.uint16), y.astype(np.uint16), p.astype(np.uint8))


def _noise(scenario: Scenario, random: np.random.Generator, hot: Array, count: int, begin: float, end: float) -> Array:
    pixels = np.r_[
        random.integers(0, count, random.poisson(scenario.noise_hz * count * (end - begin))),
        np.repeat(hot, round(_HOT_PIXEL_HZ * (end - begin))),
    ]
    parts = [np.c_[random.uniform(begin, end, len(pixels)), pixels, random.integers(0, 2, len(pixels))]]
    for index, flash in enumerate(np.arange(begin, end - 1e-9, 0.005)):
        if within(flash, scenario.flicker):
            parts.append(np.c_[flash + random.uniform(0, 0.001, count), np.arange(count), np.full(count, index % 2)])
    return np.concatenate(parts)


@kernel
def _fire(
    previous: Array,
    level: Array,
    before: float,
    after: float,
    thresholds: Array,
    reference: Array,
    ready: Array,
    out: Array,
) -> int:
    """Write time, pixel and polarity for each threshold crossed between two renders."""
    count = 0
    for pixel in range(len(level)):
        polarity = int(level[pixel] > reference[pixel])
        while abs(level[pixel] - reference[pixel]) >= thresholds[polarity, pixel]:
            reference[pixel] += thresholds[polarity, pixel] * (2 * polarity - 1)
            share = (reference[pixel] - previous[pixel]) / (level[pixel] - previous[pixel] + 1e-9)
            time = before + (after - before) * min(max(share, 0.0), 1.0)
            if time >= ready[pixel] and count < len(out):
                out[count, 0] = time
                out[count, 1] = pixel
                out[count, 2] = polarity
                ready[pixel] = time + _DEAD_TIME_SECONDS
                count = count + 1
    return count
