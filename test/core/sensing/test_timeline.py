import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHORT, SMALL, events_of, feed, figures, track

from panotrack_ros.core.run import Run
from panotrack_ros.core.sensing.timeline import Timeline
from panotrack_ros.io.events import Events
from panotrack_ros.io.results.trajectory import tum_rows

EPOCH = 1_700_000_000_000_000


def test_times_near_the_epoch_give_the_same_rotations():
    events = events_of(SHORT)
    np.testing.assert_array_equal(track(SHORT, events._replace(t=events.t + EPOCH))[1][:, 4:], track(SHORT)[1][:, 4:])


@pytest.mark.parametrize("jump", [EPOCH, -(10**7)])
def test_tracking_goes_on_through_a_jump_of_the_clock(jump):
    events = events_of(SHORT)
    tracker, rows = track(SHORT, events._replace(t=events.t + jump * (events.t > 500_000)))
    after = np.abs(rows[:, 0]) > 2
    rows[after, 0] -= jump / 1e6
    assert rows[after][0, 0] < 0.505
    assert figures(SHORT, rows)["max_deg"] < 0.3
    assert tracker.summary().items() >= {"clock_jumps": 1, "times_lost": 0}.items()


def test_a_loop_gives_the_same_rotations_again():
    tracker = Run(SMALL)
    first = tum_rows(feed(tracker, events_of(SHORT)))
    second = tum_rows(feed(tracker, events_of(SHORT)))
    second = second[np.argmin(second[:, 0]) :]
    assert second[0, 0] < 0.3  # the camera has jumped, and must be found again
    assert figures(SHORT, np.r_[first[first[:, 0] < second[0, 0]], second])["max_deg"] < 0.5
    assert figures(SHORT, np.r_[first[first[:, 0] < 0.5], second[second[:, 0] > 0.5]])["max_deg"] < 0.3


@pytest.mark.parametrize("shift", [100_000, -100_000, 10**6, -(10**6), 2**62])
def test_one_stray_event_is_counted_and_dropped(shift):
    events = events_of(SHORT)
    stray = events.part(slice(90_000, 90_001))
    tracker, rows = track(
        SHORT,
        Events.joined(
            [events.part(slice(90_000)), stray._replace(t=stray.t + shift), events.part(slice(90_000, None))]
        ),
    )
    np.testing.assert_array_equal(rows, track(SHORT)[1])
    assert tracker.summary()["events_out_of_order"] == 1


def test_a_step_back_of_two_milliseconds_causes_no_reset():
    events = events_of(SHORT)
    cut, back = np.searchsorted(events.t, (500_000, 498_000))
    tracker, rows = track(SHORT, Events.joined([events.part(slice(cut)), events.part(slice(back, None))]))
    summary = tracker.summary()
    assert summary["events_out_of_order"] > 0
    assert summary["times_lost"] == summary["clock_jumps"] == 0
    assert figures(SHORT, rows)["max_deg"] < 0.3


steps = st.one_of(st.integers(-600, 3000), st.integers(-(10**8), 10**8), st.integers(-(2**63), 2**63 - 1))
streams = st.lists(st.tuples(steps, st.integers(0, 140), st.integers(1, 12)), max_size=40)


def _arrays(stream):
    step, x, repeats = np.array(stream, np.int64).reshape(-1, 3).T
    return np.repeat(np.cumsum(step), repeats), np.repeat(x, repeats).astype(np.uint16)


@given(streams, st.integers(1, 30))
def test_any_stream_comes_out_rising_whatever_the_cuts(stream, size):
    t, x = _arrays(stream)
    whole, cut = Timeline(128, 128), Timeline(128, 128)
    whole.extend(t, x, x)
    for start in range(0, len(t), size):
        cut.extend(t[start : start + size], x[start : start + size], x[start : start + size])
    whole.close(), cut.close()
    queue = whole.queue
    np.testing.assert_array_equal(cut.t[: cut.queue.stop], whole.t[: queue.stop])
    assert (np.diff(whole.t[: queue.stop]) >= 0).all()
    assert queue.stop + queue.outside + queue.disordered == len(t)


@given(streams)
def test_any_stream_gives_finite_poses(stream):
    t, x = _arrays(stream)
    tracker = Run(SMALL)
    poses = tracker.process(np.repeat(t, 20), np.tile(x, 20), np.repeat(x, 20)) + tracker.finish()
    assert np.isfinite(tum_rows(poses)).all()
