"""Chooses for each pose between the events and the gyro, and turns the poses level."""

import math
from collections import deque
from itertools import pairwise
from typing import Any

from .compiled import Array
from .geometry import angle_between, product
from .inertial.dead_reckoning import DeadReckoning
from .inertial.gyro import Gyro
from .inertial.integration import LONGEST_GAP
from .inertial.level import Level
from .landmarks.verdict import Verdict
from .motion import Motion, Turn
from .structure.slow_tier import Report

# All in microseconds.
_STEP = 5_000  # between the poses of a stretch without events
_ALONE_AFTER = 100_000  # without a fitted packet, after which the pose is said to rest on the gyro
_ANCHOR_SPACING = 10_000
_LONGEST_FORESIGHT = 10_000_000  # without any event, which no working sensor stays
_LEVEL_PATIENCE = 4_000_000  # of motion, after which poses no longer wait for gravity

_MOST_HELD = 20_000  # poses that wait for gravity
_START_PARALLAX = 0.009  # radians; a bias that is only just known drifts by less during a start
_MOVING = 0.05  # rad/s


class Fusion:
    def __init__(self, level: bool) -> None:
        self.gyro, self._wants_level = Gyro(), level
        self.restart()

    def restart(self) -> None:
        """Begin a new world frame."""
        self._reckoning, self._level = DeadReckoning(), Level() if self._wants_level else None
        self._held: deque[tuple[int, Motion]] = deque(maxlen=_MOST_HELD)
        self._last: Motion | None = None
        self._turn: Turn | None = None
        self._fitted_at = self._anchored_at = self._waited = 0
        self._level_fault = ""

    @property
    def carries(self) -> bool:
        """Whether the gyro gives a pose at present, whatever the events do."""
        return self._turn is not None and self._reckoning.knows(self._turn)

    @property
    def waits_for_level(self) -> bool:
        return self._level is not None and self._level.rotation is None

    @property
    def levelling(self) -> Array | None:
        return self._level.rotation if self._level else None

    def advance(self, t: int) -> list[Motion]:
        """Move on to a packet's time. Returns the gyro's poses for the silence before it."""
        motions = []
        if self._turn and self.carries and t - self._turn.t > 3 * _STEP:
            for between in range(self._turn.t + _STEP, t - _STEP, _STEP):
                self._turn = self.gyro.turn(between)
                motions += self.fused([], is_resting=bool(self._turn and self._turn.is_still), trusts_events=False)
        self._turn = self.gyro.turn(t)
        return motions

    def steering(self) -> Turn | None:
        """What the packet tracker may predict with. A still camera is left to its own way of resting."""
        return self._turn if self._turn and not self._turn.is_still and self.carries else None

    def expected(self) -> tuple[Array, float] | None:
        """The present rotation by the gyro, and its standard deviation."""
        if self._turn and self.carries:
            return self._reckoning.rotation(self._turn), self._reckoning.deviation(self._turn)
        return None

    def observe(self, motion: Motion, is_clear: bool = True, is_whole: bool = True) -> None:
        self._fitted_at = motion.t
        self.gyro.observe(motion, self._turn, is_clear, is_whole)

    def begun(self, motions: list[Motion]) -> tuple[list[Motion], Array | None]:
        """The poses of a map's start, which come all at once. Where the gyro shows parallax in them, it replaces them.

        The second result then leads from the map's frame to the world's.
        """
        for motion in motions:
            self.observe(motion)
        if not (record := self.gyro.record):
            return motions, None
        felt = motions[:1]
        for before, after in pairwise(motions):
            if not (span := record.span(before.t, max(after.t, before.t), LONGEST_GAP)):
                return motions, None
            rotation = felt[-1].rotation @ span.rotation
            felt.append(after._replace(rotation=rotation, velocity=rotation @ span.rate))
        if angle_between(felt[-1].rotation, motions[-1].rotation) < _START_PARALLAX:
            return motions, None
        return felt, felt[-1].rotation @ motions[-1].rotation.T

    def correct(self, report: Report) -> None:
        """Take the slow tier's model of the gyro and, where it is in charge, its pose."""
        gyro, turn = self.gyro, self._turn
        if report.calibration:
            gyro.learn(report.t, report.calibration)
            self._reckoning.calibrate(report.calibration)
        is_sound = report.verdict is Verdict.SOUND or (report.is_felt and report.verdict is Verdict.AMBIGUOUS)
        record = gyro.record if report.is_in_charge and is_sound else None
        if turn and record and (since := record.span(report.t, turn.t, LONGEST_GAP)):
            self._reckoning.anchor(turn, report.pose.rotation @ since.rotation, report.deviation, report.is_upheaval)

    def fused(self, motions: list[Motion], is_resting: bool, trusts_events: bool) -> list[Motion]:
        """`motions` are the events' own. With `trusts_events`, they are better than the slow tier's."""
        turn, reckoning = self._turn, self._reckoning
        if turn is None or self.gyro.calibration is None:
            self._turn = None
        elif is_resting and self._last:
            self.gyro.rest(turn.t)
            if self.carries:
                reckoning.anchor(turn, self._last.rotation, self._last.deviation)
                motions = [reckoning.pose(turn)._replace(velocity=0 * turn.rate, speed=0.0)]
        elif motions and (trusts_events or not self.carries):
            if motions[-1].t == turn.t and (turn.t - self._anchored_at > _ANCHOR_SPACING or not self.carries):
                self._anchored_at = turn.t
                reckoning.anchor(turn, motions[-1].rotation, motions[-1].deviation)
        elif self.carries:
            motions = [reckoning.pose(turn)]
        self._last = motions[-1] if motions else self._last
        return motions

    def foreseen(self) -> Motion | None:
        """The pose at the newest sample, for when no events come. It changes nothing."""
        turn, record = self._turn, self.gyro.record
        if not turn or not record or not turn.t < record.newest < turn.t + _LONGEST_FORESIGHT or self.waits_for_level:
            return None
        span = record.span(turn.t, int(record.newest))
        if not span or (turn.is_still and math.hypot(*span.rate) < _MOVING):
            return None
        later = turn._replace(t=int(record.newest), rotation=product(turn.rotation, span.rotation), rate=span.rate)
        if not self._reckoning.knows(later):
            return None
        rotation = self._reckoning.rotation(later)
        motion = Motion.begin(later.t, rotation, rotation @ span.rate, self._reckoning.deviation(later))
        return motion if self.levelling is None else motion.seen_from(self.levelling)

    def levelled(self, timed: list[tuple[int, Motion]], final: bool = False) -> list[tuple[int, Motion]]:
        """Motions, each with its time on the events' own clock. They are held back until gravity is known."""
        if not (level := self._level):
            return timed
        axes = self.gyro.calibration.mounting.axes if self.gyro.calibration else None
        for t, motion in timed:
            if self.gyro.log.has_acceleration:
                level.add(t, motion.rotation, self.gyro.log.rows, axes)
            if self._held and motion.speed > _MOVING:
                self._waited += min(motion.t - self._held[-1][1].t, 10 * _STEP)
            self._held.append((t, motion))
        if level.rotation is None and (final or self._waited > _LEVEL_PATIENCE):
            level.settle(axes)
            if level.rotation is None:
                self._give_up_level()
        elif level.rotation is None:
            return []
        timed, rotation = list(self._held), level.rotation
        self._held.clear()
        return timed if rotation is None else [(t, motion.seen_from(rotation)) for t, motion in timed]

    def warnings(self) -> dict[str, str]:
        return self.gyro.faults | {"level": self._level_fault}

    def summary(self) -> dict[str, Any]:
        gyro = self.gyro
        if self.carries and self._turn:
            status = "alone" if self._turn.t - self._fitted_at > _ALONE_AFTER and not self._turn.is_still else "fused"
        else:
            status = "absent" if not gyro.log.count else "unused" if gyro.faults or gyro.calibration else "calibrating"
        return {"imu": status, "imu_used": gyro.was_used, "imu_samples": gyro.log.count, **gyro.summary()}

    def _give_up_level(self) -> None:
        cause = "the IMU's axes are not known" if self.gyro.log.has_acceleration else "no accelerometer samples came"
        self._level, self._level_fault = (
            None,
            f"level is set, but {cause}, so the frame is the first pose; check the IMU",
        )
