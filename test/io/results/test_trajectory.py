"""Events, calibrations, poses and settings as people save them."""

import numpy as np
import pytest
from saved_as import SAVED_AS
from support import SHORT

from panotrack_ros.io.results.trajectory import read_trajectory


@pytest.mark.parametrize("form", SAVED_AS)
def test_poses_however_saved(file, form):
    truth = SHORT.ground_truth(100).round(6)
    text = "".join(" ".join(f"{value:.6f}" for value in row) + "\n" for row in truth)
    np.testing.assert_allclose(read_trajectory(file(SAVED_AS[form](text))), truth)


@pytest.mark.parametrize("frame", ["world", ""])
def test_poses_as_rostopic_writes_them(file, frame):
    names = ["header.seq", "header.stamp", "header.frame_id", *(f"pose.orientation.{axis}" for axis in "xyzw")]
    rows = [f"{1468939993_5 + k}00000000,{k},{1468939993_0 + k}00000000,{frame},0.6,0,0,0.8" for k in range(2)]
    poses = read_trajectory(file("\n".join(["%time," + ",".join(f"field.{name}" for name in names), *rows, ""])))
    np.testing.assert_allclose(poses - [1468939993, 0, 0, 0, 0.6, 0, 0, 0.8], [[0] * 8, [0.1] + [0] * 7], atol=1e-6)


def test_poses_with_named_columns_in_nanoseconds(file):
    path = file("#timestamp [ns],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []\n1000000,1,0,0,0\n2000000,0,1,0,0\n3000")
    np.testing.assert_allclose(read_trajectory(path), [[0.001, 0, 0, 0, 0, 0, 0, 1], [0.002, 0, 0, 0, 1, 0, 0, 0]])
