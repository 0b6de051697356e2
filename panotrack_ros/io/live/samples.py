"""Takes the `imu` topic in batches, and puts its samples on the events' clock."""

from typing import NamedTuple

import numpy as np

from ...core.numeric.compiled import Array, stage
from ...core.numeric.records import Record
from ...core.sensing.imu import ROW_SIZE, TIME, append
from ..imu.host_clock import HostClock, host_offset
from ..messages.imu_message import read
from .rcl import Rcl, SerialisedMessage, contents, take

# This many messages can wait.
DEPTH = 4000
# Samples are taken this often. The tracker extrapolates the gyro over a few times as long.
_PERIOD_SECONDS = 0.004


class Intake(Record):
    subscription: int
    taken_at: float
    count: int
    """Rows that wait."""
    is_malformed: bool
    """Whether the last batch held a message that could not be read."""


class Samples(NamedTuple):
    intake: Intake
    clock: HostClock
    slots: Array
    rows: Array

    @staticmethod
    def empty() -> "Samples":
        return Samples(Intake(), HostClock(), SerialisedMessage.table(1), np.empty((DEPTH, ROW_SIZE)))


@stage
def fetch(samples: Samples, rcl: Rcl, now: float, span: int) -> None:
    """Take the samples that have come. Soon after the last batch, it waits unless the events `span` a long time."""
    intake = samples.intake
    rows = samples.rows
    if 0 <= now - intake.taken_at < _PERIOD_SECONDS and span <= _PERIOD_SECONDS * 1e6:
        return
    first = intake.count
    taken = 0
    intake.taken_at = now
    while first + taken < DEPTH and take(rcl, intake.subscription, samples.slots, 0):
        taken += 1
        if read(contents(samples.slots[0]), False, rows[intake.count]):
            intake.count += 1
    if taken:
        intake.is_malformed = intake.count < first + taken
    offset = host_offset(samples.clock, int(rows[first, TIME])) if intake.count > first else 0
    for k in range(first, intake.count):
        rows[k, TIME] -= offset


@stage
def hand_over(samples: Samples, log: Array, stop: int, ledgers: Array) -> int:
    """Append the waiting rows to a log, as far as it has room and their clock holds. Returns its new end."""
    intake = samples.intake
    rows = samples.rows
    taken, stop = append(rows[: min(intake.count, len(log) - stop)], log, stop, ledgers)
    intake.count -= taken
    for k in range(intake.count if taken else 0):
        for column in range(ROW_SIZE):
            rows[k, column] = rows[taken + k, column]
    return stop
