"""One run of the tracker, as the library and the node drive it: events and samples in, poses and maps out.

The `Pipeline` works on a clock that only rises and in the map's frame. `UserFrame` leads from there to the user's
clock and fixed frame, `RunMap` shows and saves the map, and `Reporter` words the warnings.
"""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, log
from .backend.history import History
from .modes import Mode
from .numeric.compiled import Array
from .numeric.records import joined
from .overview import Course, Overview
from .packets.ignored import Ignored
from .pipeline import NO_ESTIMATES, Pipeline
from .places.saved_map import ARRAY_NAMES, from_arrays
from .pose import Pose, as_poses
from .refinement.map_export import MapSnapshot
from .reporting import Reporter
from .rig import Rig
from .run_map import RunMap
from .sensing.camera import Camera, Optics
from .sensing.imu import checked_samples
from .sensing.lens_check import lens_numbers, refined_camera
from .sensing.mask import checked_mask
from .sensing.timeline import checked_events
from .settings import Settings
from .user_frame import UserFrame

if TYPE_CHECKING:
    from .refinement.refinery import Refined

State = Literal["initialising", "tracking", "lost"]

_FEWEST_POSES_TO_REFINE = 10


class Run:
    """`Tracker` shows users the part of it that is released."""

    def __init__(
        self,
        camera: Camera,
        settings: Settings | None = None,
        saved_map: Mapping[str, Array] | None = None,
        keeps_history: bool = False,
        rig: Rig | None = None,
        mask: ArrayLike | None = None,
        first_pose: Array | None = None,
    ) -> None:
        """`refine` needs the history, which grows with the run. `first_pose` is a matrix, given as poses are."""
        settings = settings or Settings()
        optics = Optics(camera, mask=None if mask is None else checked_mask(mask, camera.width, camera.height))
        saved = (
            None
            if saved_map is None
            else from_arrays({name: np.array(saved_map[name]) for name in ARRAY_NAMES if name in saved_map})
        )
        self._history = History() if keeps_history else None
        rig = rig or Rig()
        if not settings.use_imu:
            rig = rig._replace(gyro=None)
        self.pipeline = Pipeline(optics, settings, saved, rig, self._history)
        self._overview = Overview()
        self.frame = UserFrame(self.pipeline, first_pose, self._overview, self._history)
        self.map = RunMap(self.pipeline, self.frame)
        self._reporter = Reporter(self.pipeline, self._overview)
        self._began_in_saved_map = self.pipeline.saved is not None
        self._is_refined = False
        self.lacking_us = 0
        """How much more of the stream the next packet needs, at the least."""
        self._due_at = 0
        self._shedding = 1, 1
        if settings.level and self.pipeline.saved:
            log.info("the frame is the saved map's, which is level if that map was made with level")
        self.configure(settings)

    # What the run is like at present.

    @property
    def settings(self) -> Settings:
        return self.pipeline.settings

    @property
    def state(self) -> State:
        if self.pipeline.mode is Mode.STARTING or self.is_on_probation or self.frame.is_waiting:
            return "initialising"
        return "tracking" if self.pipeline.front.has_pose else "lost"

    @property
    def is_on_probation(self) -> bool:
        """Whether the map is too new for its poses to go out."""
        return self.pipeline.keeper.probation is not None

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
        correction = self.pipeline.correction
        return refined_camera(self._first_camera, correction.lens) if correction else self.pipeline.given.camera

    @property
    def _first_camera(self) -> Camera:
        """The one that the present map began with."""
        return (self.optics if self.pipeline.keeper.restarts else self.pipeline.given).camera

    @property
    def rig(self) -> Rig:
        return self.pipeline.rig

    def view(self) -> tuple[Array, Array]:
        """The last packet's rotation in the map, and its rays."""
        return self.pipeline.front.view()

    # Orders.

    def configure(self, settings: Settings, worker: Executor | None = None) -> None:
        """Change live settings. With a worker, no call waits for the back end."""
        self.map.freeze(settings.freeze_map)
        self.pipeline.configure(settings, worker)

    def on_giving_up(self, keep: Callable[[int, MapSnapshot], None]) -> None:
        """`keep` gets the frame's number and the map, for each that is given up after its poses have gone out."""
        self.pipeline.on_giving_up = lambda: self.hand_over_map(keep)

    def hand_over_map(self, keep: Callable[[int, MapSnapshot], None]) -> None:
        if self.frame.has_tracked:
            keep(self.frame.number, self.map.snapshot())

    def shed_load(self, overload: int, stride: int) -> None:
        """Cut the work by about `overload`, and note that only every `stride`-th event is passed on from here."""
        if (overload, stride) != self._shedding:
            self._shedding = overload, stride
            self._reporter.note_events()
            self.pipeline.shed_load(overload, stride)

    def note_drop(self) -> None:
        """Say that events are missing after those given so far, so that their absence is not taken for rest."""
        self.pipeline.timeline.note_drop()

    # Events and samples in, poses out.

    def process(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None = None) -> list[Pose]:
        """Take events, with `t` in whole microseconds, and return the poses that they complete."""
        return as_poses(self.feed(t, x, y, p))

    def feed(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None = None) -> Array:
        """`process`, for a table of estimates."""
        return joined(NO_ESTIMATES, *(self.take(*part) for part in checked_events(t, x, y, p)))

    def take(self, t: Array, x: Array, y: Array, p: Array | None) -> Array:
        """`feed` without its checks, for contiguous arrays of the types that our own readers give."""
        pipeline = self.pipeline
        if not pipeline.timeline.has_room(len(t)):  # a live stream's parts are too small to pass on one by one
            self._reporter.note_events()
            pipeline.pass_on_events()
        pipeline.timeline.extend(t, x, y, p)
        if len(t):
            newest = t.item(-1)
            if self._due_at - self.lacking_us <= newest < self._due_at:
                self.lacking_us = self._due_at - newest
                return NO_ESTIMATES
        estimates = pipeline.run()
        self.lacking_us = int(pipeline.front.state.packetiser.pace.lacking) if len(t) else 0
        self._due_at = newest + self.lacking_us if len(t) else 0
        return self._released(estimates)

    def process_imu(self, t: ArrayLike, gyro: ArrayLike, acceleration: ArrayLike | None = None) -> None:
        """Take samples, with `t` in whole microseconds on the events' clock, before the events of their time."""
        samples = checked_samples(t, gyro, acceleration)
        if self.settings.use_imu:
            self.pipeline.imu.extend(samples)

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

    def refine(
        self, events: Iterable[tuple[Array, Array, Array, Array]], report: Callable[[], None] = lambda: None
    ) -> "Refined":
        """Solve the last frame after `finish`, and paint its `events` again. `report` is called after each step."""
        from .refinement.refinery import refine  # it needs SciPy, which is slow to import

        pipeline = self.pipeline
        if not self._history or sum(map(len, self._history.estimates)) < _FEWEST_POSES_TO_REFINE:
            raise InputError("there are too few poses to refine; check that the recording is tracked")
        if pipeline.drawn_map.is_saved:
            raise InputError("only a run in a map of its own can be refined; leave out the saved map")
        given = self.optics.through(self._first_camera)
        has_moved = pipeline.drawn_map.is_redrawn or pipeline.exchange.back_end.map_check.smoother_weight > 0.5
        refined = refine(
            self._history, pipeline.smoother, has_moved, given, self.settings, self.frame.from_map, events, report
        )
        self._overview.replace_poses(refined.estimates)
        self._is_refined = True
        refined.estimates["t"] = pipeline.timeline.source_times(refined.estimates["t"])
        return refined

    # Reports.

    def warnings(self) -> dict[str, str]:
        """What is wrong with the input at present, by kind."""
        return self._reporter.warnings(self.frame.fault)

    @property
    def past_warnings(self) -> Mapping[str, str]:
        """The last of each kind that has been seen. Unlike `warnings`, it costs nothing."""
        return self._reporter.past

    def review(self, events_dropped: int = 0) -> dict[str, str]:
        """What a user should know about the run so far, by kind."""
        self.warnings()
        return self._reporter.review(self.state, self.frame.has_tracked, events_dropped)

    def setup(self) -> dict[str, Any]:
        return {"camera": asdict(self.pipeline.given.camera), "settings": asdict(self.settings)}

    def summary(self) -> dict[str, Any]:
        return {
            "state": self.state,
            "backend": self.pipeline.painter.processor.name,
            "frame": self.frame.number,
            "frame_uuid": str(self.frame.uuid),
            "saved_map": self._began_in_saved_map,
            "found_in_map_s": self.frame.found_after_seconds,
            **self._reporter.counts(),
            "lens": lens_numbers(self.camera),
            **self._reporter.imu(),
        }

    def course(self) -> Course:
        """Of the present frame."""
        return self._reporter.course(None if self._is_refined else self.frame.from_map)

    def ignored(self) -> Ignored:
        return self.pipeline.ignored.summary()

    def _released(self, estimates: Array, is_final: bool = False) -> Array:
        self._reporter.note_corrections(self.frame.fault)
        return self.frame.released(estimates, is_final)
