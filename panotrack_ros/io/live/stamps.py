"""Maps the sensor's clock to ROS time. All times are in microseconds."""

from ...core.numeric.compiled import shared
from ...core.numeric.records import Record

# The offset is the least delay that was seen within the last one to two of these.
_WINDOW_US = 500_000
_JUMP = 250_000
# While the delay lies between these, event time counts as ROS time.
_SAME_CLOCK_US = (-20_000, 100_000)
_SAME_RECORDING = 1_000_000
_OLDEST_POSE = 5_000_000
_END_OF_TIME = 2**31 * 1_000_000


class Stamps(Record):
    """The least delay from an event to its arrival is the clocks' offset, plus a latency that cannot be seen.

    Taking it over a short window follows drift. Where the two clocks agree, stamps are event time exactly.
    The functions that give a stamp give zero where it would not rise.
    """

    is_mapping: bool
    is_set: bool
    least: int
    earlier_least: int
    """The least delays of this window and of the one before."""
    window_start: int
    now: int
    newest: int
    last: int
    offset: int
    """What is added to event time."""


@shared
def observe_arrival(stamps: Stamps, newest: int, header: int, now: int, simulated: bool) -> None:
    """Note that the event at `newest` arrived at ROS time `now`, in a message stamped `header`."""
    delay = now - newest
    went_back = newest < stamps.newest
    has_jumped = went_back or now < stamps.now - _JUMP or delay > min(stamps.least, stamps.earlier_least) + _JUMP
    if has_jumped or not stamps.is_set:
        stamps.is_set = True
        stamps.earlier_least = delay
        stamps.least = delay
        stamps.window_start = now
    elif now - stamps.window_start > _WINDOW_US:
        stamps.earlier_least = stamps.least
        stamps.least = delay
        stamps.window_start = now
    stamps.least = min(stamps.least, delay)
    # /clock is coarse and races the events, so under simulated time the header tells whose clock they are on.
    recorded = simulated and (
        now == 0 or (header > 0 and abs(header - newest) < _SAME_RECORDING and abs(delay) < 3600e6)
    )
    least = min(stamps.least, stamps.earlier_least)
    narrowing = 1 if stamps.offset == 0 else 2
    is_same = _SAME_CLOCK_US[0] < least * 1.0 * narrowing < _SAME_CLOCK_US[1]
    stamps.offset = 0 if not stamps.is_mapping or recorded or is_same else least
    if newest + stamps.offset < stamps.last - _JUMP or (went_back and stamps.offset == 0):  # it began again
        stamps.last = 0
    stamps.now = now
    stamps.newest = newest


@shared
def stamp_of_event(stamps: Stamps, t: int) -> int:
    """It is zero too for a time on a clock that has since jumped."""
    return stamp_of_sample(stamps, t) if stamps.newest - _OLDEST_POSE < t <= stamps.newest else 0


@shared
def stamp_of_sample(stamps: Stamps, t: int) -> int:
    """For a time on the events' clock that may be past the newest event, as an IMU's is."""
    if not stamps.last < t + stamps.offset < _END_OF_TIME:
        return 0
    stamps.last = t + stamps.offset
    return int(stamps.last)


def stamp_of_silence(stamps: Stamps, now: int) -> int:
    """The stamp that an event would get if it arrived at ROS time `now`."""
    return stamp_of_sample(stamps, now - stamps.now + stamps.newest)
