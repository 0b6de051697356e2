"""The back end takes a clip from the front end, and gives a correction back.

For each clip it draws an event image, measures the landmarks in it, and solves the smoother. It then looks for known
places, and redraws the panorama if that is out of date.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..features.following import Follower
from ..features.frames import Frame, develop
from ..inertial.calibration import GyroCalibration
from ..inertial.monitor import GyroMonitor
from ..mapping.parallax import DepthGrid
from ..numeric.compiled import Array
from ..numeric.geometry import angle_between, orthonormal, rotation_vector, turned
from ..packets.tiles import FOREIGN
from ..places.saved_map import SavedMap
from ..seam import Chart, Clip, Correction, Verdict
from ..sensing.camera import Optics
from ..settings import Settings
from ..smoothing.estimator import Estimator
from ..smoothing.smoother import UNTRIED_GYRO, Smoother
from .archive import Archive, Archived
from .checkpoint import Checkpoint
from .depth import depth_grid
from .extrapolation import frame_period, path_ahead
from .history import History
from .map_check import MapCheck
from .measuring import Measurer, is_steered
from .places import STEP_ASIDE_SIGMA, Recogniser
from .redrawing import Cartographer, Picture, apparent_in

# While the first map alone gives the pose, the smoother only watches, and clips are this far apart.
_WATCHING_PERIOD_US = 250_000
# This many clips come as fast as they can at the start, since the depths and a gyro's axes are still unknown.
_FIRST_FRAMES = 6
# A provisional map whose place is known looks for the old map for this long, and then replaces it.
_PATIENCE_US = 400_000
# If a loop's two ends lie further apart, alignment cannot bridge them, and the map is redrawn.
_SEAM_CELLS = 5.0
# The smoother's covariance is multiplied by this, since a patch's errors correlate between images and the depths are
# linearised.
_COVARIANCE_FACTOR = 5.0
# With this many patches on something that moves, the view counts as divided. Fewer may be mismatches.
_FEWEST_MOVERS = 5
# A place that only one image has shown gets this standard deviation, until the next bears it out.
_UNPROVEN_SIGMA = math.radians(4)


class Scene(NamedTuple):
    """All that the back end knows of the room at one moment."""

    smoother: Smoother
    patches: Array
    archive: list[Archived]
    covariance_factor: float
    """By which the smoother's covariance understates its errors."""


