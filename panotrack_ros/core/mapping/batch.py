"""The fitted packets that wait for the map's next update."""

from typing import NamedTuple

import numpy as np

from ..numeric.algebra import Matrix, Vector, apply, matrix, norm, plus, scaled, set_matrix, set_vector, total, vector
from ..numeric.compiled import Array, f32, lean_kernel
from ..numeric.records import MatrixField, Record, VectorField
from .mapper import (
    EVENT_SIZE,
    EVENT_U,
    EVENT_V,
    EVENT_WEIGHT,
    MOST_EVENTS,
    MOST_SWEEPS,
    SWEEP_ROTATION,
    SWEEP_SIZE,
    SWEEP_TURN,
)
from .projection import WEIGHT, U, V

# One sample of the exposure stands for up to this many texels of motion.
SWEEP = 3.0
# The painter takes the knots at each update of the map, long before there are this many.
_MOST_KNOTS = 1024


class Knot(Record):
    """Where in the map the camera looked during one packet. The grey levels are painted from these."""

    t: int
    rotation: MatrixField
    offset: VectorField
    """From the map's centre to the camera."""
    travel: float
    """The image's during the packet, in texels."""
    stride: int
    """How many of the stream's events each one that was passed on stands for."""


class Ledger(Record):
    """Travel is the image's, in texels."""

    events: int
    sweeps: int
    knots: int
    is_painted: bool
    """Whether its packets go into the grey levels too."""
    travel: float
    due_at: float
    """The travel at which the batch is full."""
    open_travel: float
    open_rotation: MatrixField
    open_turn: VectorField
    """The unfinished sweep: its rotations weighted by travel, and its turn."""


class Batch(NamedTuple):
    ledger: Ledger
    events: Array
    sweeps: Array
    knots: Array

    @staticmethod
    def empty() -> "Batch":
        events = np.empty((MOST_EVENTS, EVENT_SIZE), f32)
        return Batch(Ledger(), events, np.empty((MOST_SWEEPS, SWEEP_SIZE), f32), Knot.table(_MOST_KNOTS))


@lean_kernel
def empty_ledger(ledger: Ledger, due_at: float) -> None:
    ledger.events = 0
    ledger.sweeps = 0
    ledger.is_painted = False
    ledger.travel = 0.0
    ledger.open_travel = 0.0
    ledger.due_at = due_at
    ledger.open_rotation[:] = 0.0
    ledger.open_turn[:] = 0.0


@lean_kernel
def close_sweep(ledger: Ledger, sweeps: Array) -> None:
    if ledger.open_travel > 0 and ledger.sweeps < MOST_SWEEPS:
        sweep = sweeps[ledger.sweeps]
        turn = vector(ledger.open_turn, 0)
        for k in range(9):
            sweep[SWEEP_ROTATION + k] = ledger.open_rotation[k // 3, k % 3] / ledger.open_travel
        set_vector(sweep, SWEEP_TURN, scaled(turn, ledger.open_travel / (norm(turn) + 1e-30)))
        ledger.sweeps += 1
    ledger.open_travel = 0.0
    ledger.open_rotation[:] = 0.0
    ledger.open_turn[:] = 0.0


@lean_kernel
def add_knot(batch: Batch, t: int, rotation: Matrix, offset: Vector, travel: float, stride: int) -> None:
    """For a packet whose events have their polarity."""
    if batch.ledger.knots < _MOST_KNOTS:
        batch.ledger.is_painted = True
        knot = batch.knots[batch.ledger.knots]
        knot.t = t
        set_matrix(knot.rotation, rotation)
        set_vector(knot.offset, 0, offset)
        knot.travel = travel
        knot.stride = stride
        batch.ledger.knots += 1


@lean_kernel
def add_packet(
    batch: Batch,
    projections: Array,
    count: int,
    weight: float,
    rotation: Matrix,
    rate: Vector,
    travel: float,
) -> bool:
    """`rate` is the image's angular velocity, in the camera's axes. Returns whether the map's update is due."""
    ledger = batch.ledger
    velocity = apply(rotation, rate)
    into = batch.events[ledger.events :]
    count = min(count, MOST_EVENTS - ledger.events)
    for i in range(count):
        into[i, EVENT_U] = projections[U, i]
        into[i, EVENT_V] = projections[V, i]
        into[i, EVENT_WEIGHT] = projections[WEIGHT, i] * f32(weight)
    ledger.events += count
    ledger.travel = ledger.travel + travel
    ledger.open_travel = ledger.open_travel + travel
    set_matrix(ledger.open_rotation, total(matrix(ledger.open_rotation), rotation, travel))
    set_vector(ledger.open_turn, 0, plus(vector(ledger.open_turn, 0), velocity, travel))
    if ledger.open_travel >= min(SWEEP, ledger.due_at):
        close_sweep(ledger, batch.sweeps)
    is_full = ledger.sweeps == MOST_SWEEPS or ledger.events + 2 * count > MOST_EVENTS
    return is_full or (ledger.travel >= ledger.due_at and ledger.open_travel == 0)
