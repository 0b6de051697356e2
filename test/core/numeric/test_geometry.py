import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from panotrack_ros import Camera
from panotrack_ros.core.mapping.projection import move, projected
from panotrack_ros.core.numeric import geometry
from panotrack_ros.core.sensing.camera import Optics
from panotrack_ros.errors import InputError

vectors = st.tuples(*[st.floats(-3, 3)] * 3).map(np.array)
LENSES = [
    Camera(240, 180, 199.1, 198.8, 132.2, 110.7, (-0.368, 0.151, -0.0003, -0.0008)),
    Camera(640, 480, 588.1, 594.0, 339.8, 242.4, (-0.38, 0.179, -0.0074, 0.0016, 0.01)),
    Camera(346, 260, 270, 271, 170, 133, (0.6, -0.05, 0.001, -0.002, 0.004, 0.95, 0.07, 0.002), "rational_polynomial"),
    Camera(346, 260, 160, 161, 170, 133, (-0.04, 0.01, -0.006, 0.001), "equidistant"),
]


@given(vectors, vectors)
def test_rotations_agree_with_scipy(a, b):
    matrix = geometry.turned(Rotation.from_rotvec(a).as_matrix(), b, 1.0)
    expected = Rotation.from_rotvec(b) * Rotation.from_rotvec(a)
    assert (Rotation.from_matrix(matrix).inv() * expected).magnitude() < 1e-9
    assert (Rotation.from_rotvec(geometry.rotation_vector(matrix)).inv() * expected).magnitude() < 1e-9


def test_projection_is_equirectangular_all_round():
    rays = Rotation.random(2000, 0).apply([0, 0, 1]).T.astype(np.float32, order="C")
    u, v = geometry.project(rays, np.eye(3), 1000)
    np.testing.assert_allclose(u, 499.5 + np.arctan2(rays[0], rays[2]) * 500 / np.pi, atol=0.005)
    np.testing.assert_allclose(v, 249.5 + np.arctan2(rays[1], np.hypot(rays[0], rays[2])) * 500 / np.pi, atol=0.005)


@pytest.mark.parametrize("axis", np.eye(3))
def test_jacobian_matches_finite_differences(axis):
    random, width = np.random.default_rng(0), 1200
    rays = Rotation.from_rotvec(random.normal(0, 0.2, (200, 3))).apply([0, 0, 1])
    events = np.c_[rays, np.ones(200), np.zeros(200)].T.astype(np.float32, order="C")
    rotation = Rotation.from_rotvec([0.3, 1, 0.2]).as_matrix()
    ahead, behind = (
        projected(events, geometry.turned(rotation, axis, sign * 2 * np.pi / width), np.zeros(3), width)
        for sign in (1, -1)
    )
    projections = projected(events, rotation, np.zeros(3), width)
    before = projections[:2].copy()
    move(projections, 200, tuple(axis))
    np.testing.assert_allclose(projections[:2] - before, (ahead - behind)[:2] / 2, atol=0.005)


@pytest.mark.parametrize("camera", LENSES, ids=lambda camera: camera.model)
def test_undistortion_inverts_opencv_to_the_corners(camera):
    cv2 = pytest.importorskip("cv2")
    pixels = Optics(camera).pixels
    k = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]], float)
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    found = project(pixels[:, None, :3].astype(float), np.zeros(3), np.zeros(3), k, np.array(camera.distortion))[
        0
    ].reshape(-1, 2)
    assert pixels[:, 3].all()
    assert np.abs(found - np.indices((camera.height, camera.width))[::-1].reshape(2, -1).T).max() < 0.001


def test_pixels_past_the_fold_of_a_lens_model_are_left_out():
    pixels = Optics(Camera(240, 180, 199, 199, 132, 111, (-0.368,))).pixels
    assert np.isfinite(pixels).all()
    assert pixels[0, 3] == 0
    assert pixels[90 * 240 + 120, 3] == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((240, 180, 0, 0, 0, 0), "K is zero"),
        ((240, 180, np.nan, 200, 120, 90), "NaN"),
        ((240, 180, 4.5, 4.5, 120, 90), "in pixels"),
        ((240, 180, 550, 550, 320, 240), "sensor size"),
        ((10**6, 10**6, 200, 200, 120, 90), "4096"),
        ((240, 180, 200, 200, 120, 90, (), "omni"), "equidistant"),
        ((240, 180, 200, 200, 120, 90, (0.1,) * 8), "takes 5"),
    ],
)
def test_bad_cameras_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Camera(*arguments)
