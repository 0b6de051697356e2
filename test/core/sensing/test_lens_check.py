from dataclasses import replace

import pytest

from panotrack_ros.core.sensing.camera import Camera, Optics, is_guess
from panotrack_ros.core.sensing.lens_check import LensEstimate, lens_warning
from panotrack_ros.simulation.scenario import CAMERAS

GIVEN = CAMERAS["davis346"]


@pytest.mark.parametrize(("scale", "shift", "is_off"), [(1.005, 3, False), (1.04, 0, True), (1.0, 15, True)])
def test_only_a_lens_that_is_plainly_off_is_blamed(scale, shift, is_off):
    found = replace(GIVEN, fx=GIVEN.fx * scale, fy=GIVEN.fy * scale, cx=GIVEN.cx + shift, cy=GIVEN.cy - shift)
    assert bool(lens_warning(Optics(GIVEN), LensEstimate(Optics(found).lens, 0.002, True))) == is_off


def test_focal_lengths_that_equal_the_width_are_a_guess():
    assert is_guess(Camera(346, 260, 346, 346, 170.0, 133.0, (-0.1,)))
    assert not is_guess(GIVEN)
