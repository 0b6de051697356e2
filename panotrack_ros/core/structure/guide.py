"""The packet tracker's side of the slow tier: it feeds it clips, and applies its reports without waiting for them."""

import math
from concurrent.futures import Executor, Future

import numpy as np

from ..compiled import Array, brief_kernel
from ..easing import Easing
from ..geometry import (
    angle_between,
    apply,
    apply_inverse,
    best_rotation,
    orthonormal,
    product,
    relative,
    turned,
)
from ..inertial.gyro import Gyro
from ..landmarks.frames import Clipper
from ..landmarks.sightings import cross_rows
from ..landmarks.verdict import Verdict
from ..mapping.parallax import LEVER, PIVOT, VELOCITY, DepthGrid, warp
from ..motion import Motion
from ..sensing.camera import Optics
from ..sensing.packet import FLOW, RAY, SHIFT, Packet
from ..settings import Settings
from ..tracking.follower import Follower
from .bundle import LensEstimate
from .history import History, Journal
from .slow_tier import Report, SlowTier, Task

_LONGEST_EXTRAPOLATION = 0.3  # seconds; frames come sooner unless the camera has stopped
_DISSENT = 0.5  # of the view; with less, a packet is explained by turning alone
_CALM_QUALITY = 0.6  # of the usual fit, likewise
_VIGILANCE = 250_000  # microseconds after either for which the slow tier gets every frame
_OVERLOAD_PAUSE = 40_000  # microseconds between frames for each level of overload, while the slow tier only keeps watch
_UNMAPPED = 100_000  # microseconds of edges that the map lacks, while the gyro carries the pose, before it is redrawn
_JUMP = math.radians(0.5)  # a relocalisation that was further off is corrected at once, before its poses go out
_STIFFNESS = 0.03 * np.eye(3)  # fixed rays that settle the turn where a packet has too few events
_NO_SHIFT = np.zeros(3)


