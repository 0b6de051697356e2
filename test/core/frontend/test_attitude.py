import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from panotrack_ros.core.frontend.attitude import Attitude, advance, begin, diffuse, measure_angle, measure_fit
from panotrack_ros.core.numeric.algebra import as_matrix
from panotrack_ros.simulation.scenario import Scenario

STEP, NOISE = 2000, 0.002


def follow(path, information, seed=0):
    """Yields the filter after each fit, and its error."""
    random, t = np.random.default_rng(seed), np.arange(0, 600_000, STEP)
    truth = path.orientation(t * 1e-6)
    attitude = begin(Attitude(), 0, truth[0].as_matrix(), (truth[0].inv() * truth[1]).as_rotvec() / STEP * 1e6, NOISE)
    for k in range(1, len(t)):
        diffuse(attitude, int(t[k]), 0.0)
        advance(attitude, int(t[k]))
        seen = (Rotation.from_rotvec(random.normal(0, NOISE, 3)) * truth[k]).as_matrix()
        measure_fit(attitude, as_matrix(seen), as_matrix(information), (0.0, 0.0, 0.0), True)
        yield attitude, (Rotation.from_matrix(attitude.rotation) * truth[k].inv()).as_rotvec()


@pytest.mark.parametrize("shake", [20, 200, 1000])
def test_the_covariance_is_consistent_at_any_speed(shake):
    found = [
        error @ np.linalg.solve(attitude.covariance[:3, :3], error)
        for seed in range(4)
        for attitude, error in follow(Scenario(shake=shake, seed=seed), np.eye(3) / NOISE**2, seed)
    ]
    assert 1.5 < np.mean(found) < 4.5


def test_a_lone_edge_is_a_covariance_that_grows_about_one_axis():
    *_, (attitude, _) = follow(Scenario(shake=20), np.diag([1.0, 0, 1]) / NOISE**2)
    x, y, z = np.sqrt(attitude.covariance.diagonal()[:3])
    assert max(x, z) < NOISE < y / 20


def test_coasting_never_gains_certainty_however_far_it_turns():
    attitude, variances = begin(Attitude(), 0, np.eye(3), np.array([0, 6.3, 0]), NOISE), []
    for t in range(10_000, 2_000_000, 10_000):
        diffuse(attitude, t, 0.0)
        advance(attitude, t)
        variances.append(attitude.covariance[:3, :3].trace())
    assert (np.diff(variances) > 0).all()


def test_a_correction_moves_the_camera_and_not_its_place_in_the_map():
    *_, (attitude, _) = follow(Scenario(), np.eye(3) / NOISE**2)
    apparent = attitude.map_from_world @ attitude.rotation
    target = Rotation.from_rotvec([0.02, 0, 0.01]).as_matrix() @ attitude.rotation
    measure_angle(attitude, as_matrix(target), 1e-7)
    np.testing.assert_allclose(attitude.rotation, target, atol=2e-4)
    np.testing.assert_allclose(attitude.map_from_world @ attitude.rotation, apparent, atol=1e-9)
