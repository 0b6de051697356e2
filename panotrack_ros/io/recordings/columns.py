"""Events from named columns of numbers."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.compiled import Array
from ...core.sensing.timeline import as_pixels
from ...errors import InputError
from ..events import Events

_ALIASES = (("t", "ts", "timestamp", "time"), ("x", "xs"), ("y", "ys"), ("p", "ps", "polarity", "on"))


def column_names(available: Any) -> list[str] | None:
    names = [next((name for name in aliases if name in available), "") for aliases in _ALIASES]
    return names if all(names) else None


def events_from(columns: list[Array], power: int, source: Path) -> Events:
    t, x, y, p = columns
    if any(column.dtype.kind not in "biuf" or column.shape != (len(t),) for column in columns):
        raise InputError(f"{source}: t, x, y and p must be numeric columns of one length; save them so")
    if t.dtype.kind == "f":
        t = np.rint(t.astype(float) * 10.0**power)
        if not (np.abs(t) < 2.0**62).all():
            raise InputError(f"{source} has times that are NaN or out of range; remove those events")
    elif power:
        t = t.astype(np.int64) * 10**power if power > 0 else (t + 500) // 1000
    return Events(np.ascontiguousarray(t, np.int64), as_pixels(x), as_pixels(y), (p > 0).view(np.uint8))
