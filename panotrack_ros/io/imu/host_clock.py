"""Maps an IMU on the host's clock to events on the sensor's, by the event messages' headers."""

from ...core.numeric.compiled import shared
from ...core.numeric.records import Record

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
    """The least delays of this window and of the one before."""
    began: int
    window_start: int
    now: int
    offset: float


@shared
def observe_header(clock: HostClock, header: int, first_event: int) -> None:
    """A driver stamps a message when its first events arrive, which is never before they happened."""
    delay = header - first_event
    if not header:
        return
    if not clock.is_set or abs(delay - clock.offset) > _APART_US:
        clock.least = clock.earlier_least = delay
        clock.is_set = True
        clock.began = first_event
        clock.window_start = first_event
    elif first_event - clock.window_start > _WINDOW_US:
        clock.earlier_least = clock.least
        clock.least = delay
        clock.window_start = first_event
    clock.least = min(clock.least, delay)
    change = min(clock.least, clock.earlier_least) - clock.offset
    most = _SLEW * abs(first_event - clock.now)
    clock.offset += change if first_event - clock.began < _WINDOW_US / 4 else min(max(change, -most), most)
    clock.now = first_event


@shared
def host_offset(clock: HostClock, sample_time: int) -> int:
    """What to take from samples round this time. It is zero unless their times are nearer to the headers'."""
    ahead = sample_time - clock.now
    return round(clock.offset) if abs(clock.offset) >= _APART_US and abs(ahead - clock.offset) < abs(ahead) else 0
