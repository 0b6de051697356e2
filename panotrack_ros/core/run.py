"""One run of the tracker, as the library and the node drive it: events and samples in, poses and maps out.

The `Pipeline` works on a clock that only rises and in the map's frame. `Run` leads from there to the user's clock and
fixed frame.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal
from uuid import UUID, uuid4

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, log
from .backend.history import History
from .fixed_frame.frame_rotation import FrameRotation
from .inertial.calibration import GyroCalibration
from .mapping.grey import render_grey
from .mapping.mapper import Maps
from .mapping.panorama import Panorama
from .mapping.picture import render
from .mapping.resampling import turned_maps
from .modes import Mode
from .numeric.compiled import Array
from .numeric.geometry import BODY_FROM_OPTICAL
from .numeric.records import joined
from .overview import Course, Overview
from .packets.ignored import Ignored
from .pipeline import NO_ESTIMATES, Pipeline
from .places.saved_map import from_arrays, to_arrays
from .pose import Pose, as_poses
from .refinement.map_export import MapSnapshot, Repainted
from .reporting import Reporter
from .sensing.camera import Camera, Optics
from .sensing.imu import checked_samples
from .sensing.lens_check import lens_numbers, refined_camera
from .sensing.mask import checked_mask
from .sensing.timeline import checked_events
from .settings import Settings

if TYPE_CHECKING:
    from .refinement.refinery import Refined

State = Literal["initialising", "tracking", "lost"]

# A fault of the IMU can pass within a second, so the warnings are looked at after this many corrections.
_REVIEW_PERIOD = 4
_FEWEST_POSES_TO_REFINE = 10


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
        first_pose: Array | None = None,
    ) -> None:
        """`refine` needs the history, which grows with the run. `first_pose` is a matrix, given as poses are."""
        settings = settings or Settings()
        optics = Optics(camera, mask=None if mask is None else checked_mask(mask, camera.width, camera.height))
        saved = None if saved_map is None else from_arrays({name: np.array(each) for name, each in saved_map.items()})
        self._history = History() if keeps_history else None
        self.pipeline = Pipeline(optics, settings, saved, gyro if settings.use_imu else None, self._history)
        self.frame_starts: list[int] = []
        """The times, on the events' own clock, after which poses are in a new frame."""
        self.frame_uuid: UUID = self.pipeline.saved.frame_uuid if self.pipeline.saved else uuid4()
        """It names the present fixed frame. A saved map brings its own."""
        self.has_tracked = False
        """Whether a pose of the present map has gone out."""
        self._first_pose = None if first_pose is None else BODY_FROM_OPTICAL.T @ first_pose
        self._began_in_saved_map = self.pipeline.saved is not None
        self._found_after_us: int | None = None
        self._frame_rotation = (
            FrameRotation(False, None) if self.pipeline.saved else FrameRotation(settings.level, self._first_pose)
        )
        self._reporter = Reporter(self.pipeline)
        self._overview = Overview()
        self._is_refined = False
        self._frozen_map: MapSnapshot | None = None
        self._events_noted = 0
        self._corrections_reviewed = 0
        self._losses_noted = 0
        self._loops_noted = 0
        if settings.level and self.pipeline.saved:
            log.info("the frame is the saved map's, which is level if that map was made with level")
        self.configure(settings)

    # What the run is like at present.

    @property
    def settings(self) -> Settings:
        return self.pipeline.settings

    @property
    def frame(self) -> int:
        """The number that the estimates bear."""
        return self.pipeline.keeper.frame

    @frame.setter
    def frame(self, number: int) -> None:
        self.pipeline.keeper.frame = number

    @property
    def state(self) -> State:
        if self.pipeline.mode is Mode.STARTING or self.is_on_probation or self._frame_rotation.is_waiting:
            return "initialising"
        return "tracking" if self.pipeline.front.has_pose else "lost"

    @property
    def is_steady(self) -> bool:
        """Whether the node's pump may admit events and call the step by itself, and publish the poses as they come."""
        return not (self.pipeline.timeline.undecided or self._frame_rotation.is_waiting)

    @property
    def is_on_probation(self) -> bool:
        """Whether the map is too new for its poses to go out. The pump must then leave that to `catch_up`."""
        return self.pipeline.keeper.probation is not None

    @property
    def is_in_saved_frame(self) -> bool:
        return self.pipeline.saved is not None and self.frame_uuid == self.pipeline.saved.frame_uuid

    @property
    def could_rest(self) -> bool:
        """Whether a still camera would explain it if no more events came."""
        return self.pipeline.could_rest

    @property
    def newest_event_at(self) -> int | None:
        """On the events' own clock."""
        return self.pipeline.timeline.newest

    @property
    def quality(self) -> float:
        """From 0 to 1: how well the last packet fitted."""
        return 1.0 if self.pipeline.mode is Mode.STARTING else self.pipeline.front.quality

    @property
    def optics(self) -> Optics:
        """The lens in use, which self-calibration may replace."""
        return self.pipeline.drawn_map.optics

    @property
    def camera(self) -> Camera:
        """The given camera, with what self-calibration has learnt."""
        pipeline = self.pipeline
        if not pipeline.correction:
            return pipeline.given.camera
        began_with = self.optics if pipeline.keeper.restarts else pipeline.given
        return refined_camera(began_with.camera, pipeline.correction.lens)

    @property
    def gyro(self) -> GyroCalibration | None:
        return self.pipeline.gyro

    @property
    def fixed_from_map(self) -> Array | None:
        """From the map's frame to the poses', where they differ."""
        return self._frame_rotation.rotation

    # Orders.

    def configure(self, settings: Settings, worker: Executor | None = None) -> None:
        """Change live settings. With a worker, no call waits for the back end."""
        if not (settings.freeze_map and self.pipeline.saved):
            self._frozen_map = None
        elif not self._frozen_map:
            self._frozen_map = self.map_snapshot()
        self.pipeline.configure(settings, worker)

    def shed_load(self, overload: int, stride: int) -> None:
        """Cut the work by about `overload`, and note that only every `stride`-th event is passed on from here."""
        self.pipeline.shed_load(overload, stride)

    def note_drop(self) -> None:
        """Say that events are missing after those given so far, so that their absence is not taken for rest."""
        self.pipeline.timeline.note_drop()

    def turn_heading(self, pose: Array, wanted: Array) -> Array:
        """Begin a new fixed frame on the same map, by `FrameRotation.turn_heading`. Both are given as poses are."""
        self.pipeline.begin_frame()
        self._note_new_frame()
        return self._frame_rotation.turn_heading(BODY_FROM_OPTICAL.T @ pose, BODY_FROM_OPTICAL.T @ wanted)

    # Events and samples in, poses out.

    def process(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None = None) -> list[Pose]:
        """Take events, with `t` in whole microseconds, and return the poses that they complete."""
        return as_poses(self.feed(t, x, y, p))

    def feed(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None = None) -> Array:
        """`process`, for a table of estimates."""
        return joined(NO_ESTIMATES, *(self.take(*part) for part in checked_events(t, x, y, p)))

    def take(self, t: Array, x: Array, y: Array, p: Array | None) -> Array:
        """`feed` without its checks, for contiguous arrays of the types that our own readers give."""
        self.pipeline.timeline.extend(t, x, y, p)
        self._note_events()
        return self._released(self.pipeline.run())

    def process_imu(self, t: ArrayLike, gyro: ArrayLike, acceleration: ArrayLike | None = None) -> None:
        """Take samples, with `t` in whole microseconds on the events' clock, before the events of their time."""
        samples = checked_samples(t, gyro, acceleration)
        if self.settings.use_imu:
            self.pipeline.imu.extend(samples)

    def catch_up(self, estimates: Array) -> Array:
        """Note what the node's pump has done. Returns its poses, as `take` would have."""
        self._note_events()
        if not len(estimates):
            return estimates
        self.pipeline.keeper.add(estimates)
        return self._released(self.pipeline.keeper.take())

    def resume(self, halt: int) -> Array:
        """Go on from where the pump's step has halted."""
        return self._released(self.pipeline.run(halt=halt))

    def end_probation(self) -> Array:
        """The poses that were held back, for a live stream whose events have ceased."""
        self.pipeline.keeper.end_probation()
        return self._released(self.pipeline.keeper.take())

    def foresee(self) -> Array:
        """The gyro's estimates up to its newest sample, for a live stream whose events have ceased."""
        return self._released(self.pipeline.follow_gyro())

    def close(self) -> Array:
        """Use the events that are still waiting for more, at the end of a recording."""
        self.pipeline.timeline.close()
        return self._released(self.pipeline.run(final=True), is_final=True)

    def finish(self) -> list[Pose]:
        return as_poses(self.close())

    def refine(self, report: Callable[[], None] = lambda: None) -> "Refined":
        """Solve the whole run, after `finish`. `report` is called after each step."""
        from .refinement.refinery import refine  # it needs SciPy, which is slow to import

        pipeline = self.pipeline
        if not self._history or sum(map(len, self._history.estimates)) < _FEWEST_POSES_TO_REFINE:
            raise InputError("there are too few poses to refine; check that the recording is tracked")
        if pipeline.drawn_map.is_saved or pipeline.keeper.restarts:
            raise InputError(
                "only a run in one map of its own can be refined; leave out the saved map, and set restart_after to 0"
            )
        given = self.optics.through(pipeline.given.camera)
        is_redrawn = pipeline.drawn_map.is_redrawn
        refined = refine(
            self._history, pipeline.smoother, is_redrawn, given, self.settings, self.fixed_from_map, report
        )
        self._overview.replace_poses(refined.estimates)
        self._is_refined = True
        refined.estimates["t"] = pipeline.timeline.source_times(refined.estimates["t"])
        return refined

    # The map.

    @property
    def panorama(self) -> Panorama:
        """The one to show. A frozen map is redrawn for the present spot only to track by."""
        pipeline = self.pipeline
        is_frozen_as_loaded = self._frozen_map and self._frozen_map.drawn_map is pipeline.loaded_map and pipeline.saved
        return (pipeline.loaded_map if is_frozen_as_loaded else pipeline.drawn_map).panorama

    def snapshot(self) -> Maps:
        """A copy of the panorama's layers, in the poses' frame."""
        maps = self.panorama.snapshot()
        return maps if self.fixed_from_map is None else turned_maps(maps, self.fixed_from_map)

    def picture(self) -> Array:
        """The whole sphere as an equirectangular uint8 image."""
        return render(self.snapshot())

    def grey_picture(self) -> Array:
        return render_grey(self.snapshot())

    def view(self) -> tuple[Array, Array]:
        """The last packet's rotation in the map, and its rays."""
        return self.pipeline.front.view()

    def saved_map(self) -> dict[str, Array]:
        """A copy of the map, as the arrays of map.npz."""
        return to_arrays(self.map_snapshot().solved())

    def map_snapshot(self) -> MapSnapshot:
        """The quick part of saving the map."""
        pipeline = self.pipeline
        if self._frozen_map and pipeline.saved:
            return self._frozen_map._replace(frame_uuid=self.frame_uuid, fixed_from_map=self.fixed_from_map)
        layers = pipeline.drawn_map.panorama.snapshot()
        loaded = pipeline.saved
        if loaded:
            is_followed = pipeline.drawn_map is pipeline.loaded_map
            loaded = loaded._replace(layers=layers if is_followed else pipeline.loaded_map.panorama.snapshot())
        scene = pipeline.exchange.scene()
        return MapSnapshot(
            scene, pipeline.drawn_map, layers, loaded, self.frame_uuid, self.settings, self.fixed_from_map
        )

    def refined_map(self, refined: "Refined") -> MapSnapshot:
        """With the painter's panorama, and the landmarks of the whole run's solution."""
        painter = refined.painter
        repainted = Repainted(painter.panorama.mapper.maps(), refined.smoother, painter.centre, refined.world)
        return self.map_snapshot()._replace(repainted=repainted)

    # Reports.

    def warnings(self) -> dict[str, str]:
        """What is wrong with the input at present, by kind."""
        return self._reporter.warnings(self._frame_rotation.fault)

    @property
    def past_warnings(self) -> Mapping[str, str]:
        """The last of each kind that has been seen. Unlike `warnings`, it costs nothing."""
        return self._reporter.past

    def review(self, events_dropped: int = 0) -> dict[str, str]:
        """What a user should know about the run so far, by kind."""
        self.warnings()
        return self._reporter.review(self.state, self.has_tracked, events_dropped)

    def setup(self) -> dict[str, Any]:
        return {"camera": asdict(self.pipeline.given.camera), "settings": asdict(self.settings)}

    def summary(self) -> dict[str, Any]:
        return {
            "state": self.state,
            "backend": self.panorama.mapper.name,
            "frame": self.frame,
            "frame_uuid": str(self.frame_uuid),
            "saved_map": self._began_in_saved_map,
            "found_in_map_s": None if self._found_after_us is None else round(self._found_after_us * 1e-6, 3),
            **self._reporter.counts(),
            "lens": lens_numbers(self.camera),
            **self._reporter.imu(),
        }

    def course(self) -> Course:
        """Of the present frame."""
        starts = self.pipeline.keeper.frame_starts
        fixed_from_map = None if self._is_refined else self.fixed_from_map
        course = self._overview.course(starts[-1] if starts else None, self.frame, fixed_from_map)
        return course._replace(start=course.start + self.pipeline.timeline.clock_at(course.start)[0])

    def ignored(self) -> Ignored:
        return self.pipeline.ignored.summary()

    def _note_events(self) -> None:
        timeline = self.pipeline.timeline
        t, pixels = timeline.latest(timeline.admitted - self._events_noted)
        self._events_noted = timeline.admitted
        self._reporter.add_events(pixels)
        self._overview.add_events(t, self.pipeline.front.stride)

    def _note_corrections(self) -> None:
        pipeline = self.pipeline
        if pipeline.corrections >= self._corrections_reviewed + _REVIEW_PERIOD:
            self._corrections_reviewed = pipeline.corrections
            self.warnings()
        if pipeline.keeper.times_lost > self._losses_noted:
            self._overview.losses.append(pipeline.keeper.lost_at)
        if pipeline.loops_closed > self._loops_noted:
            self._overview.loops.append(pipeline.keeper.corrected_at)
        self._losses_noted = pipeline.keeper.times_lost
        self._loops_noted = pipeline.loops_closed

    def _note_new_frame(self) -> None:
        self.frame_starts = self.pipeline.timeline.source_times(np.array(self.pipeline.keeper.frame_starts)).tolist()
        self.frame_uuid = uuid4()
        if self._history:
            self._history.estimates.clear()

    def _released(self, estimates: Array, is_final: bool = False) -> Array:
        """From steady time and the map's frame to the user's."""
        self._note_corrections()
        if len(self.pipeline.keeper.frame_starts) == len(self.frame_starts):
            return self._in_fixed_frame(estimates, is_final)
        is_new = estimates["frame"] == self.frame
        earlier = self._in_fixed_frame(estimates[~is_new], is_final=False)
        self._note_new_frame()
        self._frame_rotation = FrameRotation(self.settings.level, self._first_pose)
        self.has_tracked = False
        return joined(earlier, self._in_fixed_frame(estimates[is_new], is_final))

    def _in_fixed_frame(self, estimates: Array, is_final: bool) -> Array:
        pipeline = self.pipeline
        if len(estimates):
            self._overview.add_poses(estimates)
            if self._history:
                self._history.estimates.append(estimates.copy())
            if pipeline.saved and self._found_after_us is None:
                self._found_after_us = int(estimates["t"][0])
            if not self.has_tracked:
                self.has_tracked = pipeline.mode is not Mode.STARTING and not self.is_on_probation
            estimates["t"] = pipeline.timeline.source_times(estimates["t"])
        return self._frame_rotation.applied(estimates, pipeline.imu, pipeline.gyro, is_final)
