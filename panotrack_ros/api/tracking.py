"""Feeds a recording to a `Run`. Both `track` and the command line go through here."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..core.numeric.compiled import Array
from ..core.reporting import IMU_LEAD_US
from ..core.run import Run
from ..core.sensing.lens_check import lens_numbers
from ..core.settings import Settings
from ..errors import InputError
from ..io.events import Events
from ..io.imu.feed import ImuFeed
from ..io.results.outcome import Outcome
from ..io.span import Span
from ..io.warm_up import fill_cache
from .loading import FilePath, loaded_map, loaded_mask
from .progress import progress_bar, with_progress
from .recording import Recording


class Tracking:
    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        span: Span,
        will_refine: bool,
        mask: FilePath | ArrayLike | None,
        saved_map: FilePath | Mapping[str, Array] | None,
        shows_progress: bool,
    ) -> None:
        """All that can be refused is refused here, before any result is written."""
        self._reader = recording._reader
        self._span = span
        self._shows_progress = shows_progress
        camera = recording.camera
        self._imu = recording._imu_feed() if settings.use_imu else ImuFeed(iter(()))
        if settings.level and not self._imu.has_acceleration:
            raise InputError(
                f"level needs an accelerometer, and {recording.path} has none; give --imu, or leave level off"
            )
        if saved_map is not None and will_refine:
            raise InputError("--refine solves a run in a map of its own; leave out the saved map, or --refine")
        fill_cache()
        self.run = Run(camera, settings, loaded_map(saved_map), will_refine, recording._rig(), loaded_mask(mask))

    def estimates(
        self, feed: Callable[[Events], Array] | None = None, stop: threading.Event | None = None
    ) -> Iterator[Array]:
        """Tables of poses, but for the last, which `run.close` gives. `feed` may stand in for the run's own."""
        has_events = False
        for events in self._chunks("tracking"):
            if events.size:
                has_events = True
                for samples in self._imu.until(int(events.t[-1]) + IMU_LEAD_US):
                    self.run.process_imu(*samples)
                yield feed(events) if feed else self.run.feed(*events)
            if stop and stop.is_set():
                return
        if not has_events:
            raise InputError(f"{self._reader.path} holds no events; check the path")

    def outcome(self, is_complete: bool) -> Outcome:
        run = self.run
        if is_complete and run.pipeline.saved and run.frame.found_after_seconds is None:
            raise InputError(
                f"the camera was never found in the saved map, so {self._reader.path} gave no poses; check that it is "
                "the map of this room, and that the camera moves over a view that it holds"
            )
        return Outcome.of(self.run, str(self._reader.source), {"is_complete": is_complete}, self._reader.warnings)

    def refined(self, outcome: Outcome) -> Outcome:
        """Solve the whole run, and read the recording again to paint its panoramas."""
        try:
            with progress_bar(self._shows_progress, desc="refining", unit=" steps") as bar:
                refined = self.run.refine(self._chunks("painting"), bar.update)
        except (InputError, np.linalg.LinAlgError) as error:
            raise InputError(f"the results stay unrefined: {error}") from None
        return outcome._replace(
            map=self.run.map.refined(refined.repainted),
            camera=refined.camera,
            rig=refined.rig,
            summary={
                **outcome.summary,
                "lens": lens_numbers(refined.camera),
                "is_refined": True,
                "refined_by_deg": round(math.degrees(refined.change), 3),
            },
            course=self.run.course(),
            refined=refined.estimates,
        )

    def _chunks(self, title: str) -> Iterator[Events]:
        return self._span.of_events(with_progress(self._reader, self._shows_progress, title))
