"""One run of the tracker, as the node and the command line drive it: checked input, poses, maps and reports."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal
from uuid import UUID, uuid4

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, log
from .backend.history import History
from .inertial.calibration import SUMMARY_KEYS, GyroCalibration
from .inertial.level import Leveller
from .inertial.supply import Supply
from .mapping.grey import render_grey
from .mapping.mapper import Maps
from .mapping.panorama import Panorama
from .mapping.picture import render
from .mapping.resampling import turned_maps
from .modes import Mode
from .numeric.compiled import Array
from .numeric.records import joined
from .overview import Course, Overview
from .packets.holes import Holes
from .packets.ignored import Ignored
from .pipeline import NO_ESTIMATES, Pipeline
from .places.saved_map import from_arrays, to_arrays
from .pose import Pose, as_poses
from .refinement.map_export import MapSnapshot, Repainted
from .sensing.camera import Camera, Optics
from .sensing.imu import TIME, checked_samples
from .sensing.lens_check import lens_numbers, lens_warning, refined_camera
from .sensing.mask import checked_mask
from .sensing.packet import RAY
from .sensing.timeline import as_pixels, as_polarities, note_drop, plain
from .settings import Settings

if TYPE_CHECKING:
    from .refinement.refinery import Refined

State = Literal["initialising", "tracking", "lost"]

_SLICE = 1 << 17  # events queued at a time, which bounds memory whatever the caller passes
_ALONE_AFTER = 100_000  # microseconds without a fit, after which the pose is said to rest on the gyro
_LONGEST_FORESIGHT = 10_000_000  # microseconds without any event, which no working sensor stays
_SLOW = 0.1  # rad/s; a hand that holds a camera still stays below this
_NO_LANDMARKS = (
    "the saved map has no landmarks, so it is valid only at the spot where it was made, and a step aside is read as a "
    "turn; map the room again to use it from other spots"
)


class Run:
    """`Tracker` shows users the part of it that is released."""

    def __init__(
        self,
        camera: Camera,
        settings: Settings | None = None,
        saved_map: Mapping[str, Array] | None = None,
        keeps_history: bool = False,
        gyro: GyroCalibration | None = None,
        mask: ArrayLike | None = None,
    ) -> None:
        """`refine` needs the history, which grows with the run."""
        settings, self._history = settings or Settings(), History() if keeps_history else None
        optics = Optics(camera, mask=None if mask is None else checked_mask(mask, camera.width, camera.height))
        saved = None if saved_map is None else from_arrays({name: np.array(each) for name, each in saved_map.items()})
        self.pipeline = pipeline = Pipeline(optics, settings, saved, gyro if settings.use_imu else None, self._history)
        self._frame_uuids = {0: pipeline.saved.frame_uuid} if pipeline.saved else {}
        if settings.level and pipeline.chart.is_saved:
            log.warning("level is ignored, since a saved map brings its own frame")
        self._leveller = Leveller() if settings.level and not pipeline.chart.is_saved else None
        self._holes = Holes(optics)
        self._supply = Supply(pipeline.imu)
        self._overview, self._is_refined = Overview(), False
        self._booked = self._reviewed = 0
        self.frame_starts: list[int] = []
        """The times, on the events' own clock, after which poses are in a new frame."""
        self.past_warnings: dict[str, str] = {}
        """The last of each kind."""
        self._frozen_map: MapSnapshot | None = None
        self.configure(settings)

    @property
    def settings(self) -> Settings:
        return self.pipeline.settings

    @property
    def frame(self) -> int:
        """The number that the estimates bear."""
        return int(self.pipeline.front.state.outlet.frame)

    @frame.setter
    def frame(self, number: int) -> None:
        self.pipeline.front.state.outlet.frame = number

    @property
    def state(self) -> State:
        if self.pipeline.mode is Mode.STARTING or self.is_on_probation or self._waits_for_gravity:
            return "initialising"
        return "tracking" if self.pipeline.front.has_pose else "lost"

    def configure(self, settings: Settings, worker: Executor | None = None) -> None:
        """Change live settings. With a worker, no call waits for the back end."""
        if not (settings.freeze_map and self.pipeline.saved):
            self._frozen_map = None
        elif not self._frozen_map:
            self._frozen_map = self.map_snapshot()
        self.pipeline.configure(settings, worker)

    def shed_load(self, overload: int, stride: int) -> None:
        """Cut the work by about `overload`, and note that only every `stride`-th event is passed on from here."""
        tuning = self.pipeline.front.state.tuning
        tuning.overload, tuning.stride = overload, stride
        self.pipeline.chart.panorama.overload = self.pipeline.front.chart.panorama.overload = overload

    def note_drop(self) -> None:
        """Say that events are missing after those given so far, so that their absence is not taken for rest."""
        note_drop(self.pipeline.timeline.queue)

    def process(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None = None) -> list[Pose]:
        """Take events, with `t` in whole microseconds, and return the poses that they complete."""
        return as_poses(self.feed(t, x, y, p))

    def feed(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None = None) -> Array:
        """`process`, for a table of estimates."""
        t, x, y, p = np.asarray(t), np.asarray(x), np.asarray(y), None if p is None else np.asarray(p)
        if t.ndim != 1 or not t.shape == x.shape == y.shape == (t if p is None else p).shape:
            raise InputError("t, x, y and p must be one-dimensional arrays of one length")
        if t.size and t.dtype.kind not in "iu":
            raise InputError("t must be whole microseconds; from seconds, use np.rint(t * 1e6).astype(np.int64)")
        parts = [NO_ESTIMATES]
        for start in range(0, len(t), _SLICE):
            part = slice(start, start + _SLICE)
            polarities = None if p is None else as_polarities(p[part])
            parts.append(self.take(plain(t[part], np.int64), as_pixels(x[part]), as_pixels(y[part]), polarities))
        return joined(*parts)

    def take(self, t: Array, x: Array, y: Array, p: Array | None) -> Array:
        """`feed` without its checks, for contiguous arrays of the types that our own readers give."""
        self.pipeline.timeline.extend(t, x, y, p)
        self._book_events()
        return self._released(self.pipeline.run())

    @property
    def is_steady(self) -> bool:
        """Whether a kernel may admit events and call the step by itself, and publish the poses as they come."""
        return not (self.pipeline.timeline.undecided or self._waits_for_gravity)

    @property
    def is_on_probation(self) -> bool:
        """Whether the map is too new for its poses to go out. Such a kernel must then leave that to `catch_up`."""
        return self.pipeline.keeper.probation is not None

    @property
    def _waits_for_gravity(self) -> bool:
        return self._leveller is not None and self._leveller.is_waiting

    def end_probation(self) -> Array:
        """The poses that were held back, for a live stream whose events have ceased."""
        self.pipeline.keeper.end_probation()
        return self._released(self.pipeline.keeper.take())

    def catch_up(self, estimates: Array) -> Array:
        """Note what such a kernel has done. Returns its poses, as `take` would have."""
        self._book_events()
        if not len(estimates):
            return estimates
        self.pipeline.keeper.add(estimates)
        return self._released(self.pipeline.keeper.take())

    def resume(self, halt: int) -> Array:
        """Go on from where such a kernel's step has halted."""
        return self._released(self.pipeline.run(halt=halt))

    def process_imu(self, t: ArrayLike, gyro: ArrayLike, acceleration: ArrayLike | None = None) -> None:
        """Take samples, with `t` in whole microseconds on the events' clock, before the events of their time."""
        samples = checked_samples(t, gyro, acceleration)
        if self.settings.use_imu:
            self.pipeline.imu.extend(samples)

    def foresee(self) -> Array:
        """The gyro's estimates up to its newest sample, for a live stream whose events have ceased."""
        pipeline, front, rows = self.pipeline, self.pipeline.front, self.pipeline.imu.rows
        if not (front.has_gyro and len(rows) and pipeline.timeline.newest is not None):
            return NO_ESTIMATES
        until = min(int(rows[-1, TIME]) - front.delay, pipeline.timeline.newest + _LONGEST_FORESIGHT) - front.clock
        return self._released(pipeline.run(until))

    def close(self) -> Array:
        """Use the events that are still waiting for more, at the end of a recording."""
        self.pipeline.timeline.close()
        return self._released(self.pipeline.run(final=True), final=True)

    def finish(self) -> list[Pose]:
        return as_poses(self.close())

    def refine(self, report: Callable[[], None] = lambda: None) -> "Refined":
        """Solve the whole run, after `finish`. `report` is called after each step."""
        from .refinement.refinery import refine  # it needs SciPy, which is slow to import

        pipeline = self.pipeline
        if not self._history or sum(map(len, self._history.estimates)) < 10:
            raise InputError("there are too few poses to refine; check that the recording is tracked")
        if pipeline.chart.is_saved or pipeline.keeper.restarts:
            raise InputError(
                "only a run in one map of its own can be refined; leave out the saved map, and set restart_after to 0"
            )
        given = self.optics.through(pipeline.given.camera)
        refined = refine(
            self._history,
            pipeline.exchange.back_end.smoother,
            pipeline.chart.is_redrawn,
            given,
            self.settings,
            self.levelling,
            report,
        )
        self._overview.replace_poses(refined.estimates)
        self._is_refined = True
        refined.estimates["t"] = pipeline.timeline.source_times(refined.estimates["t"])
        return refined

    @property
    def optics(self) -> Optics:
        """The lens in use, which self-calibration may replace."""
        return self.pipeline.chart.optics

    @property
    def panorama(self) -> Panorama:
        """The one to show. A frozen map is redrawn for the present spot only to track by."""
        if self.settings.freeze_map and self.pipeline.saved and self._frozen_map:
            is_loaded = self._frozen_map.chart is self.pipeline.loaded_chart
            return self.pipeline.loaded_chart.panorama if is_loaded else self.pipeline.chart.panorama
        return self.pipeline.chart.panorama

    @property
    def levelling(self) -> Array | None:
        """From the map's frame to the poses', where `level` makes them differ."""
        return self._leveller.rotation if self._leveller else None

    def snapshot(self) -> Maps:
        """A copy of the maps, in the poses' frame."""
        maps = self.panorama.snapshot()
        return maps if self.levelling is None else turned_maps(maps, self.levelling)

    def course(self) -> Course:
        """Of the present frame."""
        since = self.pipeline.keeper.frame_starts[-1] if self.pipeline.keeper.frame_starts else None
        course = self._overview.course(since, self.frame, None if self._is_refined else self.levelling)
        return course._replace(start=course.start + self.pipeline.timeline.clock_at(course.start)[0])

    def grey_picture(self) -> Array:
        return render_grey(self.snapshot())

    def picture(self) -> Array:
        """The whole sphere as an equirectangular uint8 image."""
        return render(self.snapshot())

    def saved_map(self) -> dict[str, Array]:
        """A copy of the map, as the arrays of map.npz."""
        return to_arrays(self.map_snapshot().solved())

    def map_snapshot(self) -> MapSnapshot:
        """The quick part of saving the map."""
        pipeline = self.pipeline
        if self._frozen_map and pipeline.saved:
            return self._frozen_map
        layers = pipeline.chart.panorama.snapshot()
        loaded = pipeline.saved
        if loaded:
            is_followed = pipeline.chart is pipeline.loaded_chart
            loaded = loaded._replace(layers=layers if is_followed else pipeline.loaded_chart.panorama.snapshot())
        scene = pipeline.exchange.scene()
        return MapSnapshot(scene, pipeline.chart, layers, loaded, self.frame_uuid, self.settings, self.levelling)

    def refined_map(self, refined: "Refined") -> MapSnapshot:
        """With the painter's panorama, and the landmarks of the whole run's solution."""
        snapshot = self.map_snapshot()
        layers = refined.painter.panorama.mapper.maps()
        return snapshot._replace(repainted=Repainted(layers, refined.smoother, refined.painter.centre, refined.world))

    @property
    def frame_uuid(self) -> UUID:
        """It names the present fixed frame. A saved map brings its own."""
        return self._frame_uuids.setdefault(len(self.pipeline.keeper.frame_starts), uuid4())

    def ignored(self) -> Ignored:
        return self.pipeline.ignored.summary()

    def view(self) -> tuple[Array, Array]:
        """The last packet's rotation in the map, and its rays."""
        state = self.pipeline.front.state
        return state.attitude.map_from_world @ state.attitude.rotation, state.packetiser.packet().events[RAY]

    @property
    def quality(self) -> float:
        """From 0 to 1: how well the last packet fitted."""
        if self.pipeline.mode is Mode.STARTING:
            return 1.0
        return float(self.pipeline.front.state.judge.quality) * self.pipeline.front.has_pose

    @property
    def could_rest(self) -> bool:
        """Whether a still camera would explain it if no more events came."""
        front = self.pipeline.front
        if front.has_broken_off:
            return False
        if self.pipeline.mode is Mode.STARTING:
            return self.pipeline.keeper.first_rest.is_unbroken and not self.pipeline.starter.backlog.packets
        return front.has_pose and front.could_stop(_SLOW)

    @property
    def camera(self) -> Camera:
        """The given camera, with what self-calibration has learnt."""
        given, correction = self.pipeline.given.camera, self.pipeline.correction
        return (
            refined_camera(self.optics.camera if self.pipeline.keeper.restarts else given, correction.lens)
            if correction
            else given
        )

    def warnings(self) -> dict[str, str]:
        """What is wrong with the input at present, by kind."""
        pipeline, correction = self.pipeline, self.pipeline.correction
        holes = self._holes.warning if pipeline.lattice.steps == (1, 1) else ""
        found = {"lens": holes or (lens_warning(pipeline.given, correction.lens) if correction else "")}
        found |= {"back_end": pipeline.exchange.fault, "level": self._leveller.fault if self._leveller else ""}
        found["times"] = pipeline.starter.warning if pipeline.mode is Mode.STARTING else ""
        if pipeline.saved and not pipeline.saved.landmarks:
            found["map"] = _NO_LANDMARKS
        found["pixels"] = pipeline.lattice.warning
        found |= (correction.faults if correction else {}) | self._supply.faults(pipeline.timeline.newest or 0)
        found = {kind: text for kind, text in found.items() if text}
        self.past_warnings |= found
        return found

    def setup(self) -> dict[str, Any]:
        return {"camera": asdict(self.pipeline.given.camera), "settings": asdict(self.settings)}

    def summary(self) -> dict[str, Any]:
        pipeline, state, gyro = self.pipeline, self.pipeline.front.state, self.pipeline.gyro
        return {
            "state": self.state,
            "backend": self.panorama.mapper.name,
            "events": pipeline.timeline.offered,
            "events_used": int(state.progress.events_used),
            "events_screened": int(state.packetiser.screen.state.removed),
            "starts_refuted": pipeline.keeper.refuted_starts,
            "times_lost": pipeline.keeper.times_lost,
            "frame": self.frame,
            "restarts": pipeline.keeper.restarts,
            "events_outside_sensor": int(pipeline.timeline.queue.outside),
            "events_out_of_order": int(pipeline.timeline.queue.disordered),
            "clock_jumps": pipeline.timeline.clock_jumps,
            "loops_closed": pipeline.correction.loops_closed if pipeline.correction else 0,
            "lens": lens_numbers(self.camera),
            "imu": self._imu_status(),
            "imu_used": bool(state.watch.used_at),
            "imu_samples": pipeline.imu.count,
        } | (gyro.summary() if gyro else dict.fromkeys(SUMMARY_KEYS))

    def _imu_status(self) -> str:
        front = self.pipeline.front
        if front.has_gyro:
            progress = front.state.progress
            return "alone" if front.t - progress.fitted_at > _ALONE_AFTER and not progress.is_resting else "fused"
        if not self.pipeline.imu.count:
            return "absent"
        is_faulty = any(kind.startswith("imu") for kind in self.warnings())
        return "unused" if is_faulty or front.state.watch.used_at else "calibrating"

    def _book_events(self) -> None:
        timeline = self.pipeline.timeline
        before, self._booked = self._booked, int(timeline.queue.admitted)
        t, pixels = timeline.latest(self._booked - before)
        self._holes.add(pixels)
        self._overview.add_events(t, int(self.pipeline.front.state.tuning.stride))

    def _released(self, estimates: Array, final: bool = False) -> Array:
        """From steady time and the map's frame to the user's."""
        pipeline, timeline = self.pipeline, self.pipeline.timeline
        if pipeline.corrections > self._reviewed + 3:
            self._reviewed = pipeline.corrections
            self.warnings()
        if len(pipeline.keeper.frame_starts) > len(self.frame_starts):
            self.frame_starts = timeline.source_times(np.array(pipeline.keeper.frame_starts)).tolist()
            if self._history:
                self._history.estimates.clear()
            if self.settings.level:
                self._leveller = Leveller()
                estimates = estimates[estimates["frame"] == self.frame]
        if len(estimates):
            self._overview.add_poses(estimates)
            if self._history:
                self._history.estimates.append(estimates[estimates["frame"] == self.frame])
            estimates["t"] = timeline.source_times(estimates["t"])
        return self._leveller.levelled(estimates, pipeline.imu, pipeline.gyro, final) if self._leveller else estimates
