"""The gyro in the bundle: it ties each keyframe's rotation to the one before, and its model is solved with them."""

import math
from itertools import pairwise

import numpy as np

from ..compiled import Array
from ..inertial.gyro import Calibration
from ..inertial.integration import MODEL_SIZE, Record, Span
from ..landmarks.scene import Keyframe
from .normal_equations import POSE_SIZE, TURN

_OUTLIER = 5.0  # standard deviations at which a factor's weight is halved
_BIAS_DRIFT = 4e-4  # rad/s after a second; the model holds the present bias, so old factors are less certain
# While depths are young, translation makes the landmarks overstate their evidence against the model's prior. It is
# then narrowed by this. That ends over these counts of keyframes, or these angles of turning.
_CAUTION = np.r_[np.full(9, 6.0), np.full(3, 2.0), 1.0]
_CAUTIOUS_COUNTS, _CAUTIOUS_ANGLES = (40, 100), np.radians([60, 120])
_TIMING = 1e-4  # seconds by which a frame's time may be off, since pixels answer sooner in the light
_STALE = np.r_[np.full(9, 0.02), np.full(3, 0.01), 0.001]  # a change of the model that calls for integrating anew
_RECENT, _CONTRADICTION = 4, math.radians(1.5)  # factors, and their summed error that no gyro makes


class GyroFactors:
    def __init__(self) -> None:
        self.calibration: Calibration | None = None
        self._caution = 0.0
        self._record: Record | None = None
        self._spans: dict[int, Span | None] = {}
        """By the time of the keyframe at which each ends."""

    @property
    def size(self) -> int:
        return MODEL_SIZE if self.calibration else 0

    def use(self, calibration: Calibration | None, record: Record | None) -> None:
        if not calibration or not self.calibration or calibration.mounting is not self.calibration.mounting:
            self.calibration, self._spans = calibration, {}
        self._record = record

    def span(self, begin: int, end: int) -> Span | None:
        if not self._record or not self.calibration:
            return None
        return self._record._replace(model=self.calibration.model).span(begin, end)

    def drift(self, span: Span) -> float:
        """The standard deviation of a short span's rotation."""
        assert self.calibration
        return math.sqrt(span.variance + float(((span.jacobian * self.calibration.deviations) ** 2).sum()))

    def note(self, keyframes: list[Keyframe]) -> None:
        """Integrate up to each keyframe that lacks it, as long as the samples are there."""
        for before, after in pairwise(keyframes if self.calibration else ()):
            old = self._spans.get(after.t)
            if after.t not in self._spans or (old and self._is_stale(old)):
                self._spans[after.t] = self.span(before.t, after.t) or old

    def adopt(self, calibration: Calibration | None, spans: dict[int, Span | None]) -> None:
        self.calibration, self._spans = calibration, spans

    def set_caution(self, keyframes: list[Keyframe], count: int, translates: bool) -> None:
        turned = math.acos(
            min(1.0, max(min(float(each.rotation[:, 2] @ keyframes[-1].rotation[:, 2]) for each in keyframes), -1.0))
        )
        youth = min(np.interp(count, _CAUTIOUS_COUNTS, (1, 0)), np.interp(turned, _CAUTIOUS_ANGLES, (1, 0)))
        self._caution = float(youth) * translates

    def drop(self, keyframe: Keyframe, following: Keyframe) -> None:
        first, second = self._spans.pop(keyframe.t, None), self._spans.get(following.t)
        self._spans[following.t] = first.then(second) if first and second else None

    def add_to(self, keyframes: list[Keyframe], rotations: Array, at: int, hessian: Array, descent: Array) -> float:
        """The model's unknowns begin `at` this index. Returns the cost."""
        if not (calibration := self.calibration):
            return 0.0
        model, own = calibration.model, slice(at, at + MODEL_SIZE)
        spreads = calibration.mounting.spreads / _CAUTION**self._caution
        surplus = (model - calibration.mounting.model) / spreads
        hessian[own, own] += np.diag(spreads**-2.0)
        descent[own] -= surplus / spreads
        found = [(k, span) for k, keyframe in enumerate(keyframes) if k and (span := self._spans.get(keyframe.t))]
        if not found:
            return float(surplus @ surplus) / 2
        ends = np.array([k for k, _ in found])
        turns, jacobians, models, variances, rates = map(np.array, zip(*(span for _, span in found), strict=True))
        by_model = rotations[ends - 1] @ jacobians
        misfits = rotations[ends - 1] @ turns @ rotations[ends].transpose(0, 2, 1)
        errors = (misfits - misfits.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
        errors += (by_model @ (model - models)[..., None])[..., 0]
        ages = (keyframes[-1].t - np.array([keyframe.t for keyframe in keyframes])) * 1e-6
        lengths = ages[ends - 1] - ages[ends]
        variances = (
            variances + (_BIAS_DRIFT * lengths) ** 2 * (ages[ends] + lengths / 3) + _TIMING**2 * (rates**2).sum(1)
        )
        excess = 1 + (errors**2).sum(1) / variances / _OUTLIER**2
        slopes = np.zeros((len(ends), 3, at + MODEL_SIZE))
        slopes[..., own] = by_model
        for axis in range(3):
            slopes[np.arange(len(ends)), axis, POSE_SIZE * (ends - 1) + TURN + axis] = 1
            slopes[np.arange(len(ends)), axis, POSE_SIZE * ends + TURN + axis] = -1
        weights = (variances * excess) ** -0.5
        slopes = (slopes * weights[:, None, None]).reshape(3 * len(ends), -1)
        used = np.flatnonzero(slopes.any(0))
        hessian[np.ix_(used, used)] += slopes[:, used].T @ slopes[:, used]
        descent[: at + MODEL_SIZE] -= (errors * weights[:, None]).ravel() @ slopes
        recent = (ends >= len(keyframes) - _RECENT - 1) & (ends < len(keyframes) - 1) & (lengths < 0.5)
        sizes = np.sort(np.linalg.norm(errors[recent], axis=1))[:-1]  # one may be a loop that has just closed
        self.calibration = calibration._replace(is_contradicted=bool(sizes.sum() > _CONTRADICTION))
        return float(surplus @ surplus + _OUTLIER**2 * np.log(excess).sum()) / 2

    def move(self, step: Array, variances: Array) -> None:
        if self.calibration:
            self.calibration = self.calibration._replace(
                model=self.calibration.model + step, deviations=np.sqrt(variances)
            )

    def _is_stale(self, span: Span) -> bool:
        assert self.calibration
        return bool((np.abs(self.calibration.model - span.model) > _STALE).any())
