import numpy as np
import pytest
from support import SMALL

from panotrack_ros.core.packets.holes import Holes
from panotrack_ros.core.sensing.camera import Optics
from panotrack_ros.core.sensing.timeline import Timeline, as_pixels


@pytest.mark.parametrize("is_undistorted", [False, True])
def test_events_that_the_driver_has_undistorted_are_noticed(is_undistorted):
    random = np.random.default_rng(0)
    working = np.flatnonzero(random.random(128 * 128) > 0.005)
    fired = random.choice(working, 500_000)
    x, y = fired % 128, fired // 128
    if is_undistorted:
        rays = Optics(SMALL).pixels[fired]
        x, y = SMALL.fx * rays[:, 0] / rays[:, 2] + SMALL.cx, SMALL.fy * rays[:, 1] / rays[:, 2] + SMALL.cy
    holes, timeline = Holes(Optics(SMALL)), Timeline(128, 128)
    timeline.extend(np.arange(len(x)), as_pixels(x), as_pixels(y))
    holes.add(timeline.latest(len(x))[1])
    assert ("undistort_events" in holes.warning) == is_undistorted
