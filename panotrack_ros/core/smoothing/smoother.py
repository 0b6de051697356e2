"""The smoother: Levenberg-Marquardt over a window of keyframes. docs/method.md states its cost.

The back end's estimator feeds it. Saving a map and refining a run use the same class over more keyframes.
"""

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..features.following import Viewpoint
from ..inertial.calibration import BIAS, DELAY, GyroCalibration
from ..numeric.algebra import exp, matrix, product, set_matrix, vector
from ..numeric.compiled import Array, kernel
from ..numeric.geometry import angle_between
from ..numeric.records import joined
from ..rig import Lever
from ..sensing.camera import Optics
from ..sensing.imu import ROW_SIZE
from ..sensing.lens_check import LensEstimate
from ..settings import Settings
from .cholesky import cholesky, inverse_columns, solve
from .marginal import Marginal, lost_prior, marginal_of
from .priors import CalibrationPrior, Travel
from .reprojection import OUTLIER, reproject
from .roughness import FIRST_ROUGHNESS, learnt_roughness
from .turns import turn_factors
from .window import ANGLE, CALIBRATION_SIZE, DEPTH, FOCAL, GYRO, LEVER, PIVOT, POSE_SIZE, Keyframe, Window

# Where the camera translates, the true covariance is about this many times the smoother's. A patch's errors correlate
# between images, and a wrong set of depths can fit well.
COVARIANCE_FACTOR = 5.0
# The oldest keyframe is held in place with this information. Without it, the whole window could turn and shift freely.
_GAUGE = 1e12
_DAMPINGS = 0.0, 1.0, 30.0, 1e3, 1e5
# A damping of one allows steps of about this size, in radians and in depths.
_TRUSTED_STEP = 0.01
# It lets the relief change by about this share.
_TRUSTED_DEPTH_STEP = 0.2
# The solver stops once a step gains less than this. With more, it would lag behind the minimum in the long valley
# between translation and depth.
_CONVERGED = 3.0
# A step may raise the cost by this much and still be taken, since the Hessian and the weights are approximate.
_ROUNDING = 0.5
# What dropped keyframes told about the calibration fades within this time, since a gyro's bias wanders.
_MEMORY_US = 20e6
# A change of the lens counts above this chi-square, with five degrees of freedom. The patches' biases reach more than
# chance does.
_SIGNIFICANT_LENS = 30.0
# A lever counts from this many standard deviations and this many depths on. The patches' biases feign a shorter one.
_CLEAR_LEVER = 2.5
_SHORTEST_LEVER = 0.01
# A misfit of one standard deviation may hide this much bias, since the robust kernel understates it.
_RATE_MISFIT_RAD_S = 0.024
# A gyro whose axes are new begins with this factor on its variance, and earns its weight by fitting.
UNTRIED_GYRO = 1000.0
# The factor is kept below this, so that it can come down again within a few images.
_NOISIEST_GYRO = 1e4
# The present factor counts as much as this many residuals, so that one or two turns cannot change it by much.
_MISFIT_PRIOR = 6
# This many steps lead even from opposite axes to the right ones.
_GYRO_STEPS = 10
# Beyond this, a keyframe that is drawn into the old ones' map doubles its edges.
_MOST_PLACED_SIGMA = math.radians(4)
# The next pivot is predicted from this many keyframes.
_RECENT_KEYFRAMES = 8
_IS_LOWER = np.tri(POSE_SIZE, dtype=bool)
_NO_SYSTEM = np.zeros((0, 0)), np.zeros(0)


class System(NamedTuple):
    cost: float
    gradient: Array
    hessian: Array
    """Its lower triangle."""


