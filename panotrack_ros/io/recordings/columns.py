"""Which columns of numbers are t, x, y and p, and the events in them."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...core.limits import MAX_SENSOR_SIDE
from ...core.numeric.compiled import Array
from ...core.sensing.timeline import as_pixels
from ...errors import InputError
from ..events import Events
from ..time_units import is_time_name

NAMES = ("x|xs|x_.*|x_?pos|x_?addr|col|column", "y|ys|y_.*|y_?pos|y_?addr|row", "p|ps|p_.*|pol|pols|polarit.*|on")
_MEND = "name them with --columns, such as x,y,p,t"


def named_columns(names: Iterable[str]) -> list[int] | None:
    """The places of t, x, y and p among names. That of p is -1 where there is none."""
    names = [re.sub(r"^events?_", "", name.lower()) for name in names]
    time = [k for k, name in enumerate(names) if is_time_name(name)]
    x, y, p = ([k for k, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in NAMES)
    return [time[0], x[0], y[0], p[0] if p else -1] if time and x and y else None


def given_columns(order: str, width: int, source: Path) -> list[int]:
    names = re.split(r"[,\s]+", order.strip()) if re.search(r"[,\s]", order) else list(order)
    if len(names) != width or not (columns := named_columns(names)):
        raise InputError(f"{source} has {width} columns, which --columns {order} does not fit; write it like x,y,p,t")
    return columns


def guessed_columns(sample: Array, source: Path) -> list[int]:
    """Polarity has two values, and time falls least often. Of the other two, x comes first."""
    columns = list(range(sample.shape[1]))
    signs = [k for k in columns if np.isin(sample[:, k], (-1, 0, 1)).all()]
    polarity = signs[-1:] if len(columns) == 4 else [-1]
    if len(columns) not in (3, 4) or not polarity:
        raise InputError(f"{source}: cannot tell which of its {len(columns)} columns are t, x, y and p; {_MEND}")

    def rank(k: int) -> tuple[bool, int]:
        values = sample[:, k]
        is_pixel = (values == np.floor(values)).all() and values.max() < MAX_SENSOR_SIDE
        return bool(is_pixel) or (np.diff(values) < 0).mean() > 0.1, int((np.diff(values) < 0).sum())

    time = min((k for k in columns if k not in polarity), key=rank) if len(sample) > 1 else 0
    if (np.diff(sample[:, time]) < 0).sum() > max(len(sample) / 10, 1) or time in polarity:
        raise InputError(f"{source}: none of its columns rises as a time does; sort the events by time, or {_MEND}")
    return [time, *(k for k in columns if k not in (time, *polarity)), *polarity]


def events_from(columns: list[Array], power: int, source: Path) -> Events:
    t, x, y, p = columns
    if any(column.dtype.kind not in "biuf" or column.shape != (len(t),) for column in columns):
        raise InputError(f"{source}: t, x, y and p must be numeric columns of one length; save them so")
    with np.errstate(all="ignore"):
        if not (np.abs(t.astype(float)) * 10.0**power < 2.0**62).all():
            raise InputError(f"{source} has times that are NaN or out of range; remove those events")
        if t.dtype.kind == "f":
            t = np.rint(t.astype(float) * 10.0**power)
        elif power:
            t = t.astype(np.int64) * 10**power if power > 0 else (t.astype(np.int64) + 500) // 1000
        # Unsigned types hold a polarity of -1 as their largest value, where a byte's 255 more often means on.
        is_on = (p > 0) & (p < 256 if p.dtype.kind == "u" else True)
        return Events(np.ascontiguousarray(t, np.int64), as_pixels(x), as_pixels(y), is_on.view(np.uint8))
