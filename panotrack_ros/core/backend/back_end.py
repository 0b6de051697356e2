"""The back end takes a clip from the front end, and gives a correction back.

For each clip it draws an event image, measures the landmarks in it, and solves the smoother. It then looks for known
places, and redraws the panorama if that is out of date.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..features.event_image import EventImage, draw_event_image
from ..features.following import Follower
from ..inertial.calibration import GyroCalibration
from ..inertial.monitor import GyroMonitor
from ..mapping.parallax import DepthGrid
from ..numeric.compiled import Array
from ..numeric.geometry import angle_between, orthonormal, rotation_vector, turned
from ..packets.tiles import FOREIGN
from ..places.saved_map import SavedMap
from ..rig import Rig
from ..seam import Clip, Correction, DrawnMap, Verdict
from ..sensing.camera import Optics
from ..settings import Settings
from ..smoothing.estimator import Estimator
from ..smoothing.slide import FEWEST_KEYFRAMES, revisions
from ..smoothing.smoother import COVARIANCE_FACTOR, UNTRIED_GYRO, Smoother
from .archive import Archive, Archived
from .checkpoint import Checkpoint
from .depth import depth_grid
from .extrapolation import clip_period, path_ahead
from .history import History
from .map_check import MapCheck
from .measuring import Measurer
from .recognition import STEP_ASIDE_SIGMA, Recogniser
from .redrawing import MapDrawer, Picture, apparent_in

# While the first map alone gives the pose, the smoother only watches, and clips are this far apart.
_WATCHING_PERIOD_US = 250_000
# This many clips come as fast as they can at the start, since the depths and a gyro's axes are still unknown.
_FIRST_IMAGES = 6
# A provisional map whose place is known looks for the old map for this long, and then replaces it.
_PATIENCE_US = 400_000
# If a loop's two ends lie further apart, alignment cannot bridge them, and the map is redrawn.
_SEAM_CELLS = 5.0
# A first map was drawn without depths. Once the camera has left it, poorer fits than this soon end in a loss.
_FAILING_QUALITY = 0.6
# With this many patches on something that moves, the view counts as divided. Fewer may be mismatches.
_FEWEST_MOVERS = 5
# Until a slide has been tried beside the turn, a pose gets up to this standard deviation.
_UNTRIED_SLIDE_SIGMA = math.radians(0.8)
# A place that only one image has shown gets this standard deviation, until the next bears it out.
_UNPROVEN_SIGMA = math.radians(4)


class Scene(NamedTuple):
    """All that the back end knows of the room at one moment."""

    smoother: Smoother
    patches: Array
    archive: list[Archived]
    in_map: dict[int, Array]
    """By their times, the rotations in the panorama of those keyframes that were fitted to it."""


class _Pose(NamedTuple):
    """The newest keyframe's orientation, with its covariance in the two parts that a `Correction` has."""

    rotation: Array
    covariance: Array
    drift: Array


