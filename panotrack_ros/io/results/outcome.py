"""All that a run has to show at one moment, but for its stream of poses."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...core.numeric.compiled import Array
from ...core.overview import Course
from ...core.packets.ignored import Ignored
from ...core.places.saved_map import SavedMap
from ...core.refinement.map_export import MapSnapshot
from ...core.rig import Rig
from ...core.run import Run
from ...core.sensing.camera import Camera


class Outcome(NamedTuple):
    map: MapSnapshot | SavedMap
    camera: Camera
    rig: Rig
    summary: Mapping[str, Any]
    source: str
    """The file or the topic."""
    warnings: Sequence[str]
    course: Course
    outline: Array
    ignored: Ignored
    is_whole: bool
    """Whether the run has tracked in a map, and was not cut short."""
    refined: Array | None = None
    """Estimates, to replace those that were added."""

    @staticmethod
    def of(run: Run, source: str, extra: Mapping[str, Any], warnings: Sequence[str] = ()) -> "Outcome":
        """`extra` goes into the summary, and `warnings` come before the run's own."""
        summary = {**run.summary(), **extra}
        return Outcome(
            map=run.map.snapshot(),
            camera=run.camera,
            rig=run.rig,
            summary=summary | run.setup(),
            source=source,
            warnings=[*warnings, *run.review(extra.get("events_dropped", 0)).values()],
            course=run.course(),
            outline=run.optics.outline,
            ignored=run.ignored(),
            is_whole=run.frame.has_tracked and summary.get("is_complete", True),
        )
