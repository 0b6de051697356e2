"""Which unit a column of times is in."""

import re
from collections.abc import Callable

import numpy as np

from ..core.compiled import Array
from ..errors import InputError

POWERS = {"s": 6, "ms": 3, "us": 0, "ns": -3}
"""The power of ten that turns each unit into microseconds."""

_SPARSEST = 100  # microseconds between events, on the whole; a camera that turns gives far more
_SPELLINGS = {
    "s": "s|secs?|seconds?", "ms": "ms|msecs?|milliseconds?",
    "us": "[uµμ\ufffd]s|usecs?|microseconds?", "ns": "ns|nsecs?|nanoseconds?",
}  # fmt: skip


def is_time_name(name: str) -> bool:
    return bool(re.fullmatch(r"(t|ts|time|times|stamps?|time_?stamps?)(_.*)?", name))


def unit_in_name(name: str) -> str | None:
    return next((unit for unit, words in _SPELLINGS.items() if re.search(f"_({words})$", name)), None)


def unit_of_epoch(time: float) -> str | None:
    """The unit in which `time` is a date from 2001 to 2096, where that settles it."""
    return next((unit for unit, scale in (("us", 1e6), ("ns", 1e9)) if 1e9 < time / scale < 4e9), None)


def unit_of_event_times(times: Array, source: object) -> str:
    """Judge from the first events, by the rates that cameras produce."""
    if len(times) == 0:
        return "us"
    if unit := unit_of_epoch(float(np.median(times))):
        return unit
    steps = np.sort(np.abs(np.diff(times.astype(float))))
    steps = steps[: len(steps) - len(steps) // 50]  # leaves out jumps and stray events
    step, ticks = float(steps.mean()) if len(steps) else 0.0, steps[steps > 2]
    if (times != np.floor(times)).any():
        microsecond_digits = np.abs(times * 1000 - np.rint(times * 1000)).max() > 5e-4
        if step < (2e-3 if microsecond_digits else 1e-4) or len(times) < 100:
            return "s"
    elif step > 5 and len(ticks) > 1 and (np.abs((ticks + 500) % 1000 - 500) <= 2).all():
        return "ns"
    elif step <= 100:
        return "us"
    elif step >= 2000:
        return "ns"
    raise InputError(
        f"{source}: times about {step:.3g} apart could be in more than one unit; "
        "say which with --time-unit (time_unit in ROS)"
    )


def unit_of_array_times(times: Array, mean_step: Callable[[], float], source: object) -> str:
    """Whole numbers are microseconds, unless the whole recording would then be sparser than a still sensor's noise."""
    if (times != np.floor(times)).any():
        return unit_of_event_times(times, source)
    if unit := unit_of_epoch(float(np.median(times))):
        return unit
    steps = np.abs(np.diff(times.astype(float)))
    if len(times) < 100:
        return "us"
    ticks = steps[steps > 2]
    if len(ticks) > 20 and (np.abs((ticks + 500) % 1000 - 500) <= 2).all():
        return "ns"
    return "us" if np.median(steps) < 30 or mean_step() < _SPARSEST else unit_of_event_times(times, source)
