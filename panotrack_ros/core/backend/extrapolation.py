"""Predicts how the camera will translate until the next correction, and how soon that correction is needed."""

import math

from ..mapping.parallax import Path
from ..seam import DrawnMap
from ..sensing.lens_check import rim_shift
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