class BackEnd:
    def __init__(
        self,
        optics: Optics,
        settings: Settings,
        rig: Rig,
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
        elif rig.lever:
            self.smoother.expect_lever(rig.lever)
        self._measurer = Measurer(Follower(self._saved.patches if self._saved else None), may_trust_gyro)
        self._map_drawer = MapDrawer(settings, saved)
        self._recogniser = Recogniser(self._measurer.follower, self._map_drawer, saved)
        self._archive = Archive()
        self._monitor = GyroMonitor(rig.gyro)
        self._gyro_prior: GyroCalibration | None = None
        self._turn_covariance = np.zeros((3, 3))
        """Of the clips since the newest keyframe."""
        self._map_from_world = np.eye(3)
        self._adrift = np.zeros((3, 3))
        """Where the map defines the frame: how it lies, and the covariance gathered since the camera left it."""
        self._has_tried_map = False
        """Whether the front end was sent back to the first map, and has not given an image from it since."""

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
        in_map = {t: each.in_map for t, each in self._map_drawer.pictures.items() if each.in_map is not None}
        return Scene(self.smoother.copy(), self._patches.copy(), self._archive.entries, in_map)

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
        measuring = measurer, measurer.follower, measurer.room_check, measurer.ambiguity, measurer.blindness
        estimating = self._estimator, self._estimator.reversal, self._monitor, self.map_check
        return Checkpoint(self, *measuring, *estimating, self._map_drawer, self._recogniser, self._archive)

    def _update(self, clip: Clip) -> Correction:
        event_image = draw_event_image(clip.packets, clip.events, clip.followed.optics, clip.evidence <= FOREIGN)
        in_map = clip.map_from_image @ event_image.image_rotation
        is_rigid = self._only_turns or (clip.drawn_map.is_saved and not self._saved)
        self._watch_gyro(clip, event_image)
        movers = self._smooth(clip, event_image)
        self._map_drawer.pictures[event_image.t] = Picture(
            event_image.events,
            event_image.sweep,
            event_image.optics,
            movers,
            in_map if clip.followed is clip.drawn_map else None,
        )
        drawn_map, in_map = (self._place_in_map if is_rigid else self._place_in_scene)(clip, event_image, in_map)
        correction = self._correction(clip, event_image, movers, is_rigid, drawn_map, in_map)
        if not correction.is_finite:
            raise FloatingPointError("the correction holds NaN or infinity")
        self._thin(clip.drawn_map)
        if self.history:
            self.history.add(self.smoother, event_image.odometry, movers, self._gyro_prior)
        self._turn_covariance = np.zeros((3, 3))
        return correction

    def _watch_gyro(self, clip: Clip, event_image: EventImage) -> None:
        monitor = self._monitor
        smoother = self.smoother
        monitor.weigh_guess(smoother.gyro_noise / UNTRIED_GYRO)
        monitor.estimate = smoother.gyro
        is_measured = clip.is_measured and self._measurer.finding.verdict is not Verdict.CONTESTED
        if not (clip.is_measured and self._measurer.is_sure):
            monitor.note_unsure_events(event_image.t)
        monitor.add_rotation(
            event_image.t, event_image.image_rotation, event_image.odometry, is_measured, clip.is_gyro_set_aside
        )
        if monitor.prior:
            is_new = monitor.prior is not self._gyro_prior
            if is_new:
                smoother.use_gyro(monitor.prior, monitor.guess)
            smoother.samples = monitor.rows
            self._gyro_prior = monitor.prior
            smoother.prior = replace(smoother.prior, excitation=monitor.excitation)
            if is_new and not monitor.is_tried and len(smoother.window.keyframes) > 1:
                smoother.fit_gyro_alone()
        elif self._gyro_prior:
            smoother.forget_gyro()
            self._gyro_prior = None

    def _smooth(self, clip: Clip, event_image: EventImage) -> Array:
        """Make the image the newest keyframe. Returns the rays of what moves in it."""
        estimator = self._estimator
        measurer = self._measurer
        measurement, search = measurer.measure(
            clip, event_image, self.smoother, self._turn_covariance, self._monitor.rows
        )
        may_move_frame = clip.is_held and not (clip.drawn_map.is_saved or self._only_turns)
        estimator.add(measurement._replace(may_move_frame=may_move_frame))
        window = self.smoother.window
        estimator.add_landmarks(measurer.new_landmarks(event_image, window, search))
        return event_image.rays(measurer.follower.movers(window.landmarks, search))

    def _place_in_map(self, clip: Clip, event_image: EventImage, in_map: Array) -> tuple[DrawnMap | None, Array]:
        """Where the map defines the frame. Returns the map to go back to, and the image's rotation in the map."""
        rotation = self.smoother.window.keyframes["rotation"][-1]
        drawn_map = None
        self._adrift = self._adrift + clip.covariance
        if clip.followed is not clip.drawn_map:
            found = self._recogniser.find_in_map(
                clip.drawn_map, event_image, self._map_from_world @ rotation, self._adrift
            )
            if found is None:
                return None, in_map
            drawn_map = clip.drawn_map
            in_map = found
        self._map_from_world = orthonormal(in_map @ rotation.T)
        self._adrift = np.zeros((3, 3))
        return drawn_map, in_map

    def _place_in_scene(self, clip: Clip, event_image: EventImage, in_map: Array) -> tuple[DrawnMap | None, Array]:
        """Where the landmarks define the frame. Returns a map to go on in, and the image's rotation in the map."""
        drawn_map = clip.drawn_map
        if clip.followed is drawn_map:
            is_due = self._is_outdated(clip, event_image, in_map)
            self._has_tried_map = False
        elif found := self._find_place(drawn_map, event_image):
            self._estimator.smoother, rotation_in_map = found
            is_due = True
            self.map_check.add(self.smoother, drawn_map, rotation_in_map, self._monitor.is_sound)
            # The front end would lose an outdated map again at once.
            if not (drawn_map.is_redrawn or self.map_check.is_refuted or self._has_tried_map):
                self._has_tried_map = True
                return drawn_map, rotation_in_map
        else:
            is_due = self.smoother.is_placed and event_image.t - clip.followed.drawn_at > _PATIENCE_US
        if not (is_due and clip.may_redraw):
            return None, in_map
        window = self.smoother.window
        drawn_map = self._map_drawer.redraw(window, drawn_map)
        drawn = self._map_drawer.pictures[event_image.t].in_map
        return drawn_map, apparent_in(window, drawn_map) if drawn is None or not len(window.seen_in(-1)) else drawn

    def _find_place(self, drawn_map: DrawnMap, event_image: EventImage) -> tuple[Smoother, Array] | None:
        """A smoother that is tied to the old landmarks again, and the image's rotation in the map."""
        recogniser = self._recogniser
        found = recogniser.relocalise(self.smoother, drawn_map, event_image) if self.smoother.is_in_frame else None
        if found or self.smoother.is_placed:
            return found
        return recogniser.find_elsewhere(self.smoother, drawn_map, event_image)

    def _is_outdated(self, clip: Clip, event_image: EventImage, in_map: Array) -> bool:
        """Close a loop if there is one, and say whether the map should be redrawn."""
        drawn_map = clip.drawn_map
        closed = self._recogniser.close_loop(self.smoother, event_image, self._measurer.recent_keyframes)
        self._estimator.smoother = smoother = closed or self.smoother
        if not drawn_map.is_redrawn and event_image.has_travelled:
            self.map_check.add(smoother, drawn_map, in_map, self._monitor.is_sound)
        expected = apparent_in(smoother.window, drawn_map)
        if closed and (drawn_map.is_redrawn or angle_between(in_map, expected) > _SEAM_CELLS * event_image.view.cell):
            return True
        is_map_refuted = (drawn_map.is_redrawn or self.map_check.is_refuted) and smoother.is_placed
        is_failing = clip.quality < _FAILING_QUALITY and not drawn_map.is_redrawn
        return is_map_refuted and (is_failing or self._map_drawer.is_due(smoother.window, drawn_map, in_map, expected))

    def _correction(
        self,
        clip: Clip,
        event_image: EventImage,
        movers: Array,
        is_rigid: bool,
        drawn_map: DrawnMap | None,
        in_map: Array,
    ) -> Correction:
        smoother = self.smoother
        window = smoother.window
        followed = drawn_map or clip.followed
        rotation, position, _ = window.viewpoint()
        seen = window.landmarks.take(window.seen_in(-1))
        grid = depth_grid(seen, rotation, position, window.inverse_depth, movers, event_image.optics)
        grid.rotation = in_map
        path = path_ahead(smoother, followed, grid.mean_inverse_depth, is_rigid)
        past = np.zeros((0, 4))
        if is_rigid:
            pose = self._pose_in_map(clip.drawn_map, grid.mean_inverse_depth)
            grid = DepthGrid()
        else:
            is_in_first_map = followed is clip.drawn_map and not followed.is_redrawn
            weight = self.map_check.smoother_weight if is_in_first_map else 1.0
            pose = self._pose_in_scene(in_map, weight)
            if clip.is_held:
                past = revisions(window)[:-1] * (1, weight, weight, weight)
            path.lever = weight * path.lever
            path.pivot = weight * path.pivot
            path.velocity = weight * path.velocity
        covariance = pose.covariance
        if not smoother.is_in_frame:
            covariance = covariance + np.eye(3)
        speed = math.hypot(*clip.packets["image_rate"][-1])
        period = self._period(clip, clip_period(path, event_image.view.cell, speed), is_rigid)
        if drawn_map is clip.drawn_map and not is_rigid:
            covariance = covariance + np.eye(3) * _UNPROVEN_SIGMA**2
            period = 0
        world_from_odometry = orthonormal(pose.rotation @ event_image.odometry.T)
        return Correction(
            epoch=clip.epoch,
            world_from_odometry=world_from_odometry,
            revisions=np.vstack([past, np.r_[event_image.t, rotation_vector(world_from_odometry)]]),
            covariance=covariance,
            drift=pose.drift,
            path=path,
            grid=grid,
            rig=Rig(smoother.gyro if self._monitor.is_tried else None, smoother.lever),
            lens=smoother.lens,
            faults=dict(self._monitor.faults),
            loops_closed=self._recogniser.loops_closed,
            is_refuted=self._measurer.is_refuted,
            is_view_divided=movers.shape[1] >= _FEWEST_MOVERS,
            finding=self._measurer.finding,
            period=period,
            drawn_map=drawn_map,
            map_from_image=orthonormal(in_map @ event_image.image_rotation.T),
        )

    def _pose_in_map(self, drawn_map: DrawnMap, inverse_depth: float) -> _Pose:
        """Where the map defines the frame. All parallax is then an error."""
        window = self.smoother.window
        rotation, position, _ = window.viewpoint()
        parallax = np.linalg.norm(window.positions - position, axis=1).mean() * inverse_depth
        frame_sigma = STEP_ASIDE_SIGMA if drawn_map.is_saved else 0.0
        return _Pose(
            rotation=self._map_from_world @ rotation,
            covariance=self._adrift + np.eye(3) * parallax**2,
            drift=np.eye(3) * frame_sigma**2 / 3,
        )

    def _pose_in_scene(self, in_map: Array, weight: float) -> _Pose:
        """Where the landmarks define the frame. With a `weight` below one, the first map may be right instead."""
        smoother = self.smoother
        window = smoother.window
        rotation = window.keyframes["rotation"][-1]
        apart = rotation_vector(in_map @ rotation.T)
        # The depths make the smoother's covariance too small, and they do not matter to a camera that only turns.
        factor = weight * COVARIANCE_FACTOR + (1 - weight)
        calibration_drift = smoother.calibration_drift
        covariance = factor * (smoother.angle_covariance - calibration_drift) + (1 - weight) * np.outer(apart, apart)
        covariance += self._estimator.reversal.covariance + self._measurer.ambiguity.covariance
        covariance += self._measurer.blindness.covariance
        drift = factor * (calibration_drift + smoother.drift)
        if self._estimator.image_count < FEWEST_KEYFRAMES and not self._saved:  # it may all have been a slide
            drift += np.eye(3) * min(angle_between(rotation, np.eye(3)), _UNTRIED_SLIDE_SIGMA) ** 2 / 3
        if self._saved and smoother.is_in_frame:
            sigma = math.hypot(self._saved.sigma_at(window.positions[-1]), self._recogniser.place_sigma(window))
            drift += np.eye(3) * sigma**2 / 3
        return _Pose(turned(rotation, apart, 1 - weight), covariance, drift)

    def _period(self, clip: Clip, usual: int, is_rigid: bool) -> int:
        if self._estimator.image_count < _FIRST_IMAGES:
            return 0
        is_watching = is_rigid or (self.map_check.is_confirmed and not clip.drawn_map.is_redrawn)
        is_watching &= self._monitor.is_sound or not len(clip.samples)
        return (
            _WATCHING_PERIOD_US
            if is_watching and clip.followed is clip.drawn_map and self._measurer.is_settled
            else usual
        )

    def _thin(self, drawn_map: DrawnMap) -> None:
        is_kept = self._estimator.keyframes_to_keep(drawn_map.optics.radius, drawn_map.centre_time)
        if is_kept is None:
            return
        window = self.smoother.window
        if self.history and not is_kept[0]:
            self.history.retired.append(window.keyframes.take(np.arange(is_kept.argmax())))
        pictures = self._map_drawer.pictures
        self._archive.take_dropped(window, is_kept, self._patches, pictures, drawn_map.optics.radius)
        self.smoother.drop(is_kept)
        self._map_drawer.pictures = {t: pictures[t] for t in window.keyframes["t"].tolist()}
