"""Maps the sensor's clock to ROS time. All times are in microseconds."""

from ...core.numeric.compiled import shared
from ...core.numeric.records import Record
from ..least_delay import add_delay, least_delay, restart_windows

# The offset is the least delay that was seen within the last one to two of these.
_WINDOW_US = 500_000
# A clock that steps by more than this has jumped. Less may be a stall of the computer.
_JUMP_US = 250_000
# While the delay lies between these, event time counts as ROS time.
_SAME_CLOCK_US = (-20_000, 100_000)
# Under simulated time, events are on the recording's clock if they lie within the first time of their header, and
# within the second of /clock.
_NEAR_HEADER_US = 1_000_000
_NEAR_CLOCK_US = 3_600_000_000
# A pose that is further behind the newest event is from before a jump of the clock, and is not published.
_OLDEST_POSE_US = 5_000_000
# A stamp's seconds have 31 bits.
_END_OF_TIME_US = 2**31 * 1_000_000


class Stamps(Record):
    """The least delay from an event to its arrival is the clocks' offset, plus a latency that cannot be seen.

    Taking it over a short window follows drift. Where the two clocks agree, stamps are event time exactly.
    The functions that give a stamp give zero where it would not rise.
    """

    is_mapping: bool
    is_set: bool
    least: int
    earlier_least: int
    window_start: int
    """As in `DelayWindows`."""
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
    has_jumped = went_back or now < stamps.now - _JUMP_US or delay > least_delay(stamps) + _JUMP_US
    if has_jumped or not stamps.is_set:
        stamps.is_set = True
        restart_windows(stamps, delay, now)
    add_delay(stamps, delay, now, _WINDOW_US)
    # /clock is coarse and races the events, so under simulated time the header tells whose clock they are on.
    is_near = header > 0 and abs(header - newest) < _NEAR_HEADER_US and abs(delay) < _NEAR_CLOCK_US
    is_recorded = simulated and (now == 0 or is_near)
    least = least_delay(stamps)
    # Once the clocks count as apart, they must come twice as near. Otherwise the stamps would flip between the two.
    narrowing = 1 if stamps.offset == 0 else 2
    is_same = _SAME_CLOCK_US[0] < least * narrowing < _SAME_CLOCK_US[1]
    stamps.offset = 0 if not stamps.is_mapping or is_recorded or is_same else least
    if newest + stamps.offset < stamps.last - _JUMP_US or (went_back and stamps.offset == 0):  # it began again
        stamps.last = 0
    stamps.now = now
    stamps.newest = newest


@shared
def stamp_of_event(stamps: Stamps, t: int) -> int:
    """It is zero too for a time on a clock that has since jumped."""
    return stamp_of_sample(stamps, t) if stamps.newest - _OLDEST_POSE_US < t <= stamps.newest else 0


@shared
def stamp_of_sample(stamps: Stamps, t: int) -> int:
    """For a time on the events' clock that may be past the newest event, as an IMU's is."""
    if not stamps.last < t + stamps.offset < _END_OF_TIME_US:
        return 0
    stamps.last = t + stamps.offset
    return int(stamps.last)


def stamp_of_silence(stamps: Stamps, now: int) -> int:
    """The stamp that an event would get if it arrived at ROS time `now`."""
    return stamp_of_sample(stamps, now - stamps.now + stamps.newest)
