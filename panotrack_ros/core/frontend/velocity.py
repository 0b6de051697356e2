"""Finds the angular velocity from events alone, by registering their later half to their earlier half.

The starter uses it while there is no pose, and the back end to find a second motion in the view.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array
from ..sensing.packet import DELAY, RAY_X, RAY_Y, WEIGHT, Packet, merged
from ..sensing.view import View


class Motion(NamedTuple):
    packet: Packet
    """All the events as one packet."""
    velocity: Array
    """In the camera frame, in radians a second."""
    travel: float
    """Radians that the image moved."""
    agreement: float
    """Correlation of the first and the second half of the events, with the motion undone."""
    span: float
    """The share of the view over which the edges that agree are spread."""


def estimate_motion(packets: Sequence[Packet], views: Sequence[View]) -> Motion:
    """Register the later half of the events to the earlier half, from the coarsest view to the finest."""
    packet = merged(packets)
    # Undo uneven thinning, or the rows that a sensor reads first in each flash of a lamp would stand out as edges.
    shares = np.repeat([part.thinning / packet.thinning for part in packets], [part.size for part in packets])
    packet.events[WEIGHT] *= shares
    middle = int(np.searchsorted(np.cumsum(shares), packet.size / 2).clip(1, packet.size - 1))
    early, late = (np.ascontiguousarray(half) for half in np.split(packet.events, [middle], axis=1))
    apart = max(float(late[DELAY].mean() - early[DELAY].mean()), 1e-5)
    velocity = np.zeros(3)
    agreement = 0.0
    a = b = views[-1].coverage
    for view in views:
        for _ in range(6):
            a, b = (view.detail(view.draw(half, velocity), view.coverage) for half in (early, late))
            agreement, step = view.compare(a, b, velocity * apart)
            velocity = velocity + step / apart
            if np.abs(step).max() < 0.03 * view.cell:
                break
    lever = math.hypot(*packet.events[[RAY_X, RAY_Y]].std(axis=1))  # roll moves the image less than pan does
    travel = math.hypot(velocity[0], velocity[1], velocity[2] * lever) * 2 * apart
    return Motion(packet, velocity, travel, agreement, _spread(a * b) / _spread(views[-1].coverage))


def _spread(image: Array) -> float:
    """The root of the determinant of its second moments. Noise has either sign in a product, and cancels."""
    total = image.sum()
    if total <= 0:
        return 0.0
    by_row = image.sum(1) / total
    by_column = image.sum(0) / total
    rows, columns = (np.arange(len(shares)) - shares @ np.arange(len(shares)) for shares in (by_row, by_column))
    return math.sqrt(max((by_row @ rows**2) * (by_column @ columns**2) - (rows @ image @ columns / total) ** 2, 0.0))