class BackEnd:
    def __init__(
        self,
        optics: Optics,
        settings: Settings,
        gyro: GyroCalibration | None,
        history: History | None,
        may_trust_gyro: bool = True,
        saved: SavedMap | None = None,
    ) -> None:
        self.history = history
        self.map_check = MapCheck()
        self._estimator = Estimator(Smoother(optics, settings))
        self._only_turns = not (settings.translation or settings.self_calibrate)
        self._saved = saved.landmarks if saved and not self._only_turns else None
        if self._saved:
            self.smoother.load(self._saved.landmarks)
            if np.allclose(self._saved.given_lens, optics.lens):
                self.smoother.expect(self._saved.lever, self._saved.lens)
        self._measurer = Measurer(Follower(self._saved.patches if self._saved else None), may_trust_gyro)
        self._cartographer = Cartographer(settings, saved)
        self._recogniser = Recogniser(self._measurer.follower, self._cartographer, saved)
        self._archive = Archive()
        self._monitor = GyroMonitor(gyro)
        self._gyro_prior: GyroCalibration | None = None
        self._turn_covariance = np.zeros((3, 3))
        """Of the clips since the newest keyframe."""
        self._map_from_world = np.eye(3)
        self._adrift = np.zeros((3, 3))
        """Where the map defines the frame: how it lies, and the covariance gathered since the camera left it."""
        self._has_tried_map = False
        """Whether the front end was sent back to the first map, and has not given a frame from it since."""

    @property
    def smoother(self) -> Smoother:
        return self._estimator.smoother

    @property
    def _patches(self) -> Array:
        return self._measurer.follower.templates.patches

    def scene(self) -> Scene | None:
        """What a saved map is made from, between two updates. There is none unless landmarks define the frame."""
        if self._only_turns or not self.smoother.is_in_frame:
            return None
        return Scene(self.smoother.copy(), self._patches.copy(), self._archive.entries, _COVARIANCE_FACTOR)

    def update(self, clip: Clip) -> Correction:
        """If it raises, only the clip's covariance and its IMU samples have been taken."""
        self._turn_covariance = self._turn_covariance + clip.covariance
        self._monitor.add_samples(clip.samples, clip.rejected)
        checkpoint = self._checkpoint()
        self._estimator.smoother = self.smoother.copy()
        try:
            with self._measurer.follower.templates.restored_on_error():
                return self._update(clip)
        except BaseException:
            checkpoint.restore()
            raise

    def _checkpoint(self) -> Checkpoint:
        measurer = self._measurer
        measuring = measurer, measurer.follower, measurer.room_check, measurer.ambiguity
        estimating = self._estimator, self._estimator.reversal, self._monitor, self.map_check
        return Checkpoint(self, *measuring, *estimating, self._cartographer, self._recogniser, self._archive)

    def _update(self, clip: Clip) -> Correction:
        frame = develop(clip.packets, clip.events, clip.followed.optics, clip.evidence <= FOREIGN)
        in_map = clip.map_from_image @ frame.image_rotation
        is_rigid = self._only_turns or (clip.chart.is_saved and not self._saved)
        self._watch_gyro(clip, frame)
        movers = self._smooth(clip, frame)
        self._cartographer.pictures[frame.t] = Picture(
            frame.events, frame.sweep, frame.optics, movers, in_map if clip.followed is clip.chart else None
        )
        chart, in_map = (self._place_in_map if is_rigid else self._place_in_scene)(clip, frame, in_map)
        correction = self._correction(clip, frame, movers, is_rigid, chart, in_map)
        if not correction.is_finite:
            raise FloatingPointError("the correction holds NaN or infinity")
        self._thin(clip.chart)
        if self.history:
            self.history.add(self.smoother, frame.odometry, movers, self._gyro_prior)
        self._turn_covariance = np.zeros((3, 3))
        return correction

    def _watch_gyro(self, clip: Clip, frame: Frame) -> None:
        monitor = self._monitor
        smoother = self.smoother
        monitor.weigh_guess(smoother.gyro_noise / UNTRIED_GYRO)
        is_measured = clip.is_measured and self._measurer.finding.verdict is not Verdict.CONTESTED
        if not (clip.is_measured and self._measurer.is_sure):
            monitor.note_unsure_events(frame.t)
        monitor.add_rotation(frame.t, frame.image_rotation, frame.odometry, is_measured, clip.is_gyro_set_aside)
        if monitor.prior:
            if monitor.prior is not self._gyro_prior:
                smoother.use_gyro(monitor.prior, monitor.guess)
            smoother.samples = monitor.rows
            self._gyro_prior = monitor.prior
            smoother.prior = replace(smoother.prior, excitation=monitor.excitation)
            if monitor.square is not None:
                smoother.expect_square_gyro(monitor.square)
        elif self._gyro_prior:
            smoother.forget_gyro()
            self._gyro_prior = None

    def _smooth(self, clip: Clip, frame: Frame) -> Array:
        """Make the frame the newest keyframe. Returns the rays of what moves in it."""
        estimator = self._estimator
        measurer = self._measurer
        measurement, search = measurer.measure(clip, frame, self.smoother, self._turn_covariance, self._monitor.rows)
        is_gyro_trusted = is_steered(clip, self.smoother) and self._monitor.is_tried
        self.smoother.hold_gyro(is_gyro_trusted and measurer.was_split_lately(frame.t))
        estimator.add(measurement)
        window = self.smoother.window
        estimator.add_landmarks(measurer.new_landmarks(frame, window, search))
        return frame.rays(measurer.follower.movers(window.landmarks, search))

    def _place_in_map(self, clip: Clip, frame: Frame, in_map: Array) -> tuple[Chart | None, Array]:
        """Where the map defines the frame. Returns the map to go back to, and the frame's rotation in the map."""
        rotation = self.smoother.window.keyframes["rotation"][-1]
        chart = None
        self._adrift = self._adrift + clip.covariance
        if clip.followed is not clip.chart:
            found = self._recogniser.find_in_map(clip.chart, frame, self._map_from_world @ rotation, self._adrift)
            if found is None:
                return None, in_map
            chart = clip.chart
            in_map = found
        self._map_from_world = orthonormal(in_map @ rotation.T)
        self._adrift = np.zeros((3, 3))
        return chart, in_map

    def _place_in_scene(self, clip: Clip, frame: Frame, in_map: Array) -> tuple[Chart | None, Array]:
        """Where the landmarks define the frame. Returns a map to go on in, and the frame's rotation in the map."""
        chart = clip.chart
        if clip.followed is chart:
            is_due = self._is_outdated(chart, frame, in_map)
            self._has_tried_map = False
        elif found := self._find_place(chart, frame):
            self._estimator.smoother, rotation_in_chart = found
            is_due = True
            self._check_map(chart, rotation_in_chart, frame)
            # The front end would lose an outdated map again at once.
            if not (chart.is_redrawn or self.map_check.doubt or self._has_tried_map):
                self._has_tried_map = True
                return chart, rotation_in_chart
        else:
            is_due = self.smoother.is_placed and frame.t - clip.followed.drawn_at > _PATIENCE_US
        if not (is_due and clip.may_redraw):
            return None, in_map
        window = self.smoother.window
        chart = self._cartographer.redraw(window, chart)
        drawn = self._cartographer.pictures[frame.t].in_map
        return chart, apparent_in(window, chart) if drawn is None or not len(window.seen_in(-1)) else drawn

    def _find_place(self, chart: Chart, frame: Frame) -> tuple[Smoother, Array] | None:
        """A smoother that is tied to the old landmarks again, and the frame's rotation in the chart."""
        recogniser = self._recogniser
        found = recogniser.relocalise(self.smoother, chart, frame) if self.smoother.is_in_frame else None
        if found or self.smoother.is_placed:
            return found
        return recogniser.find_elsewhere(self.smoother, chart, frame)

    def _check_map(self, chart: Chart, in_map: Array, frame: Frame) -> None:
        self.map_check.add(self.smoother, in_map, frame.view.cell, self._monitor.is_sound, chart.centre)

    def _is_outdated(self, chart: Chart, frame: Frame, in_map: Array) -> bool:
        """Close a loop if there is one, and say whether the map should be redrawn."""
        closed = self._recogniser.close_loop(self.smoother, frame, self._measurer.recent_keyframes)
        self._estimator.smoother = smoother = closed or self.smoother
        if not chart.is_redrawn:
            self._check_map(chart, in_map, frame)
        expected = apparent_in(smoother.window, chart)
        if closed and (chart.is_redrawn or angle_between(in_map, expected) > _SEAM_CELLS * frame.view.cell):
            return True
        is_doubted = (chart.is_redrawn or self.map_check.doubt == 1) and smoother.is_placed
        return is_doubted and self._cartographer.is_due(smoother.window, chart, in_map, expected)

    def _correction(
        self, clip: Clip, frame: Frame, movers: Array, is_rigid: bool, chart: Chart | None, in_map: Array
    ) -> Correction:
        smoother = self.smoother
        window = self.smoother.window
        followed = chart or clip.followed
        rotation, position, _ = window.viewpoint()
        seen = window.landmarks.take(window.seen_in(-1))
        grid = depth_grid(seen, rotation, position, window.inverse_depth, movers, frame.optics)
        grid.rotation = in_map
        depth = grid.mean_inverse_depth
        path = path_ahead(smoother, followed, depth, is_rigid)
        speed = math.hypot(*clip.packets["image_rate"][-1])
        drift = _COVARIANCE_FACTOR * smoother.calibration_drift * (not is_rigid)
        covariance = _COVARIANCE_FACTOR * smoother.angle_covariance - drift
        covariance += self._estimator.reversal.covariance + self._measurer.ambiguity.covariance
        if is_rigid:
            reach = np.linalg.norm(window.positions - position, axis=1).mean() * depth
            rotation = self._map_from_world @ rotation
            covariance = self._adrift + np.eye(3) * reach**2
            grid = DepthGrid()
        elif followed is clip.chart and not followed.is_redrawn:
            doubt = self.map_check.doubt
            apart = rotation_vector(in_map @ rotation.T)
            rotation = turned(rotation, apart, 1 - doubt)
            covariance = covariance + np.outer(apart, apart) * (1 - doubt) ** 2
            path.lever = doubt * path.lever
            path.pivot = doubt * path.pivot
            path.velocity = doubt * path.velocity
        if not smoother.is_in_frame:
            covariance = covariance + np.eye(3)
        period = self._period(clip, frame_period(path, frame.view.cell, speed), is_rigid)
        if chart is clip.chart and not is_rigid:
            covariance = covariance + np.eye(3) * _UNPROVEN_SIGMA**2
            period = 0
        return Correction(
            epoch=clip.epoch,
            world_from_odometry=orthonormal(rotation @ frame.odometry.T),
            covariance=covariance,
            drift=drift + self._frame_covariance(clip.chart, is_rigid),
            path=path,
            grid=grid,
            gyro=smoother.gyro if self._monitor.is_tried else None,
            lens=smoother.lens,
            faults=dict(self._monitor.faults),
            loops_closed=self._recogniser.loops_closed,
            is_refuted=self._measurer.is_refuted,
            is_view_divided=movers.shape[1] >= _FEWEST_MOVERS or self._measurer.was_split_lately(frame.t),
            hidden_axis=self._measurer.hidden_axis,
            finding=self._measurer.finding,
            period=period,
            chart=chart,
            map_from_image=orthonormal(in_map @ frame.image_rotation.T),
        )

    def _frame_covariance(self, chart: Chart, is_rigid: bool) -> Array:
        """Of what the smoother's poses are relative to."""
        if is_rigid:
            return np.eye(3) * STEP_ASIDE_SIGMA**2 / 3 if chart.is_saved else np.zeros((3, 3))
        if self._saved:
            return self.smoother.drift + np.eye(3) * self._saved.orientation_sigma**2 / 3
        return self.smoother.drift

    def _period(self, clip: Clip, usual: int, is_rigid: bool) -> int:
        if self._estimator.frame_count < _FIRST_FRAMES:
            return 0
        is_watching = is_rigid or (self.map_check.is_calm and not clip.chart.is_redrawn)
        is_watching &= self._monitor.is_sound or not len(clip.samples)
        return (
            _WATCHING_PERIOD_US if is_watching and clip.followed is clip.chart and self._measurer.is_settled else usual
        )

    def _thin(self, chart: Chart) -> None:
        is_kept = self._estimator.keyframes_to_keep(chart.optics.radius, chart.centre_time)
        if is_kept is None:
            return
        window = self.smoother.window
        if self.history and not is_kept[0]:
            self.history.retired.append(window.keyframes.take(np.arange(is_kept.argmax())))
        pictures = self._cartographer.pictures
        self._archive.take_dropped(window, is_kept, self._patches, pictures, chart.optics.radius)
        self.smoother.drop(is_kept)
        self._cartographer.pictures = {t: pictures[t] for t in window.keyframes["t"].tolist()}
