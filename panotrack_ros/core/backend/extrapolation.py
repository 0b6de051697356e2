"""Predicts how the camera will translate until the next correction, and how soon that correction is needed."""

import math
from typing import NamedTuple

from ..mapping.parallax import LONGEST_EXTRAPOLATION, DepthGrid, Path, warped
from ..numeric.compiled import Array
from ..seam import DrawnMap
from ..sensing.lens_check import rim_shift
from ..sensing.packet import RAY_Z
from ..smoothing.smoother import Smoother
from .redrawing import centre_of

# The velocity is that of the smoother's prediction this far ahead, which is half the time to the next correction.
_HORIZON_SECONDS = 0.05
# Some parallax always stays unexplained: this many rad^2 a second, and this share of each turn.
_LEAST_DIFFUSION = 2e-7
_LEAST_GAIN_ERROR = 0.002
# The depth in view changes by about this share before the next correction.
_DEPTH_ERROR = 0.3
# Clips lie between these times apart. Closer ones cost time and gain little, and further ones lose their landmarks.
_SHORTEST_PERIOD_SECONDS = 0.09
_LONGEST_PERIOD_SECONDS = 0.13
# The next clip is due once the unexplained parallax has this variance, in squared cells.
_UNEXPLAINED = 0.1
# About this many of an image's events are enough to compare two warps.
_SAMPLED_EVENTS = 300


class Warp(NamedTuple):
    """By which the front end takes the parallax out."""

    path: Path
    grid: DepthGrid


def path_ahead(smoother: Smoother, drawn_map: DrawnMap, inverse_depth: float, is_rigid: bool) -> Path:
    """A rigid map takes no parallax out, so all of it is unexplained."""
    window = smoother.window
    path = Path()
    path.t = int(window.keyframes["t"][-1])
    pivot = window.keyframes["pivot"][-1]
    ahead, variance = smoother.pivot_at(path.t + round(_HORIZON_SECONDS * 1e6))
    path.pivot = pivot - centre_of(window, drawn_map)
    path.velocity = (ahead - pivot) / _HORIZON_SECONDS
    path.lever = window.lever
    unexplained = inverse_depth * (1.0 if is_rigid else _DEPTH_ERROR)
    flow = math.hypot(*path.velocity) * unexplained
    swing = math.hypot(*window.lever) * unexplained
    path.diffusion = _LEAST_DIFFUSION + 4 * variance * inverse_depth**2 / _HORIZON_SECONDS + flow**2 * _HORIZON_SECONDS
    path.gain_error = math.hypot(
        _LEAST_GAIN_ERROR, swing, rim_shift(drawn_map.optics, window.lens) / drawn_map.optics.radius
    )
    return path


def clip_period(path: Path, cell: float, speed: float) -> int:
    """In microseconds. `speed` is the camera's, in radians a second."""
    diffusion = path.diffusion + (path.gain_error * speed) ** 2 * _HORIZON_SECONDS
    return round(1e6 * min(max(_UNEXPLAINED * cell**2 / diffusion, _SHORTEST_PERIOD_SECONDS), _LONGEST_PERIOD_SECONDS))


def warp_change(events: Array, rotation: Array, old: Warp, new: Warp) -> float:
    """The RMS angle by which the newest keyframe's events move against each other, from one warp to the next."""
    if not events.size:
        return 0.0
    sample = events[:, :: max(events.shape[1] // _SAMPLED_EVENTS, 1)].copy()
    in_map = new.grid.rotation
    rays = []
    for path, grid in (old, new):
        seconds = min(new.path.t - path.t, LONGEST_EXTRAPOLATION) * 1e-6
        own_offset = rotation.T @ (path.pivot + path.velocity * seconds) + path.lever
        rays.append(warped(sample, in_map, in_map @ own_offset, grid)[:RAY_Z])
    return math.hypot(*(rays[1] - rays[0]).std(1))
