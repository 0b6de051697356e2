"""Python's side of the compiled step: it begins maps, cuts clips and takes corrections. The pipeline calls it."""

import math
from collections.abc import Sequence

import numpy as np

from ..inertial.calibration import BIAS, GyroCalibration
from ..limits import MAX_TIME
from ..mapping.parallax import DepthGrid, Path, forward_flow
from ..numeric.algebra import as_matrix
from ..numeric.compiled import Array
from ..numeric.geometry import BODY_FROM_OPTICAL, orthonormal, rotation_vector, turned
from ..numeric.records import assign, boxed
from ..packets.continuity import is_gap
from ..packets.noise_filter import NoiseFilter
from ..packets.packetiser import Packetiser
from ..packets.tiles import set_evidence
from ..pose import Estimate, widen
from ..seam import Clip, Correction, DrawnMap
from ..sensing.packet import RAY, Header
from ..sensing.timeline import Timeline
from ..sensing.view import image_cell
from ..settings import Settings
from ..tuning import Tuning, tune
from .alignment import Aligner
from .attitude import (
    ACCELERATION,
    ANGLE,
    GYRO,
    OFFSET,
    RATE,
    SIZE,
    Attitude,
    begin,
    image_variance,
    measure_angle,
    take_over,
)
from .bridge import MeasuredPose, bridge
from .gyro import GyroWatch
from .handover import Warp, hand_over
from .judging import Judge, expect_new_map
from .publishing import PoseOutput, passes, publish
from .rest import Rest, least_speed_ahead
from .start import Placed, in_frame
from .step import Front, Progress
from .trail import Trail, extend

# The step returns to Python once this many poses wait.
_MOST_POSES = 512
# Parallax is taken to add this many rad^2 a second, until the smoother has seen how the camera moves.
_FIRST_DIFFUSION = 1e-4
# A correction enters the filter as a measurement with this standard deviation.
_CORRECTION_SIGMA_TEXELS = 0.15
# From this overload on, the back end pauses between two clips.
_RESTING_OVERLOAD = 4
# The gyro no longer counts as in use this long after its last accepted sample.
_GYRO_LAPSE_US = 50_000
# After a silence this long, a node repeats the pose of a resting camera.
_LONG_SILENCE_US = 60_000
# If an entry of the gyro's matrix changes by more than this, its record of rejections was that of a wrong calibration.
_REMOUNTED = 0.3
# A resting camera's clip has this share of the usual covariance, since it has not turned.
_AT_REST = 1e-4
# Across a jump of the clock, the rate may have changed by this much.
_ANY_RATE_RAD_S = 2.0
_RATES = slice(RATE, ACCELERATION)
_ANGLES = slice(ANGLE, RATE)
_OFFSETS = slice(OFFSET, GYRO)


