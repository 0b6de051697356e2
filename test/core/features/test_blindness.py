"""How long a turn that was guessed before parallel edges stays in the uncertainty."""

from types import SimpleNamespace

import numpy as np
import pytest

from panotrack_ros.core.features.blindness import Blindness
from panotrack_ros.core.features.landmarks import Landmark, Observation

EDGE, CORNER = np.diag([1.0, 0.01]), np.eye(2)
GUESSED = np.diag([0, np.radians(10) ** 2, 0])
OLD, NEW = np.arange(10), np.arange(10, 20)


def see(blindness, ids, whitening, hiddenness):
    """The landmarks up to the newest of `ids` have been made. Returns the deviation in degrees."""
    landmarks, observations = Landmark.table(ids.max() + 1), Observation.table(len(ids))
    landmarks["serial"], observations["whitening"] = np.arange(len(landmarks)), whitening
    search = SimpleNamespace(ids=ids, observations=observations, is_inlier=np.ones(len(ids), bool))
    blindness.add(search, landmarks, hiddenness, GUESSED)
    return np.degrees(np.sqrt(blindness.covariance.trace()))


def test_faint_cross_edges_are_enough():
    assert see(Blindness(), OLD, EDGE, 0.6) < 0.5


def test_only_cross_edges_from_before_end_the_doubt():
    blindness = Blindness()
    assert see(blindness, OLD, EDGE, 1.0) == pytest.approx(10)
    assert see(blindness, NEW, CORNER, 0.0) == pytest.approx(10)
    assert see(blindness, OLD, EDGE, 0.0) == pytest.approx(10, rel=0.01)
    assert see(blindness, OLD, CORNER, 0.0) < 0.01
