import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from panotrack_ros.core.numeric.geometry import BODY_FROM_OPTICAL
from panotrack_ros.errors import InputError
from panotrack_ros.io.results.conventions import better_convention
from panotrack_ros.io.results.evaluation import compare
from panotrack_ros.io.results.trajectory import read_trajectory
from panotrack_ros.simulation.scenario import Scenario

TRUTH = Scenario(seconds=20, facing=(40, 10, 5)).ground_truth(200)
ROTATIONS = Rotation.from_quat(TRUTH[:, 4:])


def test_gaps_in_the_truth_do_not_count_against_the_poses():
    assert compare(np.r_[TRUTH[:1000], TRUTH[3000:]], TRUTH).coverage > 0.99


def test_the_offset_that_is_suggested_puts_a_clip_in_its_place():
    with pytest.raises(InputError, match=r"--time-offset -987\.000"):
        compare(TRUTH, TRUTH[2600:2800] + np.eye(8)[0] * 987)


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        (Rotation.from_quat(np.roll(TRUTH[:, 4:], 1, axis=1)), "with w first"),
        (ROTATIONS.inv(), "camera from world"),
        (ROTATIONS * Rotation.from_matrix(BODY_FROM_OPTICAL.T), "along its -y, -z, x"),
    ],
)
def test_a_convention_that_fits_far_better_is_named(stored, words):
    assert words in better_convention(stored, ROTATIONS)
    assert not better_convention(ROTATIONS, ROTATIONS[::-1])


@pytest.mark.parametrize("header", ["# sec x y z qw qx qy qz", "clock,tx,ty,tz,W,X,Y,Z", "t x y z qr qi qj qk"])
def test_a_header_that_puts_w_first_is_heeded(file, header):
    lines = (" ".join(f"{value:.9f}" for value in row) + "\n" for row in TRUTH[:50, [0, 1, 2, 3, 7, 4, 5, 6]])
    np.testing.assert_allclose(read_trajectory(file(f"{header}\n{''.join(lines)}"))[:, 4:], TRUTH[:50, 4:], atol=1e-8)
