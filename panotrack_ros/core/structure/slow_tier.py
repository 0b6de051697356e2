"""One turn of the slow tier: a clip in, and out what the packet tracker needs to know."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...errors import log
from ..compiled import Array
from ..geometry import angle_between, rotation_vector
from ..inertial.gyro import Calibration
from ..inertial.integration import Record
from ..landmarks.following import FEWEST
from ..landmarks.frames import Clip, Frame
from ..landmarks.scene import Keyframe, Placement
from ..landmarks.verdict import Verdict
from ..mapping.panorama import Panorama
from ..mapping.parallax import DepthGrid
from ..sensing.camera import Optics
from ..settings import Settings
from .bundle import LensEstimate
from .depth import depth_grid
from .estimator import Estimator
from .redrawing import Cartographer, Drawing

# The packet tracker alone is the more precise on a camera that only turns, where the patches' own small biases can
# feign translation. So the slow tier takes over only when the two disagree, and turning alone explains too little.
_SIGNIFICANT, _NOTICEABLE = 2.0, 1.5  # standard deviations, and cells
_DRAGGED, _GLARING = 3.0, 9.0  # standard deviations and cells that suffice by themselves
_SLIGHT_MISFIT = 1.15  # with less, nothing speaks for translation
_PARALLAX = 0.55  # the packet tracker's dissent, which turning alone does not reach
_OBJECT = 8  # moving patches; fewer may be mismatches, and cannot drag the packet tracker
_MISFIT = 1.5  # the cost without translation, relative to that with it; those biases reach 1.4
_RETEST, _CALM_RETEST = 250_000, 1_500_000  # microseconds, since that cost takes three adjustments
_SETTLED = 12  # keyframes, after which the slow tier may only keep watch


class Task(NamedTuple):
    clip: Clip
    rotation: Array
    """What the packet tracker made of the clip's middle, in the world."""
    misalignment: float
    """The angle between the map and the world there."""
    may_redraw: bool
    calibration: Calibration | None
    record: Record | None
    panorama: Panorama


class Report(NamedTuple):
    t: int
    apparent: Array
    """The clip's own rotation at that time."""
    pose: Placement
    """Its position is from the map's centre."""
    lever: Array
    velocity: Array
    """The pivot's."""
    grid: DepthGrid | None
    """None while there is neither translation nor a moving object to take out."""
    hidden_part: Array | None
    deviation: float
    rate_deviation: float
    verdict: Verdict
    is_in_charge: bool
    is_upheaval: bool
    """Whether a loop closed, or the scene's model changed as much."""
    drawing: Drawing | None
    may_relax: bool
    """Whether fewer frames would do."""
    lens: LensEstimate
    calibration: Calibration | None
    sees_movers: bool
    is_felt: bool
    """Whether the gyro led to the pose."""


