import numpy as np
import pytest

from panotrack_ros.core.features.aperture import discount_along_edges
from panotrack_ros.core.features.landmarks import Observation

ALONG = np.array([-np.sin(0.3), np.cos(0.3)])
NEARLY_PARALLEL = np.random.default_rng(0).normal(0.3, 0.05, 100)


def on_edges(angles):
    observations = Observation.table(len(angles))
    cos, sin = np.cos(angles), np.sin(angles)
    observations["whitening"] = np.transpose([[4 * cos, 4 * sin], [-0.025 * sin, 0.025 * cos]], (2, 0, 1))
    return observations


def information(observations, direction):
    return np.square(observations["whitening"] @ direction).sum()


def test_edges_in_two_directions_hide_nothing():
    observations = on_edges([0.3, 0.3, 1.6])
    before = information(observations, ALONG)
    assert np.linalg.norm(discount_along_edges(observations)) < 0.05
    assert information(observations, ALONG) > 0.95 * before


def test_parallel_edges_lose_what_they_claim_along_themselves():
    observations = on_edges(NEARLY_PARALLEL)
    across = np.array([np.cos(0.3), np.sin(0.3)])
    before = information(observations, ALONG), information(observations, across)
    axis = discount_along_edges(observations)
    assert abs(axis[:2] @ across) == pytest.approx(1, abs=0.02)
    assert information(observations, ALONG) < 0.02 * before[0]
    assert information(observations, across) == pytest.approx(before[1], rel=0.01)


def test_one_corner_among_parallel_edges_keeps_its_information():
    observations = on_edges(NEARLY_PARALLEL)
    observations["whitening"][0] = 4 * np.eye(2)
    discount_along_edges(observations)
    assert information(observations[:1], ALONG) > 0.7 * 16
