"""The fixed frame that a run's user sees. Every pose passes through it on its way out of the pipeline."""

from uuid import UUID, uuid4

import numpy as np

from .backend.history import History
from .fixed_frame.frame_rotation import FrameRotation
from .modes import Mode
from .numeric.compiled import Array
from .numeric.geometry import BODY_FROM_OPTICAL
from .numeric.records import joined
from .overview import Overview
from .pipeline import Pipeline


class UserFrame:
    def __init__(
        self, pipeline: Pipeline, first_pose: Array | None, overview: Overview, history: History | None
    ) -> None:
        """`first_pose` is a matrix, given as poses are. The overview and the history get each pose that goes out."""
        self._pipeline = pipeline
        self._overview = overview
        self._history = history
        self.starts: list[int] = []
        """The times, on the events' own clock, after which poses are in a new frame."""
        self.uuid: UUID = pipeline.saved.frame_uuid if pipeline.saved else uuid4()
        """It names the present frame. A saved map brings its own."""
        self.has_tracked = False
        """Whether a pose of the present map has gone out."""
        self.found_after_seconds: float | None = None
        """How long it took to find the camera in a saved map."""
        self._first_pose = None if first_pose is None else BODY_FROM_OPTICAL.T @ first_pose
        self._rotation = FrameRotation(False, None) if pipeline.saved else self._new_rotation()

    @property
    def number(self) -> int:
        """The one that the estimates bear."""
        return self._pipeline.keeper.frame

    @number.setter
    def number(self, number: int) -> None:
        self._pipeline.keeper.frame = number

    @property
    def is_saved(self) -> bool:
        """Whether it is that of the loaded map."""
        saved = self._pipeline.saved
        return saved is not None and self.uuid == saved.frame_uuid

    @property
    def from_map(self) -> Array | None:
        """The rotation from the map's frame to this one, where they differ."""
        return self._rotation.rotation

    @property
    def is_waiting(self) -> bool:
        """Whether poses are held back until gravity is known."""
        return self._rotation.is_waiting

    @property
    def fault(self) -> str:
        return self._rotation.fault

    def turn_heading(self, pose: Array, wanted: Array) -> Array:
        """Begin a new frame on the same map, by `FrameRotation.turn_heading`. Both are given as poses are."""
        self._pipeline.begin_frame()
        self._note_new_frame()
        return self._rotation.turn_heading(BODY_FROM_OPTICAL.T @ pose, BODY_FROM_OPTICAL.T @ wanted)

    def released(self, estimates: Array, is_final: bool) -> Array:
        """The pipeline's estimates, led from steady time and the map's frame to the user's."""
        if len(self._pipeline.keeper.frame_starts) == len(self.starts):
            return self._converted(estimates, is_final)
        is_new = estimates["frame"] == self.number
        earlier = self._converted(estimates[~is_new], is_final=False)
        self._note_new_frame()
        self._rotation = self._new_rotation()
        self.has_tracked = False
        return joined(earlier, self._converted(estimates[is_new], is_final))

    def _new_rotation(self) -> FrameRotation:
        return FrameRotation(self._pipeline.settings.level, self._first_pose)

    def _note_new_frame(self) -> None:
        pipeline = self._pipeline
        self.starts = pipeline.timeline.source_times(np.array(pipeline.keeper.frame_starts)).tolist()
        self.uuid = uuid4()
        if self._history:
            self._history.estimates.clear()

    def _converted(self, estimates: Array, is_final: bool) -> Array:
        pipeline = self._pipeline
        if len(estimates):
            self._overview.add_poses(estimates)
            if self._history:
                self._history.estimates.append(estimates.copy())
            if pipeline.saved and self.found_after_seconds is None:
                self.found_after_seconds = round(int(estimates["t"][0]) * 1e-6, 3)
            if pipeline.mode is not Mode.STARTING and not pipeline.keeper.probation:
                self.has_tracked = True
            estimates["t"] = pipeline.timeline.source_times(estimates["t"])
        return self._rotation.applied(estimates, pipeline.imu, pipeline.rig.gyro, is_final)
