"""How much of a photograph's finest detail the grey panorama shows."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter, map_coordinates

import panotrack_ros as pt
from panotrack_ros.core.numeric.compiled import Array
from panotrack_ros.io.events import Events
from panotrack_ros.simulation.scenario import CAMERAS, HAND_HELD, Scenario
from panotrack_ros.simulation.sensor import simulate

from .cases import Rows

MIDDLE = np.s_[178:238, 386:446]
"""What a DVS128 sees of its panorama at first."""
_SEEDS = range(201, 210)


def photograph(path: Path, seed: int) -> Array:
    """Write one with detail of all sizes, and return its log brightness at the size of a DVS128's panorama."""
    random = np.random.default_rng(seed)
    texture = sum(gaussian_filter(random.normal(size=(416, 832)), size, mode="wrap") * size for size in (1.2, 5))
    Image.fromarray(np.clip(60 * np.exp(0.4 * texture / texture.std()), 1, 255).astype(np.uint8)).save(path)
    return texture


def correlation(one: Array, other: Array) -> float:
    return np.corrcoef(np.ravel(one), np.ravel(other))[0, 1]


def sharpness(levels: Array, texture: Array) -> float:
    """The correlation of the finest detail, at the best shift."""
    found, wanted = (image - gaussian_filter(image, 2) for image in (levels.astype(float), texture))
    places = np.mgrid[MIDDLE]
    shifts = np.mgrid[-3:3.1:0.25, -3:3.1:0.25].reshape(2, -1, 1, 1).swapaxes(0, 1)
    return max(correlation(map_coordinates(found, places + shift, order=1), wanted[MIDDLE]) for shift in shifts)


def grey_levels() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        for name, holding in {"only turning": {}, "hand-held": {"room": 2, **HAND_HELD}}.items():
            found = [_live_and_refined(Path(folder, f"{seed}.png"), seed, holding) for seed in _SEEDS]
            cells = (f"{np.median(each):.2f} ({min(each):.2f} to {max(each):.2f})" for each in zip(*found, strict=True))
            yield {"camera": name} | dict(zip(("live", "refined"), cells, strict=True))


def _live_and_refined(path: Path, seed: int, holding: dict[str, float]) -> list[float]:
    texture = photograph(path, seed)
    scenario = Scenario(str(path), camera=CAMERAS["dvs128"], seconds=3, reach=(12, 10, 8), contrast=0.3, seed=seed)
    events = Events.joined(simulate(replace(scenario, **holding)))
    results = (pt.track(events, camera=scenario.camera, refine=refine, progress=False) for refine in (False, True))
    return [sharpness(result.panorama_grey(), texture) for result in results]
