"""How the camera will translate until the next correction, and how soon that is needed."""

import math

from ..mapping.parallax import Path
from ..seam import Chart
from ..sensing.lens_check import rim_shift
from ..smoothing.smoother import Smoother
from .redrawing import centre_of

_HORIZON = 0.05  # seconds
_LEAST_DIFFUSION = 2e-7  # rad^2/s
_LEAST_GAIN_ERROR = 0.002
_DEPTH_ERROR = 0.3  # the share by which the depth in view changes before the next correction
# seconds
_SHORTEST_PERIOD = 0.09
_LONGEST_PERIOD = 0.13
_UNEXPLAINED = 0.1  # squared cells of parallax that may gather between two frames


def path_ahead(smoother: Smoother, chart: Chart, inverse_depth: float, is_rigid: bool) -> Path:
    """A rigid map takes no parallax out, so all of it is unexplained."""
    window = smoother.window
    path = Path()
    path.t = int(window.keyframes["t"][-1])
    pivot = window.keyframes["pivot"][-1]
    ahead, variance = smoother.pivot_at(path.t + round(_HORIZON * 1e6))
    path.pivot = pivot - centre_of(window, chart)
    path.velocity = (ahead - pivot) / _HORIZON
    path.lever = window.lever
    unexplained = inverse_depth * (1.0 if is_rigid else _DEPTH_ERROR)
    flow = math.hypot(*path.velocity) * unexplained
    swing = math.hypot(*window.lever) * unexplained
    path.diffusion = _LEAST_DIFFUSION + 4 * variance * inverse_depth**2 / _HORIZON + flow**2 * _HORIZON
    path.gain_error = math.hypot(_LEAST_GAIN_ERROR, swing, rim_shift(chart.optics, window.lens) / chart.optics.radius)
    return path


def frame_period(path: Path, cell: float, speed: float) -> int:
    """In microseconds. `speed` is the camera's, in radians a second."""
    diffusion = path.diffusion + (path.gain_error * speed) ** 2 * _HORIZON
    return round(1e6 * min(max(_UNEXPLAINED * cell**2 / diffusion, _SHORTEST_PERIOD), _LONGEST_PERIOD))
