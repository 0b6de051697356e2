"""The pump decodes what `fits` without Python's checks, so the two must never disagree."""

import encoders
import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same_events

from panotrack_ros.io.events import Events
from panotrack_ros.io.messages import event_array
from panotrack_ros.io.messages.decoder import ARRAY, ENCODINGS, PACKET, Decoder
from panotrack_ros.io.messages.layout import fits, unpack_message

forms = st.sampled_from([None, *ENCODINGS])
counts = st.integers(1, 40)


@numba.njit
def does_fit(layouts, streams, data):
    return fits(layouts, streams, data)


def message(encoding, count, number):
    x, y, p = np.random.default_rng(count).integers(0, [[128], [128], [2]], (3, count), np.uint16)
    events = Events(10_000 * number + 7 * np.arange(count), x, y, p.astype(np.uint8))
    return encoders.encode(events, encoding, number) if encoding else event_array.encode(events, 128, 128, "camera")


def after_one_message(encoding):
    decoder = Decoder(PACKET if encoding else ARRAY)
    decoder.decode(message(encoding, 20, 1))
    return decoder


@given(forms, counts, st.integers(0, 9))
def test_later_messages_of_any_length_fit(encoding, count, number):
    decoder = after_one_message(encoding)
    assert does_fit(decoder.layouts, decoder.streams, np.frombuffer(message(encoding, count, number), np.uint8))


@given(
    forms, forms, counts, st.lists(st.tuples(st.integers(0, 70), st.integers(0, 255)), max_size=2), st.integers(0, 9)
)
def test_what_fits_passes_the_checks_and_decodes_alike(encoding, other, count, damage, cut):
    quick, careful = after_one_message(encoding), after_one_message(encoding)
    data = bytearray(message(other if cut == 9 else encoding, count, 2))
    for position, byte in damage:
        data[position % len(data)] = byte
    data = bytes(data[: len(data) - max(cut - 6, 0) % 3])
    if does_fit(quick.layouts, quick.streams, np.frombuffer(data, np.uint8)):
        expected, room = careful.decode(data), Events.allocate(6 * len(data))
        found = unpack_message(quick.layouts, quick.streams, np.frombuffer(data, np.uint8), *room)
        assert_same_events(room.part(slice(found)), expected.events)
        assert expected[1:3] == (128, 128)
