"""The doubt that two groups of landmarks leave when they move apart."""

from types import SimpleNamespace

import numpy as np

from panotrack_ros.core.backend.ambiguity import Ambiguity
from panotrack_ros.core.features.landmarks import Landmark

LANDMARKS = Landmark.table(20)
LANDMARKS["serial"] = range(20)
PAN = np.radians([0, 1.0, 0])


def see(ambiguity, turns, sees_movers=False, is_steered=False):
    """Returns the standard deviation afterwards, in degrees."""
    for turn in turns:
        search = SimpleNamespace(ambiguity=turn, ids=np.arange(20), is_inlier=np.ones(20, bool))
        ambiguity.add(search, LANDMARKS, sees_movers, is_steered)
    return np.degrees(np.sqrt(ambiguity.covariance.trace()))


def test_splits_about_changing_axes_are_chance():
    assert see(Ambiguity(), [PAN, np.roll(PAN, 1), PAN]) == 0


def test_a_steady_split_adds_up_whichever_group_wins_unless_a_gyro_chooses():
    turns = [PAN, PAN, -PAN, PAN]
    assert see(Ambiguity(), turns) > 4
    assert 0 < see(Ambiguity(), turns, is_steered=True) < 2.5


def test_old_landmarks_end_the_doubt_once_nothing_moves():
    ambiguity = Ambiguity()
    doubt = see(ambiguity, [PAN] * 4)
    assert see(ambiguity, [None] * 50, sees_movers=True) == doubt
    assert see(ambiguity, [None] * 50) == 0
