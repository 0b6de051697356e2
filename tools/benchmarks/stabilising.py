"""`stabilise` against the plain NumPy and SciPy that a user would write."""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Slerp

import panotrack_ros as pt
from panotrack_ros.core.numeric.compiled import Array
from panotrack_ros.io.events import Events

from .cases import CASES, Rows, events_of

_EVENTS = 2_000_000


def _plain(camera: pt.Camera, trajectory: pt.Trajectory, events: Events, at: int) -> tuple[Array, Array]:
    """It looks the rays up in a table, as a careful user would."""
    rows, columns = np.mgrid[: camera.height, : camera.width]
    rays = camera.rays(columns.ravel(), rows.ravel())[events.y.astype(int) * camera.width + events.x]
    slerp = Slerp(trajectory.t, trajectory.rotations)
    turned = (slerp(at).inv() * slerp(events.t)).apply(rays)
    x, y = turned[:, 0] / turned[:, 2], turned[:, 1] / turned[:, 2]
    k1, k2, p1, p2 = camera.distortion[:4]
    square = x * x + y * y
    radial = 1 + square * (k1 + k2 * square)
    u = x * radial + 2 * p1 * x * y + p2 * (square + 2 * x * x)
    v = y * radial + p1 * (square + 2 * y * y) + 2 * p2 * x * y
    return camera.fx * u + camera.cx, camera.fy * v + camera.cy


def _measured(job: Callable[[], tuple[Array, Array]]) -> tuple[Array, float, int]:
    """The pixels, the CPU seconds, and the most bytes that were held."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.process_time()
    pixels = job()
    return np.array(pixels), time.process_time() - start, peak


def against_numpy() -> Rows:
    scenario = CASES["textured"]
    camera = scenario.camera
    events = events_of(scenario).part(slice(_EVENTS))
    times = np.arange(0, events.t[-1] + 1500, 1500)
    trajectory = pt.Trajectory(times, scenario.orientation(times / 1e6))
    at = int(events.t[events.size // 2])
    expected, plain_seconds, plain_bytes = _measured(lambda: _plain(camera, trajectory, events, at))
    found, seconds, held = _measured(lambda: pt.stabilise(camera, trajectory, events.t, events.x, events.y, at=at))
    yield {
        "Mev per CPU s": round(events.size / seconds / 1e6),
        "times as fast as NumPy": round(plain_seconds / seconds),
        "bytes an event": round(held / events.size),
        "with NumPy": round(plain_bytes / events.size),
        "largest difference in pixels": f"{np.nanmax(np.abs(found - expected)):.4f}",
    }
