import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from panotrack_ros.core.features.consensus import GATE, consensus
from panotrack_ros.core.features.landmarks import Landmark, Observation
from panotrack_ros.core.sensing.camera import lens_of
from panotrack_ros.core.sensing.lens import to_pixel, to_ray
from panotrack_ros.simulation.scenario import CAMERAS

LENS = lens_of(CAMERAS["davis240"])


@pytest.mark.parametrize("seed", range(5))
def test_the_widely_spread_group_wins_over_a_larger_compact_one_and_over_mismatches(seed):
    random = np.random.default_rng(seed)
    room = random.uniform((20, 20), (220, 160), (25, 2))
    person = random.uniform((100, 60), (140, 120), (40, 2))
    mismatched = random.uniform((20, 20), (220, 160), (10, 2))
    rays = np.array([to_ray(LENS, *pixel)[:3] for pixel in np.r_[room, person, mismatched]])
    landmarks = Landmark.table(len(rays))
    landmarks["direction"] = rays
    landmarks["matches"] = 10
    turn = np.array([0.004, -0.008, 0.003])
    seen = Observation.table(len(rays))
    seen["landmark"] = np.arange(len(rays))
    seen["whitening"] = np.eye(2) / 0.3
    seen["pixel"] = [to_pixel(LENS, *ray)[:2] for ray in Rotation.from_rotvec(turn).inv().apply(rays)]
    seen["pixel"][25:65] += (-4, 0)
    seen["pixel"][65:] += random.choice([-3, 3], (10, 2))
    found, chi_squares = consensus(landmarks, seen, np.ones(len(rays)), np.eye(3), np.zeros(3), LENS, 0.02, 1e-3, 1e-3)
    np.testing.assert_allclose(found, turn, atol=1e-3)
    np.testing.assert_array_equal(chi_squares < GATE, np.arange(len(rays)) < 25)
