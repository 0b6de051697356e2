"""One turn of the back end: a clip in, and a correction out."""

import math
from dataclasses import replace

import numpy as np

from ..compiled import Array
from ..features.aperture import axis_of, blind_along, hidden_direction
from ..features.following import Follower
from ..features.frames import Frame, develop
from ..geometry import angle_between, orthonormal, rotation_vector, turned
from ..inertial.calibration import GyroCalibration
from ..inertial.monitor import GyroMonitor
from ..mapping.parallax import DepthGrid
from ..packets.tiles import FOREIGN
from ..seam import Chart, Clip, Correction, Finding, Verdict
from ..sensing.camera import Optics
from ..settings import Settings
from ..smoothing.reprojection import settle_depths
from ..smoothing.reversal import Reversal
from ..smoothing.smoother import UNTRIED_GYRO, Smoother
from ..smoothing.thinning import keyframes_to_keep
from .ambiguity import Ambiguity
from .depth import depth_grid
from .extrapolation import frame_period, path_ahead
from .history import History
from .map_check import MapCheck
from .places import Recogniser
from .redrawing import Cartographer, Picture, apparent_in
from .room_check import RoomCheck

MOST_KEYFRAMES, _THINNED = 40, 30
_RECENT = 4  # keyframes whose landmarks, and their neighbours', are looked for
_LEARNING_PERIOD = 2  # frames
_WATCHING_PERIOD = 250_000  # microseconds between frames, while the map alone gives the pose
_FIRST_FRAMES = 6  # come as fast as they can, since the depths and a gyro's axes are still unknown
_MOST_STEPS = 3  # for one frame; the next frame goes on from there
_BREAK = 5.0  # cells of doubt about a turn, past which the landmarks before it are no longer where they are sought
_GUESS_DEVIATION = 2.0  # cells by which the front end may have been dragged since the last frame
_SLIP, _BLIND_SLIP = 0.02, 0.1  # of a turn, by which the front end may be off, and by which if no landmark bears it out
_REFUTING = 3  # frames in a row without the expected landmarks
_PATIENCE = 400_000  # microseconds for which a provisional map whose place is known still looks for the old one
_WIDEST_MERGE = math.radians(4)
_SEAM = 5.0  # cells between a loop's two ends, which alignment cannot bridge
_CAUTION = 5.0  # on the covariance: a patch's errors correlate between frames, and the depths are linearised
# A hidden turn has about this share of the visible one's speed, and keeps its direction for this long. The smoother's
# cautions multiply its deviation by about four.
_HIDDEN_SHARE = 0.1
_HIDDEN_SECONDS = 0.3
_SPLIT_MEMORY_US = 1_500_000  # the room's landmarks are soon lost, so a split shows only as it begins
_DIVIDING = 5  # patches on something that moves; fewer may be mismatches
_UNPROVEN = math.radians(4)  # the deviation of a place that only one frame has shown


