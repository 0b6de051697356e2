"""What a decoder keeps from one message to the next."""

from ...core.numeric.records import Record

UNDECIDED, ARRAY, ROS1_ARRAY, MONO, LIBCAER, LIBCAER_CMP, EVT3, EVT2, EVT21, EVT21_LEGACY = range(10)
"""The encodings. The last has the halves of each word swapped."""


class Stream(Record):
    encoding: int
    time_high: int
    has_time_high: bool
    """Whether one has come since the last interruption."""
    word_state: int
    vector_base: int
    has_vector_base: bool
    has_counted: bool
    """Whether `time_high` has been read since the camera started."""
