"""Finds the sensor's size from the events' coordinates, where a file does not state it."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.limits import MAX_SENSOR_SIDE
from ...core.numeric.compiled import Array
from ...errors import InputError
from ..calibrations.calibration import Calibration
from ..events import Events

Size = tuple[int, int]

_SENSORS = (
    (128, 128),
    (240, 180),
    (304, 240),
    (320, 240),
    (320, 320),
    (346, 260),
    (640, 480),
    (1280, 720),
    (1280, 800),
)
_EVENTS_TO_SIZE = 1_000_000
_COORDINATES = 1 << 16
# Negative coordinates, as of rectified events, wrap round to beyond this.
_LARGEST_SCALED = 60_000
# No lens has its centre further than this share of a side from the sensor's middle.
_OFF_CENTRE = 0.17
# Events that span this many times more or less than the sensor, along both sides alike, have scaled coordinates.
_SCALED_BY = 1.7
_ALIKE = 1.25
_FEWEST_TO_JUDGE_SCALE = 1000
# Events that span this share of a known sensor's sides are from that sensor.
_NEARLY_WHOLE = 0.95
# A DAVIS240B fires in only 190 of its 240 columns, which is more than this share.
_LEAST_FIRING_WIDTH = 0.75
# A lens's centre beyond this share of the events' span shows that part of the sensor is dark.
_DARK_SIDE = 0.65
# With this many events in its last column and its last row, a known sensor is certain, and no more are read.
_AMPLE_AT_BORDER = 100


class Extents(NamedTuple):
    """The width and the height that the first events span."""

    whole: Size
    robust: Size
    """Without the outermost few."""
    unbounded: Size
    """The same, with those beyond every sensor."""
    events: int

    @staticmethod
    def of(chunks: Iterator[Events], path: Path) -> "Extents":
        counts = np.zeros((2, _COORDINATES), np.int64)
        total = 0
        for events in chunks:
            counts += [np.bincount(values, minlength=_COORDINATES) for values in (events.x, events.y)]
            total += events.size
            if total >= _EVENTS_TO_SIZE or _fills_a_sensor(counts):
                break
        if total == 0:
            raise InputError(f"{path} holds no events; check the path")
        strays = min(total // 10_000, 10)
        on_sensor = counts[:, :MAX_SENSOR_SIDE]
        unbounded = _span(counts[:, :_LARGEST_SCALED], total // 100)
        return Extents(_span(on_sensor, 0), _span(on_sensor, strays), unbounded, total)


def _fills_a_sensor(counts: Array) -> bool:
    width, height = _span(counts, 0)
    return (width, height) in _SENSORS and min(counts[0, width - 1], counts[1, height - 1]) > _AMPLE_AT_BORDER


def _span(counts: Array, strays: int) -> Size:
    sums = counts.cumsum(1)
    width, height = (sums < sums[:, -1:] - strays).sum(1) + 1
    return int(width), int(height)


def check_scale(extents: Extents, calibration: Calibration, stated: Size | None, path: Path) -> None:
    """Refuse coordinates that are no pixels, such as fixed-point ones, or ones between 0 and 1."""
    centre = calibration.centre
    expected = stated or calibration.size or (centre and (round(2 * centre[0]), round(2 * centre[1])))
    if not expected or min(expected) < 1 or extents.events < _FEWEST_TO_JUDGE_SCALE or extents.robust in _SENSORS:
        return
    width, height = extents.unbounded
    if max(width, height) <= 2 < min(expected):
        raise InputError(f"the x and y of {path} lie between 0 and 1, so they look scaled; save them as pixels")
    factors = width / expected[0], height / expected[1]
    # With its size stated, a sensor may well fire in one corner only.
    is_off = min(factors) > _SCALED_BY or (max(factors) < 1 / _SCALED_BY and not stated)
    if is_off and max(factors) < _ALIKE * min(factors):
        raise InputError(
            f"the events of {path} span {width}x{height}, which is {sum(factors) / 2:.2g} times a sensor of about "
            f"{expected[0]}x{expected[1]}, so their x and y look scaled; save them as the sensor's pixels, "
            "or give a calibration and a --size for the scaled ones"
        )


def likely_size(extents: Extents, calibration: Calibration | None, path: Path, warn: Callable[[str], None]) -> Size:
    width, height = extents.whole
    if (width, height) not in _SENSORS and (height, width) in _SENSORS:
        raise InputError(
            f"{path} is {width} pixels wide and {height} high, so x and y look swapped; "
            f"give their order with --columns, or --size {width}x{height} if that is right"
        )
    # A few spoilt words must not make the sensor larger.
    for known in _SENSORS:
        if all(_NEARLY_WHOLE * side < spanned <= side for spanned, side in zip(extents.robust, known, strict=True)):
            width = min(width, known[0])
            height = min(height, known[1])
    size = width, height
    roomy = [known for known in _SENSORS if known[0] >= width and known[1] >= height]
    centre = calibration.centre if calibration else None
    if size in roomy:
        if centre and max(abs(centre[0] / width - 0.5), abs(centre[1] / height - 0.5)) > _OFF_CENTRE:
            warn(
                f"the calibration's centre is far from the middle of its {width}x{height} pixels; "
                "check that it is this camera's, or give --size"
            )
        return size
    if calibration and calibration.size and calibration.size[0] >= width and calibration.size[1] >= height:
        return calibration.size
    if roomy and width > _NEARLY_WHOLE * roomy[0][0] and height > _NEARLY_WHOLE * roomy[0][1]:
        return roomy[0]
    if roomy and height == roomy[0][1] and width > _LEAST_FIRING_WIDTH * roomy[0][0]:
        return roomy[0]
    if roomy and centre and (centre[0] > _DARK_SIDE * width or centre[1] > _DARK_SIDE * height):
        size = min(roomy, key=lambda known: abs(known[0] / 2 - centre[0]) + abs(known[1] / 2 - centre[1]))
    warn("the sensor's size is guessed as {}x{}; if that is wrong, give --size".format(*size))
    return size