class Smoother:
    """Everything but the window is replaced and never changed, so a copy costs little."""

    def __init__(self, optics: Optics, settings: Settings) -> None:
        self.window = Window(optics.lens)
        self.travel = Travel.of(settings)
        self.prior = CalibrationPrior.of(settings, optics.camera)
        self.roughness = FIRST_ROUGHNESS
        self.samples = np.zeros((0, ROW_SIZE))
        """The gyro's, on steady time."""
        self.gyro_noise = 1.0
        """The learnt factor on its variance."""
        self.has_gauge = True
        """Whether the oldest keyframe defines the frame, while no saved landmarks do. Otherwise fixed ones do."""
        self.is_in_frame = True
        """It is false while the camera has yet to be found among the saved landmarks."""
        self.cost = 0.0
        self.covariance = np.eye(POSE_SIZE + CALIBRATION_SIZE)
        """Of the newest keyframe and the calibration."""
        self.drift = np.zeros((3, 3))
        """The covariance of the oldest keyframe's angle in the world."""
        self._times = np.zeros(0)
        self._kernels = np.zeros(0)
        self._precision = np.zeros(0)
        self._thinned_at = 0.0
        self._gyro_misfit = 0.0
        self._widest_turn = 0.0

    def copy(self) -> "Smoother":
        twin = copy.copy(self)
        twin.window = self.window.copy()
        return twin

    @property
    def angle_covariance(self) -> Array:
        """Of the newest keyframe, against the oldest."""
        return self.covariance[ANGLE:PIVOT, ANGLE:PIVOT]

    @property
    def calibration_drift(self) -> Array:
        """The part of `angle_covariance` that is due to the lever and the lens."""
        own = slice(POSE_SIZE, POSE_SIZE + DEPTH)
        shared = self.covariance[ANGLE:PIVOT, own]
        return np.asarray(shared @ np.linalg.solve(self.covariance[own, own], shared.T))

    @property
    def is_placed(self) -> bool:
        """Whether the newest keyframe is tied to the frame well enough to share a map with the old ones."""
        return self.is_in_frame and bool(
            (self.angle_covariance - self.calibration_drift).trace() < _MOST_PLACED_SIGMA**2
        )

    @property
    def position_covariance(self) -> Array:
        """Of the newest keyframe's lens, against the oldest."""
        jacobian = np.hstack([np.eye(3), self.window.keyframes["rotation"][-1]])
        own = slice(PIVOT, POSE_SIZE + FOCAL)  # the pivot and the lever
        return np.asarray(jacobian @ self.covariance[own, own] @ jacobian.T)

    @property
    def deviations(self) -> Array:
        """Of the calibration."""
        return np.sqrt(self.covariance.diagonal()[POSE_SIZE:])

    @property
    def lens(self) -> LensEstimate:
        error = self.window.calibration[FOCAL:DEPTH]
        own = slice(POSE_SIZE + FOCAL, POSE_SIZE + DEPTH)
        is_significant = error @ np.linalg.solve(self.covariance[own, own], error) > _SIGNIFICANT_LENS
        return LensEstimate(self.window.lens, float(self.deviations[FOCAL]), bool(is_significant))

    @property
    def lever(self) -> Lever | None:
        """None unless the lens is clearly before the pivot. One behind it is more often the reversal of the depths."""
        offset = self.window.lever * self.window.inverse_depth
        deviations = self.deviations[LEVER:FOCAL] * self.window.inverse_depth
        if not offset[2] > max(_CLEAR_LEVER * deviations[2], _SHORTEST_LEVER):
            return None
        return Lever(tuple(offset.tolist()), tuple(deviations.tolist()))

    @property
    def gyro(self) -> GyroCalibration | None:
        if self.prior.excitation is None:
            return None
        own = slice(POSE_SIZE + GYRO, None)
        covariance = self.covariance[own, own].copy()
        biases = range(BIAS, DELAY)
        covariance[biases, biases] += (self.gyro_noise - 1) * _RATE_MISFIT_RAD_S**2
        return GyroCalibration(self.window.calibration[GYRO:].copy(), covariance)

    def forget_gyro(self) -> None:
        self.prior = self.prior.without_gyro()

    def use_gyro(self, prior: GyroCalibration, guess: Array) -> None:
        """One whose axes are not known must earn its weight."""
        self.prior = self.prior.with_gyro(prior)
        self.gyro_noise = 1.0 if prior.matrix.any() else UNTRIED_GYRO
        self.window.calibration[GYRO:] = guess

    def fit_gyro_alone(self) -> None:
        """With the poses held, so that a poor guess at its axes cannot drag them."""
        own = slice(GYRO - CALIBRATION_SIZE, None)
        for _ in range(_GYRO_STEPS):
            _, gradient, hessian = self.linearise()
            factor = cholesky(hessian[own, own].copy(), np.zeros(CALIBRATION_SIZE - GYRO))
            if factor is not None:
                self.window.calibration[own] -= solve(factor, gradient[own].copy())

    def append(self, t: int, turn: Array, covariance: Array) -> None:
        """Add a keyframe where the front end's `turn` and the past travel lead. The first turn is from the world."""
        keyframes = self.window.keyframes
        new = Keyframe.table(1)
        new["t"] = t
        new["turn"] = turn
        new["covariance"] = covariance
        new["rotation"] = turn
        if len(keyframes):
            new["rotation"] = keyframes["rotation"][-1] @ turn
            new["pivot"] = self.pivot_at(t)[0]
        self.window.keyframes = joined(keyframes, new)
        self.covariance = self.covariance.copy()
        self.covariance[ANGLE:PIVOT, ANGLE:PIVOT] += covariance

    def predict(self, t: int, turn: Array) -> Viewpoint:
        """Where `append` would put a keyframe."""
        window = self.window
        if not len(window.keyframes):
            return Viewpoint(turn, turn @ window.lever, window.lens)
        rotation = window.keyframes["rotation"][-1] @ turn
        return Viewpoint(rotation, self.pivot_at(t)[0] + rotation @ window.lever, window.lens)

    def pivot_at(self, t: int) -> tuple[Array, float]:
        """After the newest keyframe: the pivot, and the variance that it has gained along each axis."""
        recent = self.window.keyframes[-_RECENT_KEYFRAMES:]
        return self.travel.predicted((recent["t"] - t) * 1e-6, recent["pivot"])

    def linearise(self, outlier: float = OUTLIER) -> System:
        window = self.window
        count = len(self.window.keyframes)
        size = POSE_SIZE * count + CALIBRATION_SIZE
        keyframes = window.keyframes
        hessian = np.zeros((size, size))
        gradient = np.zeros(size)
        if not np.array_equal(self._times, keyframes["t"]):
            self._times = keyframes["t"].copy()
            self._kernels = self.travel.kernels((self._times - self._times[-1]) * 1e-6)
        self._precision = self.travel.precision(self._kernels)
        cost = self._reproject(window, outlier, hessian, gradient)
        turn_cost, misfit, factors = turn_factors(*self._turn_arguments(window), hessian, gradient)
        self._gyro_misfit = (misfit + _MISFIT_PRIOR) / (3 * factors + _MISFIT_PRIOR)
        self._hold_oldest(hessian)
        prior_cost, prior_gradient, prior_hessian = self.prior.linearised(window.calibration)
        gradient[-CALIBRATION_SIZE:] += prior_gradient
        hessian[-CALIBRATION_SIZE:, -CALIBRATION_SIZE:] += prior_hessian
        travel_cost = _travel_cost(keyframes, self._precision, hessian, gradient)
        return System(cost + turn_cost + prior_cost + travel_cost, gradient, hessian)

    def cost_of(self, window: Window) -> float:
        """It refits that window's landmarks. The weights are those of the last linearisation."""
        keyframes = window.keyframes
        calibration = window.calibration
        if np.abs(calibration[:DEPTH]).max() > 1e3:
            return math.inf
        cost = self._reproject(window, 0.0, *_NO_SYSTEM)
        cost += turn_factors(*self._turn_arguments(window), *_NO_SYSTEM)[0] + self.prior.linearised(calibration)[0]
        return cost + _travel_cost(keyframes, self._precision, *_NO_SYSTEM)

    def converge(self, most_steps: int, learns: bool = False) -> None:
        """Take steps until the cost falls as its model says, and so has little further to fall."""
        for count in range(most_steps):
            if self.step(learns and not count) < _CONVERGED:
                break

    def step(self, learns: bool = False, outlier: float = OUTLIER) -> float:
        """One step that lowers the cost, if there is any. It `learns` the sizes of the priors too.

        Returns by how much the cost fell, beyond what placing the newest keyframe gained.
        """
        system = self.linearise(outlier)
        self.cost = system.cost
        scales = _damping_scales(len(system.gradient))
        pivot_covariance = None
        gain = 0.0
        for damping in _DAMPINGS:
            factor = cholesky(system.hessian, damping * scales)
            if factor is None:
                continue
            # Damping adds information that no measurement gave, so the last covariance stands instead of such a one.
            if not damping:
                self._read_covariance(factor)
                pivot_covariance = _pivot_covariance(factor) if learns else None
            trial = stepped(self.window, -solve(factor, system.gradient))
            if (cost := self.cost_of(trial)) < system.cost + _ROUNDING:
                gain = system.cost - cost - _gain_of_newest(system)
                self.window = trial
                self.cost = cost
                break
        if pivot_covariance is not None:
            self._learn(pivot_covariance)
        if len(seen := self.window.observations["landmark"]):
            self.window.inverse_depth = float(self.window.landmarks["inverse_depth"][seen].mean())
        if self.window.inverse_depth < 0:
            self.window.mirror()
            self.prior = self.prior.mirrored()
        return gain

    def cost_under_priors_of(self, other: "Smoother") -> float:
        """The cost has no term for the priors' sizes, so two costs compare only under the same ones."""
        twin = self.copy()
        twin.travel = other.travel
        twin.prior = other.prior
        twin.roughness = other.roughness
        twin.gyro_noise = other.gyro_noise
        twin.step()
        return twin.cost

    def keyframe_variances(self) -> Array | None:
        """Of each keyframe's whole angle, against what defines the frame."""
        _, gradient, hessian = self.linearise()
        factor = cholesky(hessian, np.zeros(len(gradient)))
        if factor is None:
            return None
        angles = POSE_SIZE * np.arange(len(self.window.keyframes))[:, None] + np.arange(ANGLE, PIVOT)
        return np.asarray(np.square(inverse_columns(factor, angles.ravel())).sum(0).reshape(-1, 3).sum(1))

    def load(self, landmarks: Array) -> None:
        """Take a saved map's landmarks, before the first keyframe. They get the first rows."""
        self.window.landmarks = joined(landmarks, self.window.landmarks)
        self.window.landmarks["serial"][: len(landmarks)] = np.arange(len(landmarks))
        self.is_in_frame = False

    def expect_lever(self, lever: Lever) -> None:
        self.prior = self.prior.with_lever(lever)
        self.window.calibration[LEVER:FOCAL] = self.prior.means[LEVER:FOCAL]

    def expect(self, lever: Array, lens: Array) -> None:
        """Begin from the lever and the lens that an earlier run found, as far as they are estimated at all."""
        values = self.prior.means.copy()
        values[LEVER:FOCAL] = lever
        values[FOCAL:DEPTH] = self.window.lens_change(lens)
        self.prior = self.prior.centred_on(values)
        self.window.calibration[:DEPTH] = self.prior.means[:DEPTH]

    def drop(self, is_kept: Array) -> None:
        """Drop keyframes. What they told about the calibration stays, as a prior."""
        window = self.window
        oldest = int(is_kept.argmax())
        now = float(window.keyframes["t"][-1])
        before = self._marginal(oldest)
        saw_saved_landmarks = window.sees_saved_landmarks
        window.keep(is_kept)
        after = self._marginal(0)
        fading = math.exp((self._thinned_at - now) / _MEMORY_US)
        self._thinned_at = now
        information = self.prior.information * fading
        pull = self.prior.pull * fading
        if before and after:
            lost_information, lost_pull = lost_prior(before, after, window.calibration)
            information += lost_information
            pull += lost_pull
            if window.sees_saved_landmarks:
                self.drift = np.zeros((3, 3))
            elif saw_saved_landmarks:
                self.drift = before.angle_covariance
            elif oldest > 0:
                self.drift = self.drift + before.angle_covariance
        self.prior = replace(self.prior, information=information, pull=pull)

    def _hold_oldest(self, hessian: Array) -> None:
        """Hold its lens, not its pivot, or a longer lever would carry the scene away and even out its depths."""
        is_held = self.has_gauge and not self.window.sees_saved_landmarks
        stiffness = _GAUGE if is_held else 1 / _TRUSTED_STEP
        lever = len(hessian) - CALIBRATION_SIZE + LEVER
        hessian[range(POSE_SIZE), range(POSE_SIZE)] += stiffness
        hessian[lever : lever + 3, PIVOT:POSE_SIZE] += stiffness * self.window.keyframes["rotation"][0].T
        hessian[range(lever, lever + 3), range(lever, lever + 3)] += stiffness

    def _marginal(self, keyframe: int) -> Marginal | None:
        system = self.linearise()
        return marginal_of(system.hessian, system.gradient, keyframe)

    def _reproject(self, window: Window, outlier: float, hessian: Array, gradient: Array) -> float:
        scene = window.keyframes, window.landmarks, window.observations, window.calibration, window.lens
        return reproject(*scene, self.roughness, outlier, hessian, gradient)

    def _turn_arguments(self, window: Window) -> tuple[Array, Array, Array, float]:
        samples = self.samples[: 0 if self.prior.excitation is None else None]
        return window.keyframes, window.calibration, samples, self.gyro_noise

    def _read_covariance(self, factor: Array) -> None:
        newest = len(factor) - CALIBRATION_SIZE - POSE_SIZE
        columns = inverse_columns(factor, np.arange(newest, len(factor)))
        self.covariance = columns.T @ columns

    def _learn(self, posterior: Array) -> None:
        window = self.window
        self.travel = self.travel.learnt(self._kernels, self._precision, window.keyframes["pivot"], posterior)
        observed = window.landmarks.take(np.unique(window.observations["landmark"]))
        self.roughness = learnt_roughness(observed, self.roughness)
        self._widest_turn = max(self._widest_turn, angle_between(*window.keyframes["rotation"][[0, -1]]))
        scales = self.prior.learnt_scales(window.calibration, self.covariance.diagonal()[POSE_SIZE:], self._widest_turn)
        self.prior = replace(self.prior, scales=scales)

    def learn_gyro_noise(self) -> None:
        """From the last linearisation."""
        self.gyro_noise = min(max(self.gyro_noise * self._gyro_misfit, 1.0), _NOISIEST_GYRO)


