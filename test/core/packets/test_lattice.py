import pytest
from support import SHORT, events_of, figures, track


def subsampled(step_x, step_y):
    events = events_of(SHORT)
    return events.part((events.x % step_x == step_x - 1) & (events.y % step_y == 0))


@pytest.mark.parametrize("steps", [(2, 2), (1, 2), (2, 1)])
def test_every_second_column_or_row_is_tracked(steps):
    run, rows = track(SHORT, subsampled(*steps))
    result = figures(SHORT, rows)
    assert result["coverage"] > 0.9
    assert result["rmse_deg"] < 0.4
    assert run.warnings() == {}


def test_a_sparser_lattice_is_named_and_not_shown_as_resting():
    run, rows = track(SHORT, subsampled(4, 4))
    assert "one column in 4" in run.warnings()["pixels"]
    assert len(rows) == 0
