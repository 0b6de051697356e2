import pytest

from panotrack_ros.core.landmarks.confirmation import Evidence
from panotrack_ros.core.landmarks.verdict import Verdict

BELIEVED = {
    "most landmarks": Evidence(40, 30),
    "half of them behind a person": Evidence(40, 20, dissent=0.6),
    "many in a calm view, the rest out of date": Evidence(50, 20),
    "the edge that it just left": Evidence(30, 10, hides_an_axis=True, has_just_left=True),
    "a near pose in a young scene": Evidence(10, 0, trusted_landmarks=0),
}
REFUSED = {
    "few landmarks": Evidence(40, 5),
    "half of them, far away": Evidence(40, 20, is_far=True),
    "a compact group while the events pull apart": Evidence(17, 11, is_wide=False, dissent=0.6),
    "a lone edge": Evidence(30, 28, hides_an_axis=True),
    "an edge that may be a person's": Evidence(30, 10, hides_an_axis=True, has_just_left=True, has_seen_movers=True),
    "upside down in a young scene": Evidence(13, 9, is_far=True, trusted_landmarks=0),
}


@pytest.mark.parametrize("name", BELIEVED)
def test_a_pose_is_believed_with(name):
    assert BELIEVED[name].verdict(tries=1) is Verdict.SOUND


@pytest.mark.parametrize("name", REFUSED)
def test_a_pose_is_withheld_and_then_refuted_with(name):
    assert REFUSED[name].verdict(tries=1) is Verdict.UNCONFIRMED
    assert REFUSED[name].verdict(tries=9) is Verdict.REFUTED
