"""The algorithm: events become packets, and each packet goes to the stage that the state calls for."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, log
from .compiled import Array
from .fusion import Fusion
from .geometry import angle_between, pose_numbers
from .landmarks.verdict import Verdict
from .mapping.grey import render_grey
from .mapping.mapper import Maps
from .mapping.panorama import Panorama
from .mapping.picture import render
from .mapping.resampling import turned_maps
from .mapping.saved_map import from_arrays, to_arrays
from .motion import RATE, Motion
from .pose import Pose
from .sensing.camera import Camera, Optics
from .sensing.holes import Holes
from .sensing.imu import checked_samples
from .sensing.packet import RAY, Packet
from .sensing.packetiser import Packetiser
from .sensing.timeline import Timeline, as_pixels, as_polarities, plain
from .sensing.view import pyramid
from .settings import Settings
from .structure.guide import Guide
from .structure.history import Journal
from .structure.lens_check import lens_numbers, lens_warning, refined_camera
from .structure.redrawing import Drawing
from .structure.slow_tier import Report
from .tracking.follower import Follower
from .tracking.relocalisation import Searcher
from .tracking.start import Starter

if TYPE_CHECKING:
    from .refinement.refinery import Refined

State = Literal["initialising", "tracking", "lost"]

_WORST_DEVIATION, _USUAL_SCALE = 3.4, 200  # texels, and texels in a radian: a pose a degree off is not given out
_RELOCALISATION_ERROR = 0.06  # radians; a match that is further from the gyro's pose is a look-alike
_UNMAPPED = 150_000  # microseconds of edges that a saved map does not explain, before it is searched
_SLICE = 1 << 17  # events queued at a time, which bounds memory whatever the caller passes


class Pipeline:
    """What the node and the command line drive. `Tracker` shows users the part of it that is released."""

    def __init__(
        self,
        camera: Camera,
        settings: Settings | None = None,
        saved_map: Mapping[str, Array] | None = None,
        keeps_history: bool = False,
    ) -> None:
        """`refine` needs the history, which grows with the run."""
        self._journal = Journal() if keeps_history else None
        self.settings = settings or Settings()
        """May be replaced between calls by settings that differ in those declared live."""
        self.optics = self._given = Optics(camera)
        """The lens in use, which self-calibration may replace."""
        self._timeline = Timeline(camera.width, camera.height)
        self._holes = Holes(camera)
        self._packetiser = Packetiser(self.optics, self._timeline)
        maps = None if saved_map is None else from_arrays({name: np.array(array) for name, array in saved_map.items()})
        self.panorama = Panorama(self.optics, self.settings, maps)
        if self.panorama.is_empty and self.settings.freeze_map:
            raise InputError("freeze_map needs a saved map that is not empty; give one, or leave freeze_map off")
        self._views = pyramid(self.optics, self.panorama.scale)
        self._stage: Starter | Follower | Searcher = Starter(self.panorama, self._views)
        if not self.panorama.is_empty:
            self._stage = Searcher(self.panorama, self._views, np.eye(3))
        if self.settings.level and not self.panorama.is_empty:
            log.warning("level is ignored, since a saved map brings its own frame")
        self._fusion = Fusion(self.settings.level and self.panorama.is_empty)
        self._worker: Executor | None = None
        self._owns_map, self._guide = self.panorama.is_empty, self._new_guide()
        self._lost_at: int | None = None
        self._is_confirmed = True
        """False from a relocalisation until the landmarks have confirmed it."""
        self._withheld: list[Motion] = []
        self._latest: Packet | None = None
        self._rotation, self._last = np.eye(3), Motion.begin(-1, np.eye(3), np.zeros(3), 0.0)
        self._counts = {"events": 0, "events_used": 0, "times_lost": 0, "restarts": 0}

    @property
    def state(self) -> State:
        if isinstance(self._stage, Starter) or self._fusion.waits_for_level:
            return "initialising"
        if self._fusion.carries:
            return "tracking"
        return "tracking" if isinstance(self._stage, Follower) and self._verdict is Verdict.SOUND else "lost"

    @property
    def is_ambiguous(self) -> bool:
        """Whether poses are withheld since the view hides an axis, or may show only things that move."""
        return isinstance(self._stage, Follower) and self._verdict is Verdict.AMBIGUOUS and self.state == "lost"

    def use_worker(self, worker: Executor | None) -> None:
        """With a worker, no call waits for the slow tier or a search. Without, the same input gives the same output."""
        self._worker, self._packetiser.is_frugal = worker, worker is not None
        if self._guide:
            self._guide.worker = worker

    def process(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None = None) -> list[Pose]:
        """Take events, with `t` in whole microseconds, and return the poses that they complete."""
        t, x, y, p = np.asarray(t), np.asarray(x), np.asarray(y), None if p is None else np.asarray(p)
        if t.ndim != 1 or not t.shape == x.shape == y.shape == (t if p is None else p).shape:
            raise InputError("t, x, y and p must be one-dimensional arrays of one length")
        if t.size and t.dtype.kind not in "iu":
            raise InputError("t must be whole microseconds; from seconds, use np.rint(t * 1e6).astype(np.int64)")
        poses = []
        for start in range(0, len(t), _SLICE):
            part = slice(start, start + _SLICE)
            polarities = None if p is None else as_polarities(p[part])
            poses += self.take(plain(t[part], np.int64), as_pixels(x[part]), as_pixels(y[part]), polarities)
        return poses

    def take(self, t: Array, x: Array, y: Array, p: Array | None) -> list[Pose]:
        """`process` without its checks, for contiguous arrays of the types that our own readers give."""
        self._counts["events"] += len(t)
        self._timeline.extend(t, x, y, p)
        self._holes.add(x, y)
        return self._drain(final=False)

    def process_imu(self, t: ArrayLike, gyro: ArrayLike, acceleration: ArrayLike | None = None) -> None:
        """Take samples, with `t` in whole microseconds on the events' clock, before the events of their time."""
        samples = checked_samples(t, gyro, acceleration)
        if self.settings.use_imu:
            self._fusion.gyro.log.extend(samples)

    def foreseen(self) -> Pose | None:
        """The gyro's pose at its newest sample, for a live stream whose events have ceased."""
        if not (motion := self._fusion.foreseen()):
            return None
        return _pose(motion.t + self._timeline.offset_at(motion.t), motion)

    def finish(self) -> list[Pose]:
        """Use the events that are still waiting for more, at the end of a recording."""
        self._timeline.close()
        poses = self._drain(final=True)
        if isinstance(starter := self._stage, Starter):
            poses += self._poses(self._begun(starter.finish(self.settings)))
        poses += [_pose(*pair) for pair in self._fusion.levelled([], final=True)]
        self.panorama.flush()
        return poses

    def refine(self, report: Callable[[], None] = lambda: None) -> "Refined":
        """Solve the whole run, after `finish`. `report` is called after each step."""
        from .refinement.refinery import refine  # it needs SciPy, which is slow to import

        if not self._journal or len(self._journal.published) < 60:
            raise InputError("there are too few poses to refine; check that the recording is tracked")
        if not self._owns_map or self._counts["restarts"]:
            raise InputError(
                "only a run in one map of its own can be refined; leave out the saved map and restart_after"
            )
        slow_tier = self._guide.slow_tier if self._guide else None
        return refine(
            self._journal, slow_tier, self._given.camera, self.optics.columns, self.settings, self.levelling, report
        )

    def snapshot(self) -> Maps:
        """A copy of the maps, in the poses' frame."""
        maps = self.panorama.snapshot()
        return maps if self.levelling is None else turned_maps(maps, self.levelling)

    @property
    def levelling(self) -> Array | None:
        """From the map's frame to the poses', where `level` makes them differ."""
        return self._fusion.levelling

    def grey_picture(self) -> Array:
        return render_grey(self.snapshot())

    def picture(self) -> Array:
        """The whole sphere as an equirectangular uint8 image."""
        return render(self.snapshot())

    def saved_map(self) -> dict[str, Array]:
        """A copy of the map, as the arrays of map.npz."""
        return to_arrays(self.snapshot())

    @property
    def quality(self) -> float:
        """From 0 to 1: how well the last packet fitted."""
        stage = self._stage
        return stage.quality if isinstance(stage, Follower) else float(isinstance(stage, Starter))

    @property
    def could_rest(self) -> bool:
        """Whether a still camera would explain it if no more events came."""
        return not isinstance(self._stage, Searcher) and self._stage.could_rest

    @property
    def newest_time(self) -> int | None:
        return self._timeline.newest

    @property
    def lacking(self) -> int:
        """Microseconds of events before which no pose is to be expected."""
        return self._packetiser.lacking

    def view(self) -> tuple[Array, Array]:
        """The last fitted packet's rotation in the map, and the rays of the last packet."""
        return self._rotation, self._latest.events[RAY] if self._latest else self.optics.outline[:, :0]

    def shed_load(self, overload: int, stride: int) -> None:
        """Cut the work by about `overload`, and note that only every `stride`-th event is passed on from here."""
        self._packetiser.stride = stride
        self._packetiser.overload = self.panorama.overload = overload

    @property
    def rate_deviation(self) -> float:
        """The standard deviation of the last pose's angular velocity, in radians a second."""
        own = math.sqrt(self._last.covariance[RATE].trace())
        return math.hypot(own, self._guide.rate_deviation if self._guide else 0.0)

    @property
    def camera(self) -> Camera:
        """The given camera, with what self-calibration has learnt."""
        return refined_camera(self._given.camera, self._guide.lens) if self._guide else self._given.camera

    def warnings(self) -> dict[str, str]:
        """What is wrong with the input, by kind."""
        lens = self._holes.warning or (lens_warning(self._given, self._guide.lens) if self._guide else "")
        found = {"lens": lens} | self._fusion.warnings()
        return {kind: text for kind, text in found.items() if text}

    def setup(self) -> dict[str, Any]:
        return {"camera": asdict(self._given.camera), "settings": asdict(self.settings)}

    def summary(self) -> dict[str, Any]:
        return {
            "state": self.state,
            "backend": self.panorama.mapper.name,
            **self._counts,
            "events_outside_sensor": self._timeline.outside,
            "events_out_of_order": self._timeline.disordered,
            "clock_jumps": self._timeline.clock_jumps,
            "loops_closed": self._guide.slow_tier.estimator.keyframes.loops_closed if self._guide else 0,
            "lens": lens_numbers(self.camera),
            **self._fusion.summary(),
        }

    def _drain(self, final: bool) -> list[Pose]:
        poses = []
        while self._is_search_over(final) and (
            packet := self._packetiser.cut(self.settings, self._speed(), isinstance(self._stage, Starter), final)
        ):
            self._latest = packet
            self._counts["events_used"] += packet.size
            if self._fusion.gyro.log.count:
                self._fusion.gyro.follow_clock(packet.t, self._timeline.offset_at(packet.t))
                poses += self._poses(self._fusion.advance(packet.t))
                if not self._guide and self._fusion.gyro.calibration:  # the slow tier also calibrates the gyro
                    self._guide = self._new_guide()
            poses += self._poses(self._step(packet))
        return poses

    def _step(self, packet: Packet) -> list[Motion]:
        """One packet through the three states."""
        stage = self._stage
        if isinstance(stage, Starter):
            if (columns := self._packetiser.silent_columns.firing) != self.optics.columns:
                self._use_columns(columns, stage)
            return self._begun(stage.add(packet, self.settings))
        if isinstance(stage, Follower):
            return self._follow(stage, packet)
        if expected := self._fusion.expected():
            stage.expect(expected[0], packet.t)
        stage.add(packet, self._worker)
        self._is_search_over(waits=False)
        return self._fusion.fused([], False, False)

    def _follow(self, follower: Follower, packet: Packet) -> list[Motion]:
        """Warp, align, and let the slow tier and the gyro correct and vouch."""
        guide, fusion, may_redraw = self._guide, self._fusion, self._owns_map and not self.settings.freeze_map
        warped, turn = guide.warped(packet, follower.motion) if guide else packet, fusion.steering()
        if motion := follower.follow(warped, self.settings, turn):
            self._rotation = follower.image_motion.rotation
            is_precise = motion.deviation * min(self.panorama.scale, _USUAL_SCALE) < _WORST_DEVIATION
            if is_precise and self._verdict is not Verdict.AMBIGUOUS:
                self._withheld.append(guide.published(motion) if guide else motion)
            if fusion.gyro.log.count:
                fusion.observe(follower.image_motion, not guide or guide.is_clear, follower.hidden_part is None)
        is_watched = guide and not follower.is_resting
        if (
            guide
            and is_watched
            and (report := guide.observe(packet, warped, follower, bool(motion or turn), may_redraw))
        ):
            self._apply(report, guide, follower, packet)
        is_unmapped = not may_redraw and follower.unexplained_edges > _UNMAPPED
        if follower.is_lost or is_unmapped or self._verdict is Verdict.REFUTED:
            self._lose(follower)
        motions: list[Motion] = []
        if self._verdict is not Verdict.UNCONFIRMED:
            motions, self._withheld = self._withheld, []
        return fusion.fused(motions, follower.is_resting and not follower.is_lost, not (guide and guide.is_in_charge))

    def _apply(self, report: Report, guide: Guide, follower: Follower, packet: Packet) -> None:
        if change := guide.apply(report, packet, follower.motion):
            follower.rebase(*change)
        follower.hidden_part = guide.hidden_part
        follower.may_map = guide.verdict is Verdict.SOUND or guide.hidden_part is not None
        if guide.has_jumped or guide.verdict is Verdict.AMBIGUOUS:
            self._withheld = []
        if report.drawing:
            self._adopt(report.drawing, follower)
        self._fusion.correct(report)
        self._is_confirmed |= guide.verdict is Verdict.SOUND

    def _lose(self, follower: Follower) -> None:
        self._counts["times_lost"] += self._is_confirmed
        self.panorama.discard()  # the last packets before a loss are the least trustworthy
        if self._verdict is Verdict.REFUTED:
            self._lost_at = None
        elif self._is_confirmed:
            self._lost_at = follower.motion.t
        is_verified = self._guide is not None and self._owns_map
        self._stage = Searcher(self.panorama, self._views, follower.image_motion.rotation, self._lost_at, is_verified)
        self._withheld = []

    def _is_search_over(self, waits: bool) -> bool:
        """Until it is, events stay in the timeline, so that the follower can go on from where the search looked."""
        searcher = self._stage
        if not isinstance(searcher, Searcher) or not searcher.attempt:
            return True
        if not waits and not searcher.attempt.done():
            return False
        assert self._latest
        self._conclude(searcher, searcher.conclude(self._latest.t), self._latest)
        return True

    def _conclude(self, searcher: Searcher, motion: Motion | None, packet: Packet) -> None:
        if motion and (expected := self._fusion.expected()):
            rotation, deviation = expected
            if angle_between(motion.rotation, rotation) > 3 * deviation + _RELOCALISATION_ERROR:
                return
        if motion:
            self._stage = Follower(
                self.panorama, self._views, self._guide.resume(motion, packet) if self._guide else motion
            )
            self._stage.may_map = self._is_confirmed = self._guide is None
        elif 0 < self.settings.restart_after < searcher.seconds and not self.settings.freeze_map:
            log.warning("lost for %.1f s: beginning a new map, in a new frame", searcher.seconds)
            self._counts["restarts"] += 1
            self.panorama.clear()
            self._stage, self._owns_map, self._is_confirmed = Starter(self.panorama, self._views), True, True
            self._guide = self._new_guide()
            self._fusion.restart()

    @property
    def _verdict(self) -> Verdict:
        return self._guide.verdict if self._guide else Verdict.SOUND

    def _adopt(self, drawing: Drawing, stage: Starter | Follower) -> None:
        drawing.panorama.overload = self.panorama.overload
        self.panorama = stage.panorama = drawing.panorama
        if drawing.optics is not self.optics:
            self.optics, self._views = drawing.optics, pyramid(drawing.optics, self.panorama.scale)
            self._packetiser.use(self.optics)

    def _use_columns(self, columns: int, starter: Starter) -> None:
        optics = Optics(self.optics.camera, columns)
        self._adopt(Drawing(Panorama(optics, self.settings), optics), starter)
        self._guide = self._new_guide()

    def _new_guide(self) -> Guide | None:
        if not (self.settings.translation or self.settings.self_calibrate or self._fusion.gyro.calibration):
            return None
        return Guide(self.optics, self.settings, self.panorama.width, self._worker, self._fusion.gyro, self._journal)

    def _begun(self, motions: list[Motion]) -> list[Motion]:
        if self.panorama.is_empty:
            for motion in motions if self._fusion.gyro.log.count else ():
                self._fusion.observe(motion)
            return motions
        self._stage = Follower(self.panorama, self._views, motions[-1])
        if self._fusion.gyro.log.count and self._guide:
            motions, world_from_map = self._fusion.begun(motions)
            if world_from_map is not None:
                self._guide.take_charge(world_from_map)
        return motions

    def _speed(self) -> float | None:
        return self._stage.image_motion.speed if isinstance(self._stage, Follower) else None

    def _poses(self, motions: list[Motion]) -> list[Pose]:
        timed = []
        for motion in motions:
            if motion.t > self._last.t:
                self._last = motion
                timed.append((self._timeline.source_time(motion.t), motion))
                if self._journal:
                    self._journal.note(*timed[-1])
        return [_pose(t, motion) for t, motion in self._fusion.levelled(timed)]


def _pose(t: int, motion: Motion) -> Pose:
    return Pose(t, *pose_numbers(motion.rotation, motion.velocity), motion.deviation)
