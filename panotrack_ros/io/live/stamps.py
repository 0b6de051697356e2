"""Maps the sensor's clock to ROS time. All times are in microseconds."""

from ..imu.host_clock import HostClock
from ..least_delay import LeastDelay

# The offset is the least delay that was seen within the last one to two of these.
_WINDOW_US = 500_000
# A clock that steps by more than this has jumped. Less may be a stall of the computer.
_JUMP_US = 250_000
# While the delay lies between these, event time counts as ROS time.
_SAME_CLOCK_US = (-20_000, 100_000)
# Events that lie within this time of their header are on its clock.
_NEAR_HEADER_US = 1_000_000
# A header that lies within this time of /clock is on that clock. A replay may be far ahead of a slow tracker.
_NEAR_CLOCK_US = 3_600_000_000
# A pose that is further behind the newest event is from before a jump of the clock, and is not published.
_OLDEST_POSE_US = 5_000_000
# A stamp's seconds have 31 bits.
_END_OF_TIME_US = 2**31 * 1_000_000


class Stamps:
    """The methods that give a stamp give zero where it would not rise."""

    def __init__(self, is_mapping: bool) -> None:
        self.headers = HostClock()
        """It must have observed each message before this does."""
        self._is_mapping = is_mapping
        self._offset = 0
        """What is added to event time."""
        self._least: LeastDelay | None = None
        self._least_lead = LeastDelay(_WINDOW_US, 0, 0)
        """Of the events over /clock."""
        self._first_header = 0
        self._now = 0
        self._newest = 0
        self._last = 0

    def observe(self, newest: int, header: int, now: int, is_simulated: bool) -> None:
        """Note that the event at `newest` came at ROS time `now`, which is zero without any /clock."""
        went_back = newest < self._newest
        if not self._is_mapping:
            self._offset = 0
        elif is_simulated:
            self._offset = self._replayed_offset(newest, header, now)
        else:
            self._offset = self._unless_same(self._least_delay(now - newest, newest, now))
        if newest + self._offset < self._last - _JUMP_US or (went_back and not self._offset):  # it began again
            self._last = 0
        self._first_header = self._first_header or header
        self._now = now
        self._newest = newest

    def of_event(self, t: int) -> int:
        """It is zero too for a time on a clock that has since jumped."""
        return self.of_sample(t) if self._newest - _OLDEST_POSE_US < t <= self._newest else 0

    def of_sample(self, t: int) -> int:
        """For a time on the events' clock that may be past the newest event, as an IMU's is."""
        if not self._last < t + self._offset < _END_OF_TIME_US:
            return 0
        self._last = t + self._offset
        return self._last

    def of_silence(self, now: int) -> int:
        """The stamp that an event would get if it arrived at ROS time `now`."""
        return self.of_sample(now - self._now + self._newest) if self._now else 0

    def _replayed_offset(self, newest: int, header: int, now: int) -> int:
        """/clock is coarse and races the events, so the headers tell the time wherever they are on that clock."""
        if header > 0 and (not now or abs(header - now) < _NEAR_CLOCK_US):
            if abs(header - newest) < _NEAR_HEADER_US:
                return 0
            if not now or header != self._first_header:  # some drivers never change it
                return round(self.headers.offset)
        if not now:
            return 0
        if self._least and now == self._now and newest >= self._newest:
            return self._offset
        # The clock has ticked after the last message was recorded, and before this one.
        lead = newest - now
        before = self._least
        span = newest - self._newest if before and 0 <= newest - self._newest < _JUMP_US else 0
        latest = self._least_delay(span - lead, newest, now)
        if self._least is not before:
            self._least_lead = LeastDelay(_WINDOW_US, lead, now)
        self._least_lead.add(lead, now)
        offset = min(latest, -self._least_lead.value)
        return 0 if abs(offset) < _NEAR_HEADER_US and not header else self._unless_same(offset)

    def _least_delay(self, delay: int, newest: int, now: int) -> int:
        least = self._least
        if not least or newest < self._newest or now < self._now - _JUMP_US or delay > least.value + _JUMP_US:
            least = self._least = LeastDelay(_WINDOW_US, delay, now)
        least.add(delay, now)
        return least.value

    def _unless_same(self, offset: int) -> int:
        """Once the clocks count as apart, they must come twice as near. Otherwise the stamps would flip to and fro."""
        narrowing = 2 if self._offset else 1
        return 0 if _SAME_CLOCK_US[0] < offset * narrowing < _SAME_CLOCK_US[1] else offset
