"""Which unit a column of times is in."""

import re
from collections.abc import Callable

import numpy as np

from ..core.numeric.compiled import Array
from ..errors import InputError

POWERS = {"s": 6, "ms": 3, "us": 0, "ns": -3}
"""The power of ten that turns each unit into microseconds."""

# On the whole, a turning camera's events lie far closer together than this.
_SPARSEST_US = 100
# No sensor gives more events a second for each pixel, as a mean over all of them.
_BUSIEST_PIXEL = 400
# Most recordings are this many times sparser than that.
_ORDINARY = 5
# A burst is at most this many times denser.
_BURST = 10
# Whole numbers that lie this far apart on average are far too sparse for microseconds.
_SURELY_NANOSECONDS = 2000
# Times that have been through floating point are off by up to this.
_ROUNDING = 2
# The rate of fewer events says nothing, so the usual unit is taken.
_FEWEST_TO_JUDGE = 100
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|milliseconds?",
    "us": "[uµμ\ufffd]s|usecs?|microseconds?",
    "ns": "ns|nsecs?|nanoseconds?",
}


def is_time_name(name: str) -> bool:
    return bool(re.fullmatch(r"(t|ts|time|times|stamps?|time_?stamps?)(_.*)?", name))


def unit_in_name(name: str) -> str | None:
    return next((unit for unit, words in _SPELLINGS.items() if re.search(f"_({words})$", name)), None)


def unit_of_epoch(time: float) -> str | None:
    """The unit in which `time` is a date from 2001 to 2096, where that settles it."""
    return next((unit for unit, scale in (("us", 1e6), ("ns", 1e9)) if 1e9 < time / scale < 4e9), None)


def pixels_spanned(x: Array, y: Array) -> float:
    """By the first events, and at least the smallest sensor's."""
    width, height = (np.nan_to_num(np.asarray(each, float)).max(initial=0) + 1 for each in (x, y))
    return float(max(width * height, 128**2))


def _unit_of_whole_thousands(step: float, pixels: float, source: object) -> str:
    """They are nanoseconds of a sensor that counts microseconds, or microseconds of a simulator's milliseconds."""
    if step / 1000 < _densest(pixels):
        return "us"
    if step > _SPARSEST_US or step / 1000 > _densest(pixels) * _ORDINARY:
        return "ns"
    raise _ambiguous(step, source)


def _steps(times: Array) -> Array:
    return np.abs(np.diff(times.astype(float)))


def _are_whole_thousands(steps: Array, fewest: int) -> bool:
    """Whether at least so many steps are more than rounding, and each of those is a multiple of a thousand."""
    ticks = steps[steps > _ROUNDING]
    return len(ticks) >= fewest and bool((np.abs((ticks + 500) % 1000 - 500) <= _ROUNDING).all())


def _densest(pixels: float) -> float:
    """Microseconds between events, on the whole, that no sensor of this size undercuts."""
    return 1e6 / (_BUSIEST_PIXEL * pixels)


def _ambiguous(step: float, source: object) -> InputError:
    return InputError(
        f"{source}: times about {step:.3g} apart could be in more than one unit; "
        "say which with --time-unit (time_unit in ROS)"
    )


def unit_of_event_times(times: Array, pixels: float, source: object) -> str:
    """Judge from the first events, by the rates that cameras produce."""
    if len(times) == 0:
        return "us"
    if unit := unit_of_epoch(float(np.median(times))):
        return unit
    steps = np.sort(_steps(times))
    steps = steps[: len(steps) - len(steps) // 50]  # leaves out jumps and stray events
    step = float(steps.mean()) if len(steps) else 0.0
    if (times != np.floor(times)).any():
        microsecond_digits = np.abs(times * 1000 - np.rint(times * 1000)).max() > 5e-4
        if step < (2e-3 if microsecond_digits else 1e-4) or len(times) < _FEWEST_TO_JUDGE:
            return "s"
    elif _are_whole_thousands(steps if step else _steps(times), fewest=2):
        return _unit_of_whole_thousands(float(np.abs(np.diff(times)).mean()), pixels, source)
    elif step <= _SPARSEST_US:
        mean = float(np.ptp(times)) / len(times)
        return "ms" if 0 < mean < _densest(pixels) / _BURST and np.ptp(times) > 1 else "us"
    elif step >= _SURELY_NANOSECONDS:
        return "ns"
    raise _ambiguous(step, source)


def unit_of_array_times(times: Array, mean_step: Callable[[], float], pixels: float, source: object) -> str:
    """Whole numbers are microseconds, unless the whole recording would then be sparser than a still sensor's noise."""
    if (times != np.floor(times)).any():
        return unit_of_event_times(times, pixels, source)
    if unit := unit_of_epoch(float(np.median(times))):
        return unit
    steps = _steps(times)
    if len(times) < _FEWEST_TO_JUDGE:
        return "us"
    if _are_whole_thousands(steps, fewest=21):
        return _unit_of_whole_thousands(mean_step(), pixels, source)
    if 0 < mean_step() < _densest(pixels) and np.ptp(times) > 1:
        return "ms"
    return "us" if np.median(steps) < 30 or mean_step() < _SPARSEST_US else unit_of_event_times(times, pixels, source)
