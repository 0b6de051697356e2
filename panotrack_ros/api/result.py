"""Tracks a whole recording in one call, and holds what came of it."""

import html
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.numeric.compiled import Array
from ..core.numeric.records import joined
from ..core.numeric.threads import one_blas_thread
from ..core.places.saved_map import SavedMap, to_arrays
from ..core.refinement.map_export import MapSnapshot
from ..core.sensing.camera import Camera
from ..core.settings import Settings
from ..errors import InputError, TrackingWarning
from ..io.results.folder import OutputFolder
from ..io.results.outcome import Outcome
from ..io.results.pictures import Pictures
from ..io.results.report import embedded
from ..io.span import Span
from .loading import FilePath
from .progress import is_watched
from .recording import Recording, in_memory
from .tracking import Tracking
from .trajectory import Trajectory, scores_of

_Maps = dict[int, MapSnapshot | SavedMap]


class Result:
    """What `track` returns."""

    def __init__(self, recording: Recording, span: Span, estimates: Array, outcome: Outcome, given_up: _Maps) -> None:
        self._recording = recording
        self._given_up = given_up
        self._span = span
        self._estimates = estimates
        self._outcome = outcome
        frames = estimates["frame"]
        is_last = frames == outcome.summary["frame"]
        self.live_trajectory = Trajectory._of_estimates(estimates[is_last])
        """The last fixed frame's poses, as they were known at the time."""
        self.trajectory = self.live_trajectory if outcome.refined is None else Trajectory._of_estimates(outcome.refined)
        """The same, or the refined ones."""
        self.earlier_trajectories = [
            Trajectory._of_estimates(estimates[frames == frame]) for frame in np.unique(frames[~is_last])
        ]
        """Those of earlier fixed frames, if the frame has changed."""
        self.warnings = list(outcome.warnings)
        self.summary: dict[str, Any] = {"poses": len(self.trajectory), **outcome.summary}

    @property
    def camera(self) -> Camera:
        """With the lens after self-calibration."""
        return self._outcome.camera

    def panorama(self) -> Array:
        """The edges, as an equirectangular uint8 image."""
        return self._pictures.edges.copy()

    def panorama_grey(self) -> Array:
        """The grey levels, likewise. What was not seen is chequered."""
        return self._pictures.grey.copy()

    def saved_map(self) -> dict[str, Array]:
        """The arrays of map.npz, for `track` and `Tracker`."""
        return {name: array.copy() for name, array in to_arrays(self._saved_map).items()}

    def score(self, ground_truth: Trajectory | FilePath | None = None, align: str = "fit") -> dict[str, Any]:
        """The figures of scores.json, by default against the recording's own ground truth."""
        truth = self._recording.ground_truth if ground_truth is None else Trajectory._of(ground_truth)
        if truth is None:
            raise InputError(f"{self._recording.path} has no ground truth; give one, or its path")
        truth = Trajectory._of_rows(self._span.of_poses(truth._rows()))
        return scores_of([*self.earlier_trajectories, self.trajectory], truth, align)

    def save(self, folder: FilePath) -> Path:
        """Write the files that `panotrack track` does. Returns where they are, which may be in its history."""
        with OutputFolder(Path(folder).expanduser()) as output:
            output.add(self._estimates)
            for frame, given_up in self._given_up.items():
                output.add_map(frame, given_up)
            return output.save(self._outcome._replace(map=self._saved_map))

    def __getstate__(self) -> dict[str, Any]:
        """Maps that are not solved yet belong to this process's threads."""
        given_up = {frame: each.solved() for frame, each in self._given_up.items()}
        return vars(self) | {"_outcome": self._outcome._replace(map=self._saved_map), "_given_up": given_up}

    def __repr__(self) -> str:
        return f"<Result of {self._recording.path}: {', '.join(self._facts())}>"

    def _repr_html_(self) -> str:
        crop = self._pictures.crop
        picture = embedded(self._pictures.plain_grey[crop.rows][:, crop.columns])
        items = "".join(f"<li>{html.escape(warning)}</li>" for warning in self.warnings)
        return (
            f"<p><b>{html.escape(str(self._recording.path))}</b>: {html.escape(', '.join(self._facts()))}</p>"
            f'<img src="{picture}" alt="The panorama in grey levels" style="max-width: 100%">'
            + (f"<ul>{items}</ul>" if items else "")
        )

    def _facts(self) -> list[str]:
        course = self._outcome.course
        frames = f" in {course.frames} fixed frames" if course.frames > 1 else ""
        return [
            f"{len(self._estimates):,} {'refined ' if self._outcome.refined is not None else ''}poses{frames}",
            f"which cover {course.coverage:.0%} of {course.whole_duration:.3g} s",
            f"from {self.summary['events']:,} events {'and the IMU' if self.summary['imu_used'] else 'alone'}",
        ]

    @cached_property
    def _saved_map(self) -> SavedMap:
        return self._outcome.map.solved()

    @cached_property
    def _pictures(self) -> Pictures:
        return Pictures.of(self._saved_map)


def track(
    recording: Recording | Any,
    settings: Settings | None = None,
    *,
    camera: Camera | None = None,
    imu: Any = None,
    refine: bool = False,
    mask: FilePath | ArrayLike | None = None,
    saved_map: FilePath | Mapping[str, Array] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Track a recording, or the span of it from `start_s` to `end_s` seconds after its first event.

    In place of a recording it takes arrays with their `camera`: (t, x, y, p), or something with those fields. `imu` is
    then (t, gyro) or (t, gyro, acceleration).

    `mask` and `saved_map` are files, or arrays as `Tracker` takes them. By default there is a progress bar in a
    notebook and on a terminal. Each of the result's warnings is also raised as a `TrackingWarning`.
    """
    if isinstance(camera, Camera) and not isinstance(recording, Recording):
        recording = in_memory(recording, camera, imu)
    elif not isinstance(recording, Recording) or camera or imu is not None:
        raise InputError("track needs a Recording from open_recording(path), or else arrays and a Camera as camera")
    if not isinstance(settings, Settings | None):
        raise InputError("settings must be a Settings, such as Settings(use_imu=False)")
    span = Span(start_s, end_s)
    is_shown = is_watched() if progress is None else progress
    tracking = Tracking(recording, settings or Settings(), span, refine, mask, saved_map, is_shown)
    given_up: _Maps = {}
    tracking.run.on_giving_up(given_up.__setitem__)
    with one_blas_thread():
        estimates = joined(*tracking.estimates(), tracking.run.close())
        outcome = tracking.outcome(is_complete=True)
        if refine:
            try:
                outcome = tracking.refined(outcome)
            except InputError as error:  # the run itself may have taken long, and is worth having
                outcome = outcome._replace(warnings=[*outcome.warnings, str(error)])
    for warning in outcome.warnings:
        warnings.warn(warning, TrackingWarning, stacklevel=2)
    return Result(recording, span, estimates, outcome, given_up)
