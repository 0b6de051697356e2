import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from panotrack_ros import Camera
from panotrack_ros.core.mapping.batch import Knot
from panotrack_ros.core.mapping.resampling import directions
from panotrack_ros.core.photometry.grey_map import Bend, GreyMap
from panotrack_ros.core.photometry.processors import Processor
from panotrack_ros.core.photometry.sample import Sample
from panotrack_ros.core.photometry.window import Window
from panotrack_ros.core.sensing.camera import Optics

CPU = Processor()


@given(st.integers(0, 10**6), st.integers(0, 700), st.sampled_from([0.0, -1.0]))
def test_scatter_is_the_transpose_of_gather_and_pull_is_both(seed, count, earlier):
    random = np.random.default_rng(seed)
    ends = (random.random((count, 4)) * (11.99, 6.99, 11.99, 6.99)).astype(np.float32)
    image, values = random.random((8, 12), np.float32), random.random(count, np.float32)
    scattered = CPU.scatter(values, ends, earlier, np.zeros_like(image))
    assert CPU.gather(image, ends, earlier) @ values == pytest.approx((scattered * image).sum(), abs=1e-3)
    both = CPU.scatter(values * CPU.gather(image, ends, -1.0), ends, -1.0, np.zeros_like(image))
    np.testing.assert_allclose(CPU.pull(image, ends, values, np.zeros_like(image)), both, atol=1e-4)


@given(st.lists(st.tuples(st.integers(0, 15), st.integers(0, 31)), min_size=1), st.integers(64, 200))
def test_a_window_holds_all_that_was_seen(cells, height):
    is_seen = np.zeros((16, 32), bool)
    is_seen[tuple(zip(*cells, strict=True))] = True
    whole = Window(0, height, 0, 2 * height, height).cut(np, is_seen.astype(np.float32))
    window = Window.round(is_seen, height)
    np.testing.assert_allclose(window.cut(np, is_seen.astype(np.float32)), whole[window.texels], atol=1e-5)
    whole[window.texels] = 0
    assert not whole.any()


@given(st.floats(0.01, 1), st.floats(0.1, 1))
def test_a_sample_has_whole_pixels_and_thinning_it_equals_taking_less(share, factor):
    pixel = np.tile(np.arange(3000, dtype=np.uint32) << 2, 2) | np.repeat(np.uint32([1, 2]), 3000)
    samples = Sample(6000, share), Sample(6000, share * factor)
    for sample in samples:
        sample.add(np.arange(6000), pixel)
    thinned = samples[0].thinned(factor)
    np.testing.assert_array_equal(thinned.head(thinned.count), samples[1].head(samples[1].count))
    assert set(np.bincount(thinned.head(thinned.count)[1] >> 2)) <= {0, 2}
    assert thinned.count == pytest.approx(6000 * share * factor, abs=200)


def test_a_pair_reaches_back_to_its_pixels_last_event_but_neither_far_nor_over_a_gap():
    knots = Knot.table(102)
    knots["t"] = np.r_[:100_000:1000, 200_000, 201_000]
    knots["travel"] = knots["stride"] = 1
    t = np.array([30_000, 32_500, 92_500, 150_000, 200_500, 300_000])
    pixel = np.uint32(5 << 2) | np.uint32([2, 1, 2, 2, 2, 2])
    pairs = Processor().pair(t, pixel, knots, Optics(Camera(16, 16, 16, 16, 8, 8)))
    np.testing.assert_allclose(pairs.moments, [(10, 30), (30, 32.5), (72.5, 92.5), (100, 100.5)], atol=1e-3)
    np.testing.assert_allclose(pairs.steps, [0.5, -1, 0.5, 0.5], atol=1e-3)


def test_a_bend_that_is_a_turn_moves_the_picture_as_that_turn_does_and_keeps_its_weight():
    brightness = gaussian_filter(np.random.default_rng(0).normal(size=(128, 256)), 2, mode="wrap").astype(np.float32)
    grey = GreyMap(brightness, np.full((32, 64), 50, np.float32))
    turn = Rotation.from_rotvec([0.02, 0.05, -0.03]).as_matrix()
    rays = directions(24).reshape(3, -1).T
    bent, turned = grey.bent(Bend.between(rays, rays @ turn.T)), grey.turned(turn)
    assert np.abs(bent.brightness - turned.brightness)[30:98].max() < 0.2 * brightness.std()
    assert bent.travel.min() > 48
    back = turned.turned(turn.T).brightness
    assert (back - brightness)[30:98].std() < 0.02 * brightness.std()
