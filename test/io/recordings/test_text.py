"""Events, calibrations, poses and settings as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from saved_as import SAVED_AS
from support import SHORT, assert_same_events, events_of, read_all

from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.formats import read_calibration
from panotrack_ros.io.events import Events
from panotrack_ros.io.recordings.formats import open_reader
from panotrack_ros.io.results.trajectory import read_trajectory

LINES = {
    "header": ("timestamp,x,y,polarity\n", "{s},{x},{y},{p}"),
    "header with another order": ("y;x;p;Time [us]\n", "{y};{x};{p};{t}"),
    "commented header": ("# y x t p\n", "{y} {x} {s} {p}"),
    "index column": (",t,x,y,p\n", "7,{s},{x},{y},{p}"),
    "title and size": ("My recording\n128 128\n", "{s} {x} {y} {p}"),
    "signed polarity": ("", "{s} {x} {y} {sign}"),
    "microseconds": ("", "{t} {x} {y} {p}"),
    "nanoseconds": ("", "{t}000 {x} {y} {p}"),
    "time last": ("", "{x},{y},{p},{t}"),
    "np.savetxt": ("", "{f:.18e} {x:.18e} {y:.18e} {p:.18e}"),
}


def lines(events, form="{s} {x} {y} {p}"):
    return "".join(
        form.format(t=t, s=f"{t // 10**6}.{t % 10**6:06d}000", f=t / 1e6, x=x, y=y, p=p, sign=2 * p - 1) + "\n"
        for t, x, y, p in zip(*(column.tolist() for column in events), strict=True)
    )


@pytest.fixture
def events():
    return events_of(SHORT).part(slice(20_000, 23_000))


@pytest.mark.parametrize("form", SAVED_AS)
def test_events_however_saved(file, events, form):
    assert_same_events(read_all(file(SAVED_AS[form](lines(events)))), events)


@pytest.mark.parametrize("start", [0, 1_700_000_000 * 10**6])
@pytest.mark.parametrize("form", LINES)
def test_events_however_laid_out(file, events, form, start):
    events = events._replace(t=events.t + start)
    assert_same_events(read_all(file(LINES[form][0] + lines(events, LINES[form][1]))), events)


@pytest.mark.parametrize("form", ["clean", "UTF-16 and CRLF"])
def test_lines_span_blocks(file, form):
    events = events_of(SHORT).part(slice(120_000))
    assert_same_events(read_all(file(SAVED_AS[form](lines(events)))), events)


def test_an_ambiguous_unit_names_the_option(file, events):
    events = events._replace(t=np.arange(events.size) * 517)
    path = file(lines(events, "{t} {x} {y} {p}"))
    with pytest.raises(InputError, match="--time-unit"):
        open_reader(path)
    assert_same_events(read_all(path, time_unit="us"), events)


@pytest.mark.parametrize(
    "fault", ["0.5 3", "0.5 nan 3 1", "0.5 -3 3 1", "0.5 3.5 3 1", "0.5 70000 3 1", "0.5 3 3 7", "1e99 3 3 1"]
)
def test_a_bad_line_is_named(file, events, fault):
    with pytest.raises(InputError, match="line 3001"):
        read_all(file(f"{lines(events)}{fault}\n{lines(events)}"))


def test_a_cut_file_gives_what_it_holds(file, events, caplog):
    assert_same_events(read_all(file(lines(events)[:-5])), events.part(slice(-1)))
    assert "cut short" in caplog.text


@given(
    st.lists(
        st.tuples(st.integers(0, 2**45), st.integers(0, 4095), st.integers(0, 4095), st.integers(0, 1)),
        min_size=1,
        max_size=20,
    )
)
def test_any_events_round_trip(file, rows):
    events = Events(*np.array(sorted(rows)).T)
    assert_same_events(read_all(file("t x y p\n" + lines(events)), time_unit="s"), events)


@given(
    st.one_of(st.binary(max_size=200), st.text('0123456789.,;-+eE \t\n\r"#', max_size=200).map(str.encode)),
    st.booleans(),
)
def test_any_bytes_are_read_or_refused(file, content, after_good_lines):
    path = file(b"0.000001000 1 2 1\n0.000002000 3 4 0\n" * after_good_lines + content)
    for read in (
        lambda: read_all(path).size,
        lambda: read_calibration(path).camera(240, 180).width,
        lambda: len(read_trajectory(path)),
    ):
        try:
            assert read() >= 0
        except InputError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize("cell", ["NaN", "n/a", "about 0.1"])
def test_a_spoilt_first_row_is_no_title(file, events, cell, caplog):
    with pytest.raises(InputError, match="line 2"):
        read_all(file(f"t,x,y,p\n{cell},1,2,1\n" + lines(events, "{s},{x},{y},{p}")))
    truth = file(f"{cell},0,0,0,0,0,0,1\n0.1,0,0,0,0,0,0,1\n0.2,0,0,0,0,0,0,1\n")
    if cell == "NaN":  # as motion capture writes it
        assert len(read_trajectory(truth)) == 2 and "count as a gap" in caplog.text
    else:
        with pytest.raises(InputError, match="line 1"):
            read_trajectory(truth)
