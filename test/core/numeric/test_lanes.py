import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from panotrack_ros.core.numeric.lanes import at_most, lane, load, prefetch, store

words = st.lists(st.integers(0, 0xFFFF), min_size=4, max_size=4)


@numba.njit
def blended(values, at, weight):
    prefetch(values, 10**9)
    first, second = load(values, at, 8), load(values, 0, 8)
    first += (second - first) * weight
    store(values, at, first * second)
    return lane(first, 5)


@numba.njit
def marks(values, since, limit):
    return at_most(load(values, 0, 4) - np.uint16(since), np.uint16(limit))


@given(st.integers(0, 12), st.floats(-2, 2), st.sampled_from([np.float32, np.float64]))
def test_lanes_compute_as_numpy_does_at_any_alignment(at, weight, kind):
    values = np.random.default_rng(at).random((4, 5)).astype(kind)
    expected = values.flatten()
    mixed = expected[at : at + 8] + (expected[:8] - expected[at : at + 8]) * weight
    expected[at : at + 8] = mixed * expected[:8]
    assert blended(values, at, weight) == pytest.approx(mixed[5], abs=1e-5)
    np.testing.assert_allclose(values.ravel(), expected, atol=1e-5)


@given(words, st.integers(0, 0xFFFF), st.integers(0, 0xFFFF))
def test_unsigned_lanes_wrap_and_give_a_bit_each(values, since, limit):
    expected = sum(((value - since) % 0x10000 <= limit) << k for k, value in enumerate(values))
    assert marks(np.array(values, np.uint16), since, limit) == expected


@pytest.mark.parametrize("at", [-1, 13])
def test_the_tests_check_the_bounds_of_all_lanes(at):
    with pytest.raises(IndexError):
        blended(np.zeros(20), at, 1.0)
