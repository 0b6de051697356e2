"""The least delay of recent messages, which is the offset between two clocks plus a latency that cannot be seen.

It is the minimum over the present window and the one before, so it follows a drift. Times are in microseconds.
"""

from typing import Protocol

from ..core.numeric.compiled import shared


class DelayWindows(Protocol):
    """The fields that a record needs for it."""

    least: int
    earlier_least: int
    window_start: int


@shared
def restart_windows(windows: DelayWindows, delay: int, now: int) -> None:
    """Forget all earlier delays, as after a jump of either clock."""
    windows.least = delay
    windows.earlier_least = delay
    windows.window_start = now


@shared
def add_delay(windows: DelayWindows, delay: int, now: int, window_us: int) -> None:
    if now - windows.window_start > window_us:
        windows.earlier_least = windows.least
        windows.least = delay
        windows.window_start = now
    windows.least = min(windows.least, delay)


@shared
def least_delay(windows: DelayWindows) -> int:
    return min(windows.least, windows.earlier_least)
