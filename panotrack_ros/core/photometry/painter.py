"""Paints the grey levels while the camera is tracked.

The tracking thread only gathers events and knots into a stretch. A thread of the painter's own fits them, in order.
"""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from ...errors import log
from ..mapping.panorama import Panorama
from ..mapping.parallax import DepthGrid
from ..numeric.compiled import Array
from ..sensing.camera import Optics
from .canvas import Canvas, Stretch
from .gathering import Gathering
from .gaze import Gaze, Mesher, mesh_knots_of
from .grey_map import Bend, GreyMap
from .processors import Processor
from .sample import Sample
from .tone import GreyPicture, render_grey

# A stretch has at most about this many knots, which is some fifteen seconds of motion. Each fit has a fixed cost.
_STRETCH_KNOTS = 10_000


class Painter:
    def __init__(self, grey: GreyMap, optics: Optics, panorama: Panorama, processor: Processor) -> None:
        """It goes on from `grey`, which lies as the `panorama` does."""
        self.may_wait = True
        """Whether it waits for a fit that is late. Otherwise it leaves out more pixels."""
        self.memory = math.inf
        """Radians of motion over a place, after which what was seen there fades."""
        self._canvas = Canvas(grey, processor)
        self._mesher = Mesher(optics)
        self._panorama = panorama
        self._gathering = Gathering(processor.name, 1.0)
        self._worker = ThreadPoolExecutor(1, "painter")
        self._last_fit: Future[None] | None = None
        self._fitted: Sample | None = None
        """The events of the last fit."""
        self._shown: Future[GreyMap] | None = None

    @property
    def processor(self) -> Processor:
        return self._canvas.processor

    @property
    def _most_travel(self) -> float:
        return self.memory * self._panorama.scale

    def take(self, t: Array, pixel: Array) -> None:
        """The events that have been cut into packets, as the timeline has them."""
        self._gathering.add_events(t, pixel)

    def follow(self, optics: Optics, grid: DepthGrid) -> None:
        """Take the panorama's new knots, whose packets were seen through this lens and this depth grid."""
        knots = self._panorama.take_knots()
        if not len(knots):
            return
        gathering = self._gathering
        mesh_knots = mesh_knots_of(len(knots))
        gathering.add_gaze(Gaze(knots, mesh_knots, self._mesher.meshes(knots[mesh_knots], optics, grid)))
        self._shown = None
        # Nothing fades within a stretch, so none outlasts the memory.
        is_long = gathering.knot_count > _STRETCH_KNOTS or gathering.texels_travelled > self._most_travel
        if (is_long or gathering.is_full) and (self.may_wait or not self._last_fit or self._last_fit.done()):
            wait([self._last_fit] if self._last_fit else [])
            self._last_fit = self._submit(self._canvas.add, self._stretch(), self._most_travel)
            spare, self._fitted = self._fitted, gathering.sample
            self._begin_stretch(spare)
        else:
            gathering.thin(self._panorama.mapper.travel)

    def move_to(self, panorama: Panorama, bend: Bend | None) -> None:
        """Go on in a panorama that was redrawn, and in which things lie otherwise by `bend`."""
        travel = self._panorama.mapper.travel
        gazes = self._gathering.gazes
        if bend:
            travel = bend.moved_travel(travel)
            kept = bend.kept(travel)
            travel *= kept
            if gazes:
                gazes[:] = [Gaze.joined(gazes).bent(bend, kept, self._mesher.rays)]
            self._submit(self._canvas.bend, bend)
        panorama.mapper.travel[:] = travel
        self._panorama = panorama
        self._shown = None

    def begin_again(self, optics: Optics, panorama: Panorama) -> None:
        """In an empty panorama."""
        self._canvas = Canvas(GreyMap.empty(panorama.maps), self.processor)
        self._mesher = Mesher(optics)
        self._panorama = panorama
        self._begin_stretch()

    def grey(self) -> Future[GreyMap]:
        """With all events that have a knot. Asking for it changes no later picture."""
        if not self._shown:
            self._shown = self._worker.submit(self._canvas.with_stretch, self._stretch(), self._most_travel)
        return self._shown

    def picture_of(self, grey: GreyMap) -> GreyPicture:
        """Any thread may call it."""
        return self._canvas.computed(lambda processor: render_grey(grey, processor))

    def _stretch(self) -> Stretch | None:
        gathering = self._gathering
        if not gathering.gazes:
            return None
        t, pixel = gathering.sample.head(gathering.posed)
        travel = self._panorama.mapper.travel.copy()
        return Stretch(t, pixel, gathering.sample.share, Gaze.joined(gathering.gazes), travel, self._mesher.optics)

    def _begin_stretch(self, spare: Sample | None = None) -> None:
        last = self._gathering
        self._gathering = Gathering(self.processor.name, min(last.sample.share * 2, 1.0), spare)
        self._gathering.add_events(*last.waiting())
        self._panorama.mapper.travel[:] = 0
        self._shown = None

    def _submit(self, work: Callable[..., None], *arguments: Any) -> Future[None]:
        job = self._worker.submit(work, *arguments)
        job.add_done_callback(_report)
        return job


def _report(job: Future[None]) -> None:
    """A picture that cannot be painted must cost no poses."""
    if error := job.exception():
        log.warning("some events are left out of the grey levels (%r)", error)
