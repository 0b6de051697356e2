"""Layouts that users of similar tools have reported."""

import numpy as np
import pytest
from support import SHORT, assert_same_events, events_of, read_all

EVENTS = events_of(SHORT).part(slice(40_000))


@pytest.mark.parametrize("compression", [None, ("lz4", 1), ("zstd", 1)])
def test_aedat4_is_turned_over_only_where_jaer_wrote_it(tmp_path, compression):
    faery = pytest.importorskip("faery")
    path, records = tmp_path / "a.aedat4", np.rec.fromarrays(list(EVENTS), faery.EVENTS_DTYPE)
    stream = faery.events_stream_from_array(np.asarray(records), (128, 128))
    stream.regularize(frequency_hz=50).to_file(path, zero_t0=False, compression=compression)
    assert_same_events(read_all(path), EVENTS)
    # The entry that is given up has the same length, so that no offset moves.
    old = b'<attr key="typeIdentifier" type="string">EVTS</attr>'
    start = (content := path.read_bytes()).index(b"<dv")
    header = content[start : (end := content.index(b"</dv>"))]
    assert old in header
    named = b'<dv><node name="outInfo"><node name="0">%s<attr key="originalModuleName">jAER</attr>' % old
    named += b'<attr key="sizeX">128</attr><attr key="sizeY">128</attr></node>'
    named += b'<node name="1"><attr key="typeIdentifier">XYZW</attr></node></node>'
    path.write_bytes(content[:start] + named.ljust(len(header)) + content[end:])
    assert_same_events(read_all(path), EVENTS._replace(y=127 - EVENTS.y))


def test_jaers_text_is_turned_over(file):
    lines = (f"{t / 1e6:.6f} {x} {127 - y} {p}\n" for t, x, y, p in zip(*EVENTS, strict=True))
    assert_same_events(read_all(file("# jAER DAVIS/DVS camera text file output\n" + "".join(lines))), EVENTS)