class BackEnd:
    def __init__(
        self,
        optics: Optics,
        settings: Settings,
        gyro: GyroCalibration | None,
        history: History | None,
        may_trust_gyro: bool = True,
    ) -> None:
        self.smoother, self.history = Smoother(optics, settings), history
        self._follower, self._cartographer = Follower(), Cartographer(settings)
        self._recogniser = Recogniser(self._follower, self._cartographer)
        self._monitor, self._reversal, self.map_check = GyroMonitor(gyro), Reversal(), MapCheck()
        self._gyro_prior: GyroCalibration | None = None
        self._only_turns = not (settings.translation or settings.self_calibrate)
        self._odometry, self._unused = np.eye(3), np.zeros((3, 3))
        """The newest keyframe's odometry, and the covariance of the clips since."""
        self._map_from_world, self._adrift = np.eye(3), np.zeros((3, 3))
        """Where the map defines the frame: how it lies, and the covariance gathered since the camera left it."""
        self._since_break = self._blind = self._frames = 0
        self._ambiguity = Ambiguity()
        self._is_split = False
        self._split_until = -math.inf
        self._hidden_axis = np.zeros(3)
        self._room_check = RoomCheck(may_trust_gyro)
        self._finding = Finding(Verdict.OPEN, np.zeros(0))
        self._has_tried_map = False
        """Whether the front end was sent back to the first map, and has not given a frame from it since."""

    def update(self, clip: Clip) -> Correction:
        """If it raises, the smoother is as it was."""
        backup, self._unused = (self.smoother.copy(), self._odometry), self._unused + clip.covariance
        try:
            return self._update(clip)
        except BaseException:
            self.smoother, self._odometry = backup
            raise

    def _update(self, clip: Clip) -> Correction:
        frame = develop(clip.packets, clip.events, clip.followed.optics, clip.evidence <= FOREIGN)
        in_map, is_rigid = clip.map_from_image @ frame.image_rotation, clip.chart.is_saved or self._only_turns
        self._watch_gyro(clip, frame)
        movers = self._smooth(clip, frame)
        self._cartographer.pictures[frame.t] = Picture(
            frame.events, frame.sweep, frame.optics, movers, in_map if clip.followed is clip.chart else None
        )
        chart, in_map = (self._place_in_map if is_rigid else self._place_in_scene)(clip, frame, in_map)
        correction = self._correction(clip, frame, movers, is_rigid, chart, in_map)
        if self.history:
            self.history.add(self.smoother, frame.odometry, movers, self._gyro_prior)
        self._thin(clip.chart)
        self._unused = np.zeros((3, 3))
        return correction

    def _watch_gyro(self, clip: Clip, frame: Frame) -> None:
        monitor, smoother = self._monitor, self.smoother
        monitor.add_samples(clip.samples, clip.rejected)
        monitor.weigh_guess(smoother.gyro_noise / UNTRIED_GYRO)
        is_measured = clip.is_measured and self._finding.verdict is not Verdict.CONTESTED
        if (
            self._finding.verdict is not Verdict.ROOM
            or self._is_split
            or self._hidden_axis.any()
            or not clip.is_measured
        ):
            monitor.note_unsure_events(frame.t)
        monitor.add_rotation(frame.t, frame.image_rotation, frame.odometry, is_measured, clip.is_gyro_set_aside)
        if monitor.prior:
            if monitor.prior is not self._gyro_prior:
                smoother.use_gyro(monitor.prior, monitor.guess)
            smoother.samples, self._gyro_prior = monitor.rows, monitor.prior
            smoother.prior = replace(smoother.prior, excitation=monitor.excitation)
            if monitor.square is not None:
                smoother.expect_square_gyro(monitor.square)
        elif self._gyro_prior:
            smoother.forget_gyro()
            self._gyro_prior = None

    def _smooth(self, clip: Clip, frame: Frame) -> Array:
        """Make the frame the newest keyframe. Returns the rays of what moves in it."""
        smoother, follower, is_first = self.smoother, self._follower, not len(self.smoother.window.keyframes)
        turn = orthonormal((clip.world_from_odometry if is_first else self._odometry.T) @ frame.odometry)
        turned_by, cell = rotation_vector(turn), frame.view.cell
        smoother.append(frame.t, turn, turned_by * (1, 1, 0), self._unused)
        window, self._odometry = smoother.window, frame.odometry
        window.keyframes["sweep"][-1] = frame.sweep
        self._since_break = 0 if clip.image_variance > (_BREAK * cell) ** 2 else self._since_break + 1
        has_gyro = smoother.gyro is not None and not clip.rejected[1]
        deviation = math.sqrt(clip.covariance.trace() + (0 if has_gyro else _GUESS_DEVIATION * cell) ** 2)
        near = np.flatnonzero(window.neighbours(self._recent)[1])
        search = follower.seek(frame, window.landmarks, near, window.viewpoint(), deviation, is_steered=has_gyro)
        self._finding = self._room_check.add(clip, frame, search, self._monitor.rows)
        follower.learn(window.landmarks, search)
        self._blind = self._blind + clip.is_measured if search.is_refuted else 0
        self._is_split = search.ambiguity is not None
        if self._is_split:
            self._split_until = frame.t + _SPLIT_MEMORY_US
        smoother.hold_gyro(has_gyro and self._monitor.is_tried and frame.t < self._split_until)
        self._ambiguity.add(search, window.landmarks, len(follower.movers(window.landmarks, search)) > 2, has_gyro)
        # How far the front end was off shows how little its turn is worth, as when it has followed an object.
        dragged = angle_between(search.rotation, window.keyframes["rotation"][-1]) if search.is_inlier.any() else 0.0
        if dragged > _GUESS_DEVIATION * cell:
            window.keyframes["covariance"][-1] += np.eye(3) * dragged**2
        if search.is_inlier.any():
            window.keyframes["rotation"][-1] = search.rotation
        if not is_first and not has_gyro:
            travel = math.hypot(*turned_by) + (frame.t - window.keyframes["t"][-2]) * 1e-6 * frame.has_travelled
            # A camera at rest sees no landmarks, and that says nothing against its last turn.
            unsupported = (1 - search.support) * clip.packets["image_rate"][-1].any()
            slip = (_SLIP + _BLIND_SLIP * unsupported) * travel
            window.keyframes["covariance"][-1] += np.eye(3) * slip**2
            self._since_break *= self._blind < _REFUTING - 1
        inliers = search.inliers
        self._leave_hidden_turn_open(clip, inliers)
        window.observe(inliers)
        self._frames += 1
        smoother.converge(_MOST_STEPS, learns=self._frames % _LEARNING_PERIOD == 0)
        self.smoother = self._reversal.better(smoother)
        window = self.smoother.window
        born = follower.replenish(frame, window.landmarks, search, window.viewpoint())
        settle_depths(window.keyframes, window.landmarks, born["landmark"].copy(), window.calibration)
        window.observe(born)
        return frame.rays(follower.movers(window.landmarks, search))

    def _leave_hidden_turn_open(self, clip: Clip, inliers: Array) -> None:
        """Before parallel edges, neither the landmarks nor the front end have measured the turn along them."""
        if not len(inliers):
            return
        direction = hidden_direction(inliers)
        self._hidden_axis = np.zeros(3) if direction is None else axis_of(direction)
        keyframes = self.smoother.window.keyframes
        if direction is None or len(keyframes) < 2:
            return
        blind_along(inliers, direction)
        seconds = (keyframes["t"][-1] - keyframes["t"][-2]) * 1e-6
        rate = _HIDDEN_SHARE * math.hypot(*clip.packets["image_rate"].mean(0))
        if self.smoother.gyro:  # whose calibration must not be fitted to that guess
            rate *= 3
        axis = keyframes["rotation"][-1] @ self._hidden_axis
        keyframes["covariance"][-1] += np.outer(axis, axis) * rate**2 * _HIDDEN_SECONDS * seconds

    @property
    def _is_placed(self) -> bool:
        """Whether the newest keyframe is tied to the old ones well enough to share a map with them."""
        return bool((self.smoother.angle_covariance - self.smoother.calibration_drift).trace() < _WIDEST_MERGE**2)

    @property
    def _recent(self) -> int:
        return min(_RECENT, self._since_break + 1)

    def _place_in_map(self, clip: Clip, frame: Frame, in_map: Array) -> tuple[Chart | None, Array]:
        """Where the map defines the frame. Returns the map to go back to, and the frame's rotation in the map."""
        rotation, chart = self.smoother.window.keyframes["rotation"][-1], None
        self._adrift = self._adrift + clip.covariance
        if clip.followed is not clip.chart:
            found = self._recogniser.find_in_map(clip.chart, frame, self._map_from_world @ rotation, self._adrift)
            if found is None:
                return None, in_map
            chart, in_map = clip.chart, found
        self._map_from_world, self._adrift = orthonormal(in_map @ rotation.T), np.zeros((3, 3))
        return chart, in_map

    def _place_in_scene(self, clip: Clip, frame: Frame, in_map: Array) -> tuple[Chart | None, Array]:
        """Where the landmarks define the frame. Returns a map to go on in, and the frame's rotation in the map."""
        chart = clip.chart
        if clip.followed is chart:
            is_due, self._has_tried_map = self._is_outdated(chart, frame, in_map), False
        elif found := self._recogniser.relocalise(self.smoother, chart, frame):
            self.smoother, is_due = found[0], True
            self.map_check.add(*found, frame.view.cell, self._monitor.is_sound)
            # The front end would lose an outdated map again at once.
            if not (chart.is_redrawn or self.map_check.doubt or self._has_tried_map):
                self._has_tried_map = True
                return chart, found[1]
        else:
            is_due = self._is_placed and frame.t - clip.followed.drawn_at > _PATIENCE
        if not (is_due and clip.may_redraw):
            return None, in_map
        window = self.smoother.window
        chart = self._cartographer.redraw(window, chart)
        drawn = self._cartographer.pictures[frame.t].in_map
        return chart, apparent_in(window, chart) if drawn is None or not len(window.seen_in(-1)) else drawn

    def _is_outdated(self, chart: Chart, frame: Frame, in_map: Array) -> bool:
        """Close a loop if there is one, and say whether the map should be redrawn."""
        closed = self._recogniser.close_loop(self.smoother, frame, self._recent)
        self.smoother = smoother = closed or self.smoother
        if not chart.is_redrawn:
            self.map_check.add(smoother, in_map, frame.view.cell, self._monitor.is_sound)
        expected = apparent_in(smoother.window, chart)
        if closed and (chart.is_redrawn or angle_between(in_map, expected) > _SEAM * frame.view.cell):
            return True
        is_doubted = (chart.is_redrawn or self.map_check.doubt == 1) and self._is_placed
        return is_doubted and self._cartographer.is_due(smoother.window, chart, in_map, expected)

    def _correction(
        self, clip: Clip, frame: Frame, movers: Array, is_rigid: bool, chart: Chart | None, in_map: Array
    ) -> Correction:
        smoother, window, followed = self.smoother, self.smoother.window, chart or clip.followed
        rotation, position, _ = window.viewpoint()
        seen = window.landmarks.take(window.seen_in(-1))
        grid = depth_grid(seen, rotation, position, window.inverse_depth, movers, frame.optics)
        grid.rotation, depth = in_map, grid.mean_inverse_depth
        path, speed = path_ahead(smoother, followed, depth, is_rigid), math.hypot(*clip.packets["image_rate"][-1])
        drift = _CAUTION * smoother.calibration_drift * (not is_rigid)
        covariance = (
            _CAUTION * smoother.angle_covariance - drift + self._reversal.covariance + self._ambiguity.covariance
        )
        if is_rigid:
            reach = np.linalg.norm(window.positions - position, axis=1).mean() * depth
            rotation, covariance = self._map_from_world @ rotation, self._adrift + np.eye(3) * reach**2
            grid = DepthGrid()
        elif followed is clip.chart and not followed.is_redrawn:
            doubt, apart = self.map_check.doubt, rotation_vector(in_map @ rotation.T)
            rotation = turned(rotation, apart, 1 - doubt)
            covariance = covariance + np.outer(apart, apart) * (1 - doubt) ** 2
            path.pivot, path.velocity, path.lever = doubt * path.pivot, doubt * path.velocity, doubt * path.lever
        period = self._period(clip, frame_period(path, frame.view.cell, speed), is_rigid)
        if chart is clip.chart and not is_rigid:
            covariance, period = covariance + np.eye(3) * _UNPROVEN**2, 0
        return Correction(
            epoch=clip.epoch,
            world_from_odometry=orthonormal(rotation @ frame.odometry.T),
            covariance=covariance,
            drift=drift if is_rigid else drift + smoother.drift,
            path=path,
            grid=grid,
            gyro=smoother.gyro if self._monitor.is_tried else None,
            lens=smoother.lens,
            faults=dict(self._monitor.faults),
            loops_closed=self._recogniser.loops_closed,
            is_refuted=self._blind >= _REFUTING,
            is_view_divided=movers.shape[1] >= _DIVIDING or frame.t < self._split_until,
            hidden_axis=self._hidden_axis,
            finding=self._finding,
            period=period,
            chart=chart,
            map_from_image=orthonormal(in_map @ frame.image_rotation.T),
        )

    def _period(self, clip: Clip, usual: int, is_rigid: bool) -> int:
        if self._frames < _FIRST_FRAMES:
            return 0
        is_watching = is_rigid or (self.map_check.is_calm and not clip.chart.is_redrawn)
        is_watching &= self._monitor.is_sound or not len(clip.samples)
        return (
            _WATCHING_PERIOD if is_watching and clip.followed is clip.chart and self._since_break >= _RECENT else usual
        )

    def _thin(self, chart: Chart) -> None:
        window, pictures = self.smoother.window, self._cartographer.pictures
        if len(window.keyframes) >= MOST_KEYFRAMES:
            is_kept = keyframes_to_keep(window, _THINNED, chart.optics.radius, chart.centre_time)
            if self.history and not is_kept[0]:
                self.history.retired.append(window.keyframes.take(np.arange(is_kept.argmax())))
            self.smoother.drop(is_kept)
            self._cartographer.pictures = {t: pictures[t] for t in window.keyframes["t"].tolist()}
