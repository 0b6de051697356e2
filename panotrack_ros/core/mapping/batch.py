"""The fitted packets that wait for the map's next update."""

from typing import NamedTuple

import numpy as np

from ..numeric.algebra import Matrix, Vector, apply, matrix, norm, plus, scaled, set_matrix, set_vector, total, vector
from ..numeric.compiled import Array, f32, lean_kernel
from ..numeric.records import MatrixField, Record, VectorField
from ..sensing.packet import POLARITY
from .mapper import (
    EVENT_EAST,
    EVENT_SIZE,
    EVENT_SOUTH,
    EVENT_U,
    EVENT_V,
    EVENT_WEIGHT,
    MOST_EVENTS,
    MOST_SWEEPS,
    SWEEP_ROTATION,
    SWEEP_SIZE,
    SWEEP_TURN,
)
from .projection import DU_DX, DU_DZ, DV_DX, DV_DZ, WEIGHT, U, V

# One sample of the exposure stands for up to this many texels of motion.
SWEEP = 3.0


class Ledger(Record):
    """Travel is the image's, in texels."""

    events: int
    sweeps: int
    has_polarity: bool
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

    @staticmethod
    def empty() -> "Batch":
        return Batch(Ledger(), np.empty((MOST_EVENTS, EVENT_SIZE), f32), np.empty((MOST_SWEEPS, SWEEP_SIZE), f32))


@lean_kernel
def empty_ledger(ledger: Ledger, due_at: float) -> None:
    ledger.events = 0
    ledger.sweeps = 0
    ledger.has_polarity = False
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
def add_packet(
    batch: Batch,
    projections: Array,
    events: Array,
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
    wx = f32(velocity[0])
    wy = f32(velocity[1])
    wz = f32(velocity[2])
    for i in range(count):
        du_dx = projections[DU_DX, i]
        du_dz = projections[DU_DZ, i]
        east = (wx * du_dx + wy + wz * du_dz) / np.sqrt(f32(1) + du_dx * du_dx + du_dz * du_dz)  # columns narrow
        south = wx * projections[DV_DX, i] + wz * projections[DV_DZ, i]
        sign = events[POLARITY, i] / np.sqrt(east * east + south * south + f32(1e-12))
        # the fit is over, and this loop vectorises
        projections[DU_DX, i] = east * sign
        projections[DV_DX, i] = south * sign
    for i in range(count):
        into[i, EVENT_U] = projections[U, i]
        into[i, EVENT_V] = projections[V, i]
        into[i, EVENT_WEIGHT] = projections[WEIGHT, i] * f32(weight)
        into[i, EVENT_EAST] = projections[DU_DX, i]
        into[i, EVENT_SOUTH] = projections[DV_DX, i]
    ledger.events += count
    ledger.has_polarity |= count > 0 and events[POLARITY, 0] != 0
    ledger.travel = ledger.travel + travel
    ledger.open_travel = ledger.open_travel + travel
    set_matrix(ledger.open_rotation, total(matrix(ledger.open_rotation), rotation, travel))
    set_vector(ledger.open_turn, 0, plus(vector(ledger.open_turn, 0), velocity, travel))
    if ledger.open_travel >= min(SWEEP, ledger.due_at):
        close_sweep(ledger, batch.sweeps)
    is_full = ledger.sweeps == MOST_SWEEPS or ledger.events + 2 * count > MOST_EVENTS
    return is_full or (ledger.travel >= ledger.due_at and ledger.open_travel == 0)
