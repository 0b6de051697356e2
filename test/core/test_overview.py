import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from panotrack_ros.core.overview import LONGEST_GAP, MOST_MOMENTS, Overview
from panotrack_ros.core.pose import Estimate


def poses_at(t, frame=0):
    table = Estimate.table(len(t))
    table["t"], table["quaternion"], table["frame"] = t, (0, 0, 0, 1), frame
    return table


@given(st.lists(st.integers(500, 200_000), min_size=1, max_size=300), st.integers(1, 100))
def test_every_gap_is_kept_however_the_poses_come(steps, size):
    t, overview = np.cumsum([0, *steps]), Overview()
    for start in range(0, len(t), size):
        overview.add_events(t[start : start + size])
        overview.add_poses(poses_at(t[start : start + size]))
    course = overview.course(None, 0, None)
    expected = np.c_[t[:-1], t[1:]][np.diff(t) > LONGEST_GAP]
    np.testing.assert_allclose(course.gaps * 1e6, expected)
    assert (np.diff(course.t) > 0).all()
    np.testing.assert_allclose([course.t[0], course.t[-1], course.duration], [0, t[-1] / 1e6, t[-1] / 1e6])


def test_an_hour_stays_small_and_keeps_its_rate_and_its_gap():
    overview = Overview()
    for second in range(3600):
        overview.add_events(np.arange(0, 1_000_000, 500) + second * 1_000_000)
        if second != 2000:
            overview.add_poses(poses_at(np.arange(0, 1_000_000, 10_000) + second * 1_000_000))
    course = overview.course(None, 0, None)
    assert MOST_MOMENTS / 2 < len(course.t) <= MOST_MOMENTS + 2
    assert np.diff(course.t).max() < 2
    np.testing.assert_allclose(course.event_rates, 2000, rtol=0.01)
    np.testing.assert_allclose(course.gaps, [(1999.99, 2001)])


def test_a_new_frame_has_a_course_of_its_own():
    overview = Overview()
    overview.add_events(np.arange(0, 3_000_000, 100))
    overview.add_poses(poses_at(np.arange(0, 1_000_000, 2000)))
    overview.add_poses(poses_at(np.arange(2_100_000, 2_500_000, 2000), frame=1))
    course = overview.course(2_000_000, 1, None)
    assert course.start == 2_000_000
    np.testing.assert_allclose(course.gaps, [(0, 0.1), (0.498, 1)], atol=1e-3)


def test_a_run_without_events_has_an_empty_course():
    course = Overview().course(None, 0, None)
    assert course.duration == len(course.t) == len(course.gaps) == 0