def _damping_scales(size: int) -> Array:
    scales = np.full(size, _TRUSTED_STEP**-2)
    scales[-CALIBRATION_SIZE:] = 0
    scales[DEPTH - CALIBRATION_SIZE : GYRO - CALIBRATION_SIZE] = _TRUSTED_DEPTH_STEP**-2
    return scales


def _gain_of_newest(system: System) -> float:
    """By how much the cost would fall if only the newest keyframe moved."""
    own = slice(-CALIBRATION_SIZE - POSE_SIZE, -CALIBRATION_SIZE)
    lower = system.hessian[own, own]
    hessian = np.where(_IS_LOWER, lower, lower.T)
    return float(system.gradient[own] @ np.linalg.solve(hessian, system.gradient[own])) / 2


def _pivot_covariance(factor: Array) -> Array:
    """Between the keyframes, summed over the three axes."""
    count = (len(factor) - CALIBRATION_SIZE) // POSE_SIZE
    columns = inverse_columns(factor, (POSE_SIZE * np.arange(count)[:, None] + np.arange(PIVOT, POSE_SIZE)).ravel())
    by_axis = (np.ascontiguousarray(columns[:, axis::3]) for axis in range(3))
    return np.asarray(sum(each.T @ each for each in by_axis))


def stepped(window: Window, step: Array) -> Window:
    moved = window.copy()
    _move(moved.keyframes, step)
    moved.calibration += step[-CALIBRATION_SIZE:]
    return moved


@kernel
def _move(keyframes: Array, step: Array) -> None:
    for k in range(len(keyframes)):
        keyframe = keyframes[k]
        set_matrix(keyframe.rotation, product(exp(vector(step, POSE_SIZE * k + ANGLE)), matrix(keyframe.rotation)))
        for axis in range(3):
            keyframe.pivot[axis] += step[POSE_SIZE * k + PIVOT + axis]


@kernel
def _travel_cost(keyframes: Array, precision: Array, hessian: Array, gradient: Array) -> float:
    """Add the pivots' prior to the normal equations, unless they are empty."""
    cost = 0.0
    origin = keyframes[-1].pivot
    for i in range(len(keyframes)):
        for j in range(len(keyframes)):
            for axis in range(3):
                row = POSE_SIZE * i + PIVOT + axis
                pull = precision[i, j] * (keyframes[j].pivot[axis] - origin[axis])
                cost += pull * (keyframes[i].pivot[axis] - origin[axis]) / 2
                if len(gradient):
                    gradient[row] += pull
                    hessian[row, POSE_SIZE * j + PIVOT + axis] += precision[i, j]
    return cost