class SlowTier:
    def __init__(self, optics: Optics, settings: Settings, map_width: int) -> None:
        self._settings, self._map_width = settings, map_width
        self._begin(optics)
        self.is_in_charge = False
        self._tested_at, self.redraws = -_CALM_RETEST, 0

    def update(self, task: Task) -> Report:
        try:
            return self._update(task)
        except np.linalg.LinAlgError:
            log.warning("the scene's geometry could not be solved; estimating it afresh from here")
            self._begin(task.clip.optics)
            return self._update(task._replace(misalignment=math.pi))

    def _begin(self, optics: Optics) -> None:
        self.estimator = Estimator(optics, self._settings)
        self._cartographer = Cartographer(self.estimator.scene, optics, self._settings, self._map_width)

    def _update(self, task: Task) -> Report:
        clip, rotation, misalignment, may_redraw = task[:4]
        estimator, cartographer = self.estimator, self._cartographer
        keyframes, follower = estimator.keyframes, estimator.follower
        upheavals, count = keyframes.upheavals, keyframes.count
        keyframes.bundle.gyro.use(task.calibration, task.record)
        frame = estimator.update(clip, rotation)
        if keyframes.count > count:
            cartographer.note(keyframes.newborn)
        drawing, is_urgent, cell = None, False, frame.view.cell
        if (estimator.verdict is Verdict.SOUND or estimator.is_felt) and may_redraw and keyframes.count:
            is_urgent = keyframes.upheavals > upheavals
            if (
                not self.is_in_charge
                and not len(follower.movers.cells)
                and not keyframes.learns_travel
                and frame.dissent > _PARALLAX
            ):
                estimator.allow_translation(is_shown=False)
            if not self.is_in_charge:
                self.is_in_charge = is_urgent = self._is_needed(rotation, frame) or misalignment > math.pi / 2
            elif not keyframes.translates and len(follower.movers.cells) < _OBJECT:  # which would feign translation
                self._test_translation(frame, _CALM_RETEST if not estimator.is_felt else _RETEST)
            position = estimator.pose.position
            is_due = self.is_in_charge and cartographer.is_due(frame.t, position, follower.in_view, misalignment, cell)
            if is_urgent or is_due:
                drawing = cartographer.redraw(frame.t, position, cell, task.panorama)
                self.redraws += 1
        scene, pose, grid, movers = estimator.scene, estimator.pose, None, follower.movers.directions
        if self.is_in_charge or len(movers):
            grid = depth_grid(scene, follower.in_view, pose, movers, clip.optics.radius, cell)
        is_plain = estimator.has_corners and estimator.verdict is Verdict.SOUND and not len(movers)
        may_relax = is_plain and not self.is_in_charge and keyframes.count >= _SETTLED
        return Report(
            frame.t, frame.apparent, Placement(pose.rotation, pose.position - cartographer.centre), scene.lever,
            follower.filter.velocity, grid, estimator.hidden_part, math.sqrt(estimator.variance),
            follower.filter.speed_deviation * scene.nearness, estimator.verdict,
            self.is_in_charge, is_urgent, drawing, may_relax, keyframes.bundle.lens,
            keyframes.bundle.gyro.calibration, len(movers) >= _OBJECT / 2, estimator.is_felt,
        )  # fmt: skip

    def _is_needed(self, rotation: Array, frame: Frame) -> bool:
        estimator, cell = self.estimator, frame.view.cell
        keyframes, pose, deviation = estimator.keyframes, estimator.pose, math.sqrt(estimator.variance)
        apart, movers = angle_between(rotation, pose.rotation), estimator.follower.movers
        is_apart = apart > max(_SIGNIFICANT * deviation, _NOTICEABLE * cell)
        if len(movers.cells) >= _OBJECT and (estimator.is_felt or movers.were_seen_lately(frame.t)):
            if keyframes.learns_travel:
                keyframes.bundle.step()
                self._choose_model(may_stop_below=_MISFIT)
            # Leaving out a small object is enough for the packet tracker, as long as the camera only turns.
            return keyframes.learns_travel or is_apart or len(movers.cells) > len(estimator.follower.in_view)
        advance = abs(float(pose.position @ pose.rotation[:, 2])) * estimator.scene.nearness * frame.optics.radius / 2
        if keyframes.bundle.hypotheses.is_lens_wrong or apart > max(_DRAGGED * deviation, _GLARING * cell):
            estimator.allow_translation(is_shown=True)
        elif estimator.is_felt or is_apart or advance > _NOTICEABLE * cell:
            self._test_translation(frame, _CALM_RETEST if frame.is_calm else _RETEST)
        return keyframes.translates

    def _test_translation(self, frame: Frame, spacing: int) -> None:
        estimator = self.estimator
        is_due = frame.t - self._tested_at >= spacing and estimator.keyframes.bundle.adjusted_at == frame.t
        # With few keyframes or landmarks, a mismatch or two can feign anything.
        if is_due and estimator.keyframes.count >= _SETTLED / 3 and len(estimator.follower.in_view) >= 2 * FEWEST:
            self._tested_at = frame.t
            # Translation that is only feigned would spoil the gyro's model.
            may_stop = estimator.is_felt and frame.is_quiet and _has_turned_back(estimator.scene.keyframes)
            self._choose_model(may_stop_below=_SLIGHT_MISFIT * may_stop)

    def _choose_model(self, may_stop_below: float) -> None:
        bundle = self.estimator.keyframes.bundle
        turning = bundle.turning_only()
        if turning.cost > _MISFIT * bundle.cost:
            self.estimator.allow_translation(is_shown=True)
        elif turning.cost < may_stop_below * bundle.cost:
            self.estimator.stop_translating(turning)
        elif turning.cost > _SLIGHT_MISFIT * bundle.cost and not self.is_in_charge:
            self.estimator.allow_translation(is_shown=False)


def _has_turned_back(keyframes: list[Keyframe]) -> bool:
    """In a steady turn, a gyro's bias explains a lever's parallax just as well."""
    steps = np.array([rotation_vector(after.rotation @ before.rotation.T) for before, after in pairwise(keyframes)])
    return bool(np.linalg.norm(steps, axis=1).sum() > 2 * np.linalg.norm(steps.sum(0)))
