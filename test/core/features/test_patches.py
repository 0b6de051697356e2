import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, shift

from panotrack_ros.core.features import patches

MIDDLE = np.array([[30.0, 30, 1, 0, 0, 1]])


def found_in(image, template_image):
    template = np.empty((1, patches.SIDE, patches.SIDE), np.float32)
    patches.cut_out(template_image.astype(np.float32), MIDDLE[0], 0.0, 0.0, template[0])
    patches.normalise(template[0])
    return patches.match(image.astype(np.float32), MIDDLE, template, np.zeros(1, int), patches.REACH)[0][0]


@given(st.integers(0, 1000), st.floats(-3, 3), st.floats(-3, 3))
def test_a_match_finds_any_shift_within_reach(seed, right, down):
    image = gaussian_filter(np.random.default_rng(seed).random((60, 60)), 1.5) * 20
    match = found_in(shift(image, (down, right), mode="nearest"), image)
    np.testing.assert_allclose(match[[patches.SHIFT_U, patches.SHIFT_V]], (right, down), atol=0.15)


def test_an_edge_says_nothing_along_itself():
    image = gaussian_filter(np.tile(np.arange(60) == 30, (60, 1)) * 5.0, 1.2)
    match = found_in(np.roll(image, 2, axis=1), image)
    assert abs(match[patches.SHIFT_U] - 2) < 0.1
    assert abs(match[patches.STRONG_U]) > 2
    assert np.hypot(*match[patches.WEAK_U :]) < 0.03
