import numpy as np
import pytest
from saved_as import SAVED_AS

from panotrack_ros.errors import InputError
from panotrack_ros.io.imu.text import read_imu_text

DATASET = "0.001 0.1 -9.8 0.2 0.5 -0.25 1.5\n0.002 0.1 -9.8 0.2 0.5 -0.25 1.5\n"
OTHERS = {
    "EuRoC": "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1],a_RS_S_x [m s^-2],"
    "a_RS_S_y [m s^-2],a_RS_S_z [m s^-2]\n1000000,0.5,-0.25,1.5,0.1,-9.8,0.2\n2000000,0.5,-0.25,1.5,0.1,-9.8,0.2\n",
    "gyro first, unnamed": "1000 0.5 -0.25 1.5 0.1 -9.8 0.2\n2000 0.5 -0.25 1.5 0.1 -9.8 0.2\n",
    "a title": "Take 2\nTime Ax Ay Az Gx Gy Gz\n\n" + DATASET,
}


@pytest.mark.parametrize("form", [*SAVED_AS, *OTHERS])
def test_samples_however_saved(file, form):
    rows = np.vstack([np.c_[part] for part in read_imu_text(file(OTHERS.get(form) or SAVED_AS[form](DATASET)))])
    np.testing.assert_allclose(rows, [[t, 0.5, -0.25, 1.5, 0.1, -9.8, 0.2] for t in (1000, 2000)])


def test_unknown_columns_are_refused(file):
    with pytest.raises(InputError, match=r"5 columns.*header"):
        list(read_imu_text(file("0.001 1 2 3 4\n0.002 1 2 3 4\n")))