class FrontEnd:
    def __init__(self, timeline: Timeline, drawn_map: DrawnMap, settings: Settings) -> None:
        self.drawn_map = drawn_map
        """The map that packets are fitted to."""
        self._settings = settings
        optics = drawn_map.optics
        empty = np.empty(0)
        self.state = Front(
            tuning=tune(Tuning(), settings),
            progress=Progress(),
            packetiser=Packetiser.of(optics, timeline.queue, settings.event_budget),
            attitude=Attitude(),
            shadow=Attitude(),
            watch=GyroWatch(),
            path=Path(),
            grid=DepthGrid(),
            warped=empty,
            aligner=Aligner.of(optics.radius, 0),
            judge=Judge(),
            rest=Rest(),
            field=empty,
            batch=drawn_map.panorama.batch,
            trail=Trail.of(image_cell(optics), optics.radius, optics.roll_lever),
            output=PoseOutput(),
            estimates=Estimate.table(_MOST_POSES),
        )
        self.state.output.t = -MAX_TIME
        self.state.output.posed_at = -MAX_TIME
        self.state.output.user_from_world = BODY_FROM_OPTICAL
        self.state.attitude.rotation = self.state.attitude.map_from_world = np.eye(3)
        self.state.progress.clock_until = -MAX_TIME
        self.delay = 0
        self.clock = 0
        """In microseconds: the gyro's delay, and what leads from steady time to the events' own clock."""
        self._gap = np.zeros((3, 3))
        self.reset()
        self.use(drawn_map)

    @property
    def t(self) -> int:
        return int(self.state.attitude.t)

    @property
    def has_pose(self) -> bool:
        return bool(self.state.progress.has_begun) and passes(self.state.output, self.state.attitude)

    @property
    def has_gyro(self) -> bool:
        used_at = int(self.state.watch.used_at)
        return used_at != 0 and self.t - used_at < _GYRO_LAPSE_US

    @property
    def has_broken_off(self) -> bool:
        """Whether events would be missing, if no more came."""
        packetiser = self.state.packetiser
        until = packetiser.continuity.last_event_at + _LONG_SILENCE_US
        return bool(is_gap(packetiser.continuity, packetiser.queue.dropped_after, until))

    @property
    def quality(self) -> float:
        return float(self.state.judge.quality) if self.has_pose else 0.0

    @property
    def stride(self) -> int:
        """How many of the stream's events each one that is passed on stands for."""
        return int(self.state.tuning.stride)

    def view(self) -> tuple[Array, Array]:
        """The last packet's rotation in the map, and its rays."""
        attitude = self.state.attitude
        return attitude.map_from_world @ attitude.rotation, self.state.packetiser.packet().events[RAY]

    def could_stop(self, slow: float) -> bool:
        """Whether the camera is at rest or about to be, as far as its rate and acceleration say."""
        attitude = self.state.attitude
        return least_speed_ahead(attitude) < slow + math.sqrt(attitude.covariance[_RATES, _RATES].trace())

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        tune(self.state.tuning, settings)
        self.use(self.drawn_map)

    def use(self, drawn_map: DrawnMap) -> None:
        """Fit to this map from here on, through its lens."""
        state = self.state
        panorama = drawn_map.panorama
        self.drawn_map = drawn_map
        packetiser = state.packetiser.fitted(drawn_map.optics, self._settings.event_budget)
        if packetiser.events.shape != state.warped.shape:
            aligner = Aligner.of(drawn_map.optics.radius, len(packetiser.chosen))
            state = state._replace(warped=np.empty_like(packetiser.events), aligner=aligner)
        self.state = state._replace(packetiser=packetiser, field=panorama.mapper.field, batch=panorama.batch)
        self.box = boxed(self.state)

    def use_lattice(self, steps: tuple[int, int]) -> None:
        """Only the columns and rows at these steps fire."""
        noise = NoiseFilter.of(self.drawn_map.optics.camera, steps)
        self.state = self.state._replace(packetiser=self.state.packetiser._replace(noise=noise))
        self.box = boxed(self.state)

    def reset(self) -> None:
        """Leave the world frame. The next start defines a new one."""
        progress = self.state.progress
        output = self.state.output
        progress.has_begun = False
        progress.has_map = False
        output.is_open = False
        output.anchor = output.drift = output.pending = 0  # type: ignore[assignment]
        output.age = 0.0
        self.state.judge.accepted = 0
        output.odometry_from_world = progress.image_from_map = np.eye(3)
        self._gap = np.zeros((3, 3))

    def lose(self, is_refuted: bool) -> None:
        """If the track `is_refuted`, its last poses are not to be joined to either."""
        progress = self.state.progress
        if is_refuted:
            progress.measured_at = -MAX_TIME
        progress.has_map = False
        progress.is_resting = False
        # The last packets before a loss are the least trustworthy.
        self.drawn_map.panorama.discard()
        self.drawn_map.panorama.take_knots()

    def join(self, start: Sequence[Placed]) -> tuple[list[Placed], Array]:
        """Turn a start that follows a loss into the world frame. Returns it, and the covariance of that turn."""
        progress = self.state.progress
        output = self.state.output
        attitude = self.state.attitude
        if not progress.has_begun:
            return list(start), np.eye(3)
        frame = attitude.rotation @ start[-1].rotation.T
        covariance = attitude.covariance[_ANGLES, _ANGLES] + np.eye(3) * (
            output.unexplained_variance + output.unseen_variance
        )
        rotation = orthonormal(output.odometry_from_world.T @ progress.measured_odometry)
        last_measured = MeasuredPose(int(progress.measured_at), rotation, progress.measured_rate.copy())
        if not self.has_gyro:  # a rate that the filter did not expect has had its effect for part of the time
            seconds = min(start[-1].packet.t - last_measured.t, 1_000_000) * 1e-6
            covariance += np.eye(3) * (math.dist(attitude.rate, start[-1].rate) * seconds / 3) ** 2
        first = next((each for each in start if each.packet.t >= last_measured.t), start[-1])
        if bridged := bridge(last_measured, first, self.drawn_map.panorama.scale):
            rotation, variance = bridged
            variance += output.unseen_variance / 3
            if 3 * variance < covariance.trace():
                frame = rotation @ first.rotation.T
                covariance = np.eye(3) * variance
        return in_frame(start, orthonormal(frame)), covariance if covariance.trace() < 1 else np.eye(3)

    def begin(self, start: Sequence[Placed], drawn_map: DrawnMap, gap: Array) -> Array:
        """Go on from a start that was drawn in this map, and return its poses. `gap` is its frame's covariance."""
        self.use(drawn_map)
        state = self.state
        last = start[-1]
        progress = state.progress
        output = state.output
        attitude = state.attitude
        self._gap = self._gap + gap
        output.anchor = output.anchor + gap
        output.unexplained_variance = 0.0
        output.slip = 0.0
        poses = self.poses_of(start)
        progress.measured_at = last.packet.t
        progress.measured_odometry = output.odometry_from_world @ last.rotation
        progress.measured_rate = last.rate
        progress.is_unexplained = False
        take_over(
            state.shadow, begin(attitude, last.packet.t, last.rotation, last.rate, 0.5 / drawn_map.panorama.scale)
        )
        state.shadow.states = GYRO
        progress.image_from_map = np.eye(3)
        progress.has_begun = True
        progress.has_map = True
        progress.fitted_at = last.packet.t
        progress.unexplained = 0
        progress.speed = math.hypot(*last.rate)
        assign(state.rest, Rest())
        state.rest.fitted_speed = progress.speed
        state.rest.lit_at = last.packet.t
        state.grid.scale = 0.0
        state.grid.mean_inverse_depth = 0.0
        state.path.diffusion = _FIRST_DIFFUSION
        expect_new_map(state.judge)
        marks = state.trail.marks
        header = Header()
        marks.period = 0
        marks.packets = 0
        marks.events = 0
        marks.travel = 0.0
        marks.forward_flow = 0.0
        marks.has_gap = True
        marks.cut_at = -MAX_TIME
        for packet, rotation, rate, _ in start:
            header.t = packet.t
            header.begin = packet.begin
            header.end = packet.end
            header.count = packet.size
            header.thinning = packet.thinning
            odometry = as_matrix(output.odometry_from_world @ rotation)
            extend(state.trail, header, packet.events, as_matrix(rotation), tuple(rate.tolist()), odometry, True)
        return poses

    def poses_of(self, placed: Sequence[Placed]) -> Array:
        """The poses of packets that were not followed by the filter."""
        output = self.state.output
        attitude = Attitude()
        estimates = Estimate.table(len(placed))
        output.is_open = True
        output.unseen_variance = 0.0
        for packet, rotation, rate, variance in placed:
            begin(attitude, packet.t, rotation, rate, 0.5 / self.drawn_map.panorama.scale)
            count = output.count
            publish(output, attitude, packet.t, estimates)
            widen(estimates[count : output.count], 3 * variance)  # the first orientation goes out however vague it is
        count = output.count
        output.count = 0
        return estimates[:count]

    def follow_clock(self, offset: int, until: int) -> None:
        """`offset` leads from steady time to the events' own clock."""
        self.clock = offset
        self.state.progress.clock_until = until
        self.state.watch.clock = offset + self.delay

    def distrust_continuity(self) -> None:
        """Where the clock jumps, as when a bag loops, the camera may have too. No pose goes out until a packet fits."""
        state = self.state
        watch = self.state.watch
        state.output.unexplained_variance = 1.0
        state.judge.evidence = 0.0
        state.trail.marks.has_gap = True
        state.progress.measured_at = -MAX_TIME
        watch.rejected_from = watch.rejected_from if watch.rejected_until else self.t
        watch.rejected_until = self.t + 1
        if self.has_gyro:  # or it would be blamed for the jump of the rate
            for each in (state.attitude, state.shadow):
                each.covariance[_RATES, _RATES] += np.eye(3) * _ANY_RATE_RAD_S**2

    def cut_clip(self, epoch: int, drawn_map: DrawnMap, may_redraw: bool, is_held: bool, samples: Array) -> Clip:
        state = self.state
        watch = state.watch
        covariance = state.attitude.covariance[_ANGLES, _ANGLES] + self._gap
        # A resting camera's error is the last clip's, and does not add up.
        if state.progress.is_resting and not state.trail.marks.travel:
            covariance = covariance * _AT_REST + self._gap
        is_measured = not state.trail.marks.has_gap
        packets, events = state.trail.take()
        clip = Clip(
            epoch=epoch,
            packets=packets,
            events=events,
            covariance=covariance,
            image_variance=image_variance(state.attitude, self.drawn_map.optics.roll_lever) + self._gap.trace(),
            is_measured=is_measured,
            world_from_odometry=state.output.odometry_from_world.T.copy(),
            map_from_image=state.progress.image_from_map.T.copy(),
            followed=self.drawn_map,
            drawn_map=drawn_map,
            may_redraw=may_redraw,
            quality=float(state.judge.quality),
            is_held=is_held,
            samples=samples,
            rejected=(int(watch.rejected_from), int(watch.rejected_until)),
            is_gyro_set_aside=bool(watch.is_set_aside),
            evidence=state.packetiser.tiles.evidence.copy(),
        )
        watch.rejected_until = 0
        self._gap = np.zeros((3, 3))
        state.progress.wants_clip = False
        return clip

    def correct(self, correction: Correction) -> None:
        state = self.state
        output = self.state.output
        attitude = self.state.attitude
        before = attitude.rotation.copy()
        odometry_from_world = output.odometry_from_world.copy()
        target = as_matrix(correction.world_from_odometry @ odometry_from_world @ before)
        remap = correction.map_from_image @ state.progress.image_from_map
        for each in (attitude, state.shadow):
            each.rotation = orthonormal(each.rotation)
            measure_angle(each, target, (_CORRECTION_SIGMA_TEXELS / self.drawn_map.panorama.scale) ** 2)
            each.map_from_world = orthonormal(remap @ each.map_from_world)
            if correction.drawn_map:
                each.covariance[_OFFSETS, _OFFSETS] += np.eye(3) / correction.drawn_map.panorama.scale**2
        undo = before @ attitude.rotation.T
        output.odometry_from_world = orthonormal(odometry_from_world @ undo)
        if output.is_open:
            output.pending += rotation_vector(undo)
        output.anchor = correction.covariance
        output.drift = correction.drift
        state.progress.image_from_map = correction.map_from_image.T
        state.trail.marks.period = correction.period
        state.trail.marks.forward_flow = forward_flow(correction.path, correction.grid)
        if state.tuning.overload >= _RESTING_OVERLOAD:  # or the back end would work without a pause
            state.trail.marks.cut_at = self.t
            state.trail.marks.period *= state.tuning.overload // _RESTING_OVERLOAD
        warp = Warp(correction.path, correction.grid)
        if correction.drawn_map:
            self.use(correction.drawn_map)
        else:
            warp = self._hand_over(warp)
        assign(state.path, warp.path)
        assign(state.grid, warp.grid)
        state.progress.is_view_divided = correction.is_view_divided
        set_evidence(state.packetiser.tiles, correction.finding.evidence)
        self.calibrate(correction.rig.gyro)

    def _hand_over(self, new: Warp) -> Warp:
        """A new warp moves the events as a whole, which the next fit must not take for a turn of the camera."""
        state = self.state
        attitude = state.attitude
        old = Warp(state.path, state.grid)
        warp, turn = hand_over(old, new, attitude, state.packetiser.packet().events, self.drawn_map.panorama.scale)
        jump = turned(np.eye(3), attitude.map_from_world @ attitude.rotation @ turn, 1.0)
        for each in (attitude, state.shadow):
            each.map_from_world = jump @ each.map_from_world
        state.progress.image_from_map = state.progress.image_from_map @ jump.T
        return warp

    def calibrate(self, gyro: GyroCalibration | None) -> None:
        attitude = self.state.attitude
        attitude.states = SIZE if gyro else GYRO
        attitude.covariance[GYRO:] = attitude.covariance[:, GYRO:] = 0
        if gyro:
            if np.abs(attitude.gyro[:BIAS] - gyro.values[:BIAS]).max() > _REMOUNTED:
                self.state.watch.strikes = 0.0
                self.state.watch.is_set_aside = False
            attitude.gyro = gyro.values[:-1]
            attitude.covariance[GYRO:, GYRO:] = gyro.covariance[:-1, :-1]
            self.delay = round(gyro.delay * 1e6)
            self.state.watch.clock = self.clock + self.delay
