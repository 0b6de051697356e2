"""Maps an IMU on the host's clock to events on the sensor's, by the event messages' headers."""

from ...core.numeric.compiled import shared
from ...core.numeric.records import Record

# All in microseconds.
_WINDOW = 1_000_000  # the offset is the least delay seen in one to two of these
_APART = 250_000  # clocks that differ by less are one clock, and the rest is the IMU's delay
_SLEW = 2e-4  # of the time; crystals drift by less, and a step would look like a turn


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
    if not clock.is_set or abs(delay - clock.offset) > _APART:
        clock.least = clock.earlier_least = delay
        clock.is_set = True
        clock.began = first_event
        clock.window_start = first_event
    elif first_event - clock.window_start > _WINDOW:
        clock.earlier_least = clock.least
        clock.least = delay
        clock.window_start = first_event
    clock.least = min(clock.least, delay)
    change = min(clock.least, clock.earlier_least) - clock.offset
    most = _SLEW * abs(first_event - clock.now)
    clock.offset += change if first_event - clock.began < _WINDOW / 4 else min(max(change, -most), most)
    clock.now = first_event


@shared
def host_offset(clock: HostClock, sample_time: int) -> int:
    """What to take from samples round this time. It is zero unless their times are nearer to the headers'."""
    ahead = sample_time - clock.now
    return round(clock.offset) if abs(clock.offset) >= _APART and abs(ahead - clock.offset) < abs(ahead) else 0
