import numpy as np
import pytest

from panotrack_ros.core.landmarks.verdict import Dispute, Verdict


def verdicts(dissents, is_narrow):
    dispute = Dispute()
    for dissent in dissents:
        dispute.suspect(np.arange(30), is_narrow, dissent)
        yield dispute.verdict(True, 0.03)


def test_a_compact_group_that_the_events_suddenly_pull_against_is_doubted_and_then_refuted():
    found = list(verdicts([0.2] * 5 + [0.95] * 4 + [0.2] * 8, True))
    assert (found[4], found[5], found[-1]) == (Verdict.SOUND, Verdict.AMBIGUOUS, Verdict.REFUTED)


@pytest.mark.parametrize(("dissents", "is_narrow"), [(np.linspace(0.2, 0.95, 30), True), ([0.2, 0.95, 0.95], False)])
def test_parallax_and_a_room_all_round_are_not(dissents, is_narrow):
    assert set(verdicts(dissents, is_narrow)) == {Verdict.SOUND}


def test_one_calm_frame_clears_a_fleeting_suspicion_but_not_a_repeated_one():
    assert list(verdicts([0.2] * 5 + [0.95, 0.2], True))[-1] is Verdict.SOUND
    assert list(verdicts([0.2] * 5 + [0.95, 0.95, 0.2], True))[-1] is Verdict.AMBIGUOUS


def test_dissent_that_a_room_has_caused_all_along_is_discounted():
    dispute = Dispute()
    assert dispute.beyond_parallax(0.8) == 0.8
    dispute.suspect(np.arange(30), False, 0.7)
    assert dispute.beyond_parallax(0.8) == pytest.approx(0.4)
