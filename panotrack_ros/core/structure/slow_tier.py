"""One turn of the slow tier: a clip in, and out what the packet tracker needs to know."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import log
from ..compiled import Array
from ..geometry import angle_between
from ..landmarks.frames import Clip, Frame
from ..landmarks.scene import Placement
from ..landmarks.verdict import Verdict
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
_OBJECT = 8  # moving patches; fewer may be mismatches, and cannot drag the packet tracker
_MISFIT = 1.5  # the cost without translation, relative to that with it; those biases reach 1.4
_RETEST, _CALM_RETEST = 250_000, 1_500_000  # microseconds, since that cost takes three adjustments
_SETTLED = 12  # keyframes, after which the slow tier may only keep watch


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


class SlowTier:
    def __init__(self, optics: Optics, settings: Settings, map_width: int) -> None:
        self._settings, self._map_width = settings, map_width
        self._begin(optics)
        self.is_in_charge = False
        self._tested_at, self.redraws = -_CALM_RETEST, 0

    def update(self, clip: Clip, rotation: Array, misalignment: float, may_redraw: bool) -> Report:
        """`rotation` is what the packet tracker made of the clip's middle, in the world."""
        try:
            return self._update(clip, rotation, misalignment, may_redraw)
        except np.linalg.LinAlgError:
            log.warning("the scene's geometry could not be solved; estimating it afresh from here")
            self._begin(clip.optics)
            return self._update(clip, rotation, math.pi, may_redraw)

    def _begin(self, optics: Optics) -> None:
        self.estimator = Estimator(optics, self._settings)
        self._cartographer = Cartographer(self.estimator.scene, optics, self._settings, self._map_width)

    def _update(self, clip: Clip, rotation: Array, misalignment: float, may_redraw: bool) -> Report:
        estimator, cartographer = self.estimator, self._cartographer
        keyframes, follower = estimator.keyframes, estimator.follower
        upheavals, count = keyframes.upheavals, keyframes.count
        frame = estimator.update(clip, rotation)
        if keyframes.count > count:
            cartographer.note(keyframes.newborn)
        drawing, is_urgent, cell = None, False, frame.view.cell
        if estimator.verdict is Verdict.SOUND and may_redraw:
            is_urgent = keyframes.upheavals > upheavals
            if not self.is_in_charge:
                self.is_in_charge = is_urgent = self._is_needed(rotation, frame, clip.is_calm)
            elif not keyframes.translates and self._shows_translation(frame, True):
                keyframes.translates = keyframes.learns_travel = True
                follower.filter.translates = self._settings.translation
            position = estimator.pose.position
            is_due = self.is_in_charge and cartographer.is_due(frame.t, position, follower.in_view, misalignment, cell)
            if is_urgent or is_due:
                drawing = cartographer.redraw(frame.t, position, cell)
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
        )  # fmt: skip

    def _is_needed(self, rotation: Array, frame: Frame, is_calm: bool) -> bool:
        estimator, cell = self.estimator, frame.view.cell
        keyframes, pose, deviation = estimator.keyframes, estimator.pose, math.sqrt(estimator.variance)
        apart, movers = angle_between(rotation, pose.rotation), estimator.follower.movers
        if len(movers.cells) >= _OBJECT and movers.were_seen_lately(frame.t):
            keyframes.bundle.step()
            turning, cost = keyframes.bundle.turning_only()
            keyframes.translates = cost > _MISFIT * keyframes.bundle.cost
            if not keyframes.translates:
                estimator.stop_translating(turning)
            return True
        advance = abs(float(pose.position @ pose.rotation[:, 2])) * estimator.scene.nearness * frame.optics.radius / 2
        is_suspect = apart > max(_SIGNIFICANT * deviation, _NOTICEABLE * cell) or advance > _NOTICEABLE * cell
        keyframes.translates = (
            keyframes.bundle.hypotheses.is_lens_wrong
            or apart > max(_DRAGGED * deviation, _GLARING * cell)
            or (is_suspect and self._shows_translation(frame, is_calm))
        )
        return keyframes.translates

    def _shows_translation(self, frame: Frame, is_calm: bool) -> bool:
        bundle = self.estimator.keyframes.bundle
        if frame.t - self._tested_at < (_CALM_RETEST if is_calm else _RETEST) or bundle.adjusted_at != frame.t:
            return False
        self._tested_at = frame.t
        return bundle.turning_only()[1] > _MISFIT * bundle.cost
