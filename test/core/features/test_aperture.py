import numpy as np
import pytest

from panotrack_ros.core.features.aperture import blind_along, hidden_direction
from panotrack_ros.core.features.landmarks import Observation


def on_edges(angles):
    """Each measures across its edge, and by chance a little along it."""
    observations = Observation.table(len(angles))
    cos, sin = np.cos(angles), np.sin(angles)
    observations["whitening"] = np.transpose([[4 * cos, 4 * sin], [-0.5 * sin, 0.5 * cos]], (2, 0, 1))
    return observations


def test_edges_in_two_directions_hide_nothing():
    assert hidden_direction(on_edges([0.3, 0.3, 1.6])) is None


def test_parallel_edges_lose_what_they_claim_along_themselves():
    observations = on_edges([0.3] * 5)
    direction = hidden_direction(observations)
    across = np.array([np.cos(0.3), np.sin(0.3)])
    blind_along(observations, direction)
    assert direction @ across == pytest.approx(0, abs=1e-9)
    assert np.linalg.norm(observations["whitening"][0] @ across) == pytest.approx(4)
    assert np.linalg.norm(observations["whitening"][0] @ direction) < 0.05
