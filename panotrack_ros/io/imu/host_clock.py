"""Maps an IMU on the host's clock to events on the sensor's, by the event messages' headers."""

from ...core.numeric.compiled import shared
from ...core.numeric.records import Record
from ..least_delay import add_delay, least_delay, restart_windows

# The offset is the least delay that was seen within the last one to two of these.
_WINDOW_US = 1_000_000
# Clocks that differ by less are one clock, and the difference is the IMU's delay.
_APART_US = 250_000
# The offset changes by at most this share of the time. Crystals drift by less, and a step would look like a turn.
_SLEW = 2e-4


class HostClock(Record):
    is_set: bool
    least: int
    earlier_least: int
    window_start: int
    """As in `DelayWindows`."""
    began: int
    now: int
    offset: float


@shared
def observe_header(clock: HostClock, header: int, first_event: int) -> None:
    """A driver stamps a message when its first events arrive, which is never before they happened."""
    delay = header - first_event
    if not header:
        return
    if not clock.is_set or abs(delay - clock.offset) > _APART_US:
        restart_windows(clock, delay, first_event)
        clock.is_set = True
        clock.began = first_event
    add_delay(clock, delay, first_event, _WINDOW_US)
    change = least_delay(clock) - clock.offset
    most = _SLEW * abs(first_event - clock.now)
    clock.offset += change if first_event - clock.began < _WINDOW_US / 4 else min(max(change, -most), most)
    clock.now = first_event


@shared
def host_offset(clock: HostClock, sample_time: int) -> int:
    """What to take from samples round this time. It is zero unless their times are nearer to the headers'."""
    ahead = sample_time - clock.now
    return round(clock.offset) if abs(clock.offset) >= _APART_US and abs(ahead - clock.offset) < abs(ahead) else 0