class Guide:
    def __init__(
        self,
        optics: Optics,
        settings: Settings,
        map_width: int,
        worker: Executor | None,
        gyro: Gyro,
        journal: Journal | None,
    ) -> None:
        """Without a `worker` the slow tier runs in turn, and the same input gives the same output."""
        self.slow_tier, self.worker = SlowTier(optics, settings, map_width), worker
        self._gyro, self._journal = gyro, journal
        self.slow_tier.estimator.history = History() if journal else None
        self._cell = self.slow_tier.estimator.follower.view.cell
        self._clipper, self._easing = Clipper(optics, self._cell), Easing()
        self._job: Future[Report] | None = None
        self._is_job_stale = self.is_in_charge = self._sees_movers = self._may_relax = False
        self._vigilant_until = self._cut_at = 0
        self.verdict = Verdict.SOUND
        self.hidden_part: Array | None = None
        self.lens = LensEstimate(optics.lens, 0.0)
        self.has_jumped = False
        """Whether the last report moved a relocalisation so far that its poses are void."""
        self.rate_deviation = 0.0
        """What translation adds to the angular velocity's standard deviation."""
        self._world_from_map, self._deviation = np.eye(3), 0.0
        self._grid: DepthGrid | None = None
        self._path, self._path_time = np.zeros((3, 3)), 0
        self._offset, self._last_offset, self._last_rotation = np.zeros(3), np.zeros(3), np.eye(3)
        self._apparent = Motion.begin(0, np.eye(3), np.zeros(3), 0.0)
        """The rotation that would move the image as it moved, summed from the start and free of corrections."""

    @property
    def is_clear(self) -> bool:
        """Whether the packet tracker's motion can be the camera's alone."""
        return not self._sees_movers and (self.verdict is Verdict.SOUND or self.hidden_part is not None)

    def take_charge(self, world_from_map: Array) -> None:
        """Begin in a map that is known to hold parallax."""
        self._world_from_map, self.is_in_charge, self.slow_tier.is_in_charge = world_from_map, True, True
        self.slow_tier.estimator.allow_translation(is_shown=True)

    def warped(self, packet: Packet, motion: Motion) -> Packet:
        """The packet without translation and moving objects. `motion` is the latest before it."""
        if self._grid is None:
            return packet
        events, parallax, self._offset = self._warp(packet.events, packet.t, motion)
        return Packet(packet.t, packet.begin, packet.end, events, packet.thinning, packet.signal, parallax)

    def resume(self, motion: Motion, packet: Packet) -> Motion:
        """After a loss: take the parallax out of what relocalisation found, and await the landmarks' verdict."""
        self._clipper.interrupt()
        self._easing.clear()
        self._is_job_stale, self._may_relax, self.verdict = True, False, Verdict.UNCONFIRMED
        self._world_from_map = np.eye(3)  # what has gathered there since the map was drawn is mostly the loss's drag
        if self._grid is None:
            return motion
        self._grid.nodes[:] = self._grid.nearness, 1
        shift = self._warp(packet.events, packet.t, motion)[1][SHIFT]
        motion = motion.with_parallax(-shift, _NO_SHIFT)
        self._last_offset = self._warp(packet.events, packet.t, motion)[2]
        return motion

    def observe(
        self, packet: Packet, warped: Packet, follower: Follower, has_pose: bool, may_redraw: bool
    ) -> Report | None:
        """Take a packet that was followed, as it came and as it was aligned. Returns a report to `apply`."""
        motion = follower.motion
        if not (self.is_in_charge and self._grid and warped.parallax is not None):
            self._apparent, self._last_rotation = motion, motion.rotation
        elif motion.t != self._apparent.t:
            rotation, velocity, speed = _advance(
                self._apparent.rotation, self._last_rotation, motion.rotation, motion.velocity,
                self._offset, self._last_offset, self._grid.nearness, warped.parallax,
            )  # fmt: skip
            self._apparent = Motion(motion.t, rotation, velocity, *motion[3:5], speed, motion.deviation)
            self._last_rotation, self._last_offset = motion.rotation, self._offset
        self._clipper.add(packet, self._apparent)
        if self._journal and motion.t == packet.t:
            self._journal.note_apparent(self._apparent)
        if follower.dissent > _DISSENT or follower.quality < _CALM_QUALITY:
            self._vigilant_until = packet.t + _VIGILANCE
        if not has_pose:
            return None
        if self._job:
            if self.worker and not self._job.done():
                return None
            report, self._job = self._job.result(), None
            return None if self._is_job_stale else report
        is_quiet = packet.t > self._vigilant_until
        is_calm = is_quiet and self._may_relax
        pause = _OVERLOAD_PAUSE * (follower.panorama.overload - 1) * self._may_relax
        if not self._clipper.is_due(is_calm) or packet.t < self._cut_at + pause:
            return None
        self._cut_at = packet.t
        clip, self._is_job_stale = self._clipper.cut(is_calm, is_quiet, follower.dissent), False
        since = self._apparent.rotation.T @ clip.motions[clip.middle].rotation
        misalignment = angle_between(self._world_from_map, np.eye(3))
        if follower.unexplained_edges > _UNMAPPED:
            misalignment = math.pi
        rotation = self._world_from_map @ motion.rotation @ since
        task = Task(
            clip, rotation, misalignment, may_redraw, self._gyro.calibration, self._gyro.record, follower.panorama
        )
        if self.worker is None:
            return self.slow_tier.update(task)
        self._job = self.worker.submit(self.slow_tier.update, task)
        return None

    def apply(self, report: Report, packet: Packet, motion: Motion) -> tuple[Array, float] | None:
        """Adopt a report after this packet.

        Where the warp or the map has changed, returns the turn that keeps the view in its place, and its error.
        """
        self.hidden_part, self.lens, self._may_relax = report.hidden_part, report.lens, report.may_relax
        was_unconfirmed, self.verdict, self.has_jumped = self.verdict is Verdict.UNCONFIRMED, report.verdict, False
        if report.verdict in (Verdict.UNCONFIRMED, Verdict.REFUTED):
            return None
        before, apparent = self._world_from_map @ motion.rotation, orthonormal(self._apparent.rotation)
        rotation = orthonormal(report.pose.rotation @ report.apparent.T @ apparent)
        self.rate_deviation, self._sees_movers = report.rate_deviation, report.sees_movers
        if not report.is_in_charge or report.grid is None:
            self._grid, self._deviation = report.grid, math.hypot(report.deviation, angle_between(rotation, before))
            return None
        pivot = report.pose.position - report.pose.rotation @ report.lever
        position = pivot + report.velocity * (motion.t - report.t) * 1e-6 + rotation @ report.lever
        axis = (rotation[:, 2] + report.pose.rotation[:, 2]) / 2
        rotation = turned(rotation, cross_rows(position - report.pose.position, axis), report.grid.nearness)
        in_map, misfit = self._adopt_warp(report, report.grid, pivot, packet, motion, rotation)
        self._world_from_map, self._last_rotation = rotation @ in_map.T, in_map
        self._deviation, self.is_in_charge = report.deviation, True
        self._apparent = motion._replace(rotation=apparent, velocity=apparent @ motion.rotation.T @ motion.velocity)
        self.has_jumped = self._easing.add(packet.t, before, rotation, report.is_upheaval) > _JUMP and was_unconfirmed
        if self.has_jumped:
            self._easing.clear()
        if report.drawing:
            self._clipper.use(report.drawing.optics)
        return in_map @ motion.rotation.T, misfit

    def published(self, motion: Motion) -> Motion:
        """From the map to the world, with corrections eased in, and with the world's uncertainty."""
        rotation, velocity, pending = motion.rotation, motion.velocity, 0.0
        if self.is_in_charge:
            rotation, velocity, pending = self._easing.eased(motion.t, self._world_from_map, rotation, velocity)
        deviation = math.hypot(motion.deviation, self._deviation, pending)
        return Motion(motion.t, rotation, velocity, motion.acceleration, motion.covariance, motion.speed, deviation)

    def _adopt_warp(
        self, report: Report, grid: DepthGrid, pivot: Array, packet: Packet, motion: Motion, rotation: Array
    ) -> tuple[Array, float]:
        """Returns the rotation in the map under the new warp, and how far off that may be."""
        sample = np.ascontiguousarray(packet.events[:, :: packet.size // 50 + 1])
        old = sample if self._grid is None else self._warp(sample, motion.t, motion)[0]
        to_map = np.eye(3) if report.drawing else self._world_from_map.T
        self._grid, self._path_time = grid._replace(rotation=to_map @ grid.rotation), report.t
        self._path[LEVER], self._path[PIVOT], self._path[VELOCITY] = (
            report.lever,
            to_map @ pivot,
            to_map @ report.velocity,
        )
        misfit = self._cell
        if not report.drawing:
            new = self._warp(sample, motion.t, motion)[0]
            turn = best_rotation(np.vstack([new[RAY].T, _STIFFNESS]), np.vstack([old[RAY].T, _STIFFNESS]))
            misfit = float(np.linalg.norm(turn @ new[RAY] - old[RAY])) / math.sqrt(old.shape[1] + 1)
            rotation = motion.rotation @ turn
        rotation = orthonormal(rotation)
        self._last_offset = self._warp(sample, motion.t, motion._replace(rotation=rotation))[2]
        return rotation, misfit

    def _warp(self, events: Array, t: int, motion: Motion) -> tuple[Array, Array, Array]:
        assert self._grid
        elapsed = min((t - self._path_time) * 1e-6, _LONGEST_EXTRAPOLATION)
        return warp(events, motion.rotation, motion.velocity, (t - motion.t) * 1e-6, self._path, elapsed, *self._grid)


@brief_kernel
def _advance(
    apparent: Array,
    before: Array,
    after: Array,
    velocity: Array,
    offset: Array,
    last_offset: Array,
    nearness: float,
    parallax: Array,
) -> tuple[Array, Array, float]:
    """Turn `apparent` as the camera turned, and by what its step did to the image."""
    apparent, turn, rate = product(apparent, relative(before, after)), np.empty(3), np.empty(3)
    x, y, _ = apply_inverse(after, offset[0] - last_offset[0], offset[1] - last_offset[1], offset[2] - last_offset[2])
    turn[0], turn[1], turn[2] = apply(apparent, -y, x, 0.0)
    x, y, z = apply_inverse(after, velocity[0], velocity[1], velocity[2])
    x, y = x + parallax[FLOW, 0], y + parallax[FLOW, 1]
    rate[0], rate[1], rate[2] = apply(apparent, x, y, z)
    return turned(apparent, turn, nearness), rate, math.sqrt(x * x + y * y + z * z + parallax[FLOW, 2] ** 2)
