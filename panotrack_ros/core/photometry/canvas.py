"""Holds the grey levels so far, and adds stretches of events to them.

The picture lives on the host, and a GPU keeps nothing from one stretch to the next. So a GPU that fails loses nothing.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ...errors import log
from ..numeric.compiled import Array
from ..sensing.camera import Optics
from .fit import Fit
from .gaze import Gaze
from .grey_map import Bend, GreyMap
from .pairs import Pairs
from .processors import Processor

Outcome = TypeVar("Outcome")
# While tracking, each round of a fit takes so many steps.
_LIVE_ROUNDS = {"cpu": (6,), "cuda": (6, 6)}


class Stretch(NamedTuple):
    """Some seconds of events, with all that places them."""

    t: Array
    pixel: Array
    share: float
    """Of the pixels, whose events these are."""
    gaze: Gaze
    travel: Array
    optics: Optics

    def pairs(self, processor: Processor) -> Pairs:
        return processor.pair(self.t, self.pixel, self.gaze.knots, self.optics)


class Canvas:
    def __init__(self, grey: GreyMap, processor: Processor) -> None:
        self.grey = grey
        self.processor = processor

    def with_stretch(self, stretch: Stretch | None, most_travel: float, rounds: tuple[int, ...] = ()) -> GreyMap:
        if not stretch or len(stretch.gaze.knots) < 2 or not stretch.travel.any():
            return self.grey

        def fitted(processor: Processor) -> GreyMap:
            fit = Fit(processor, self.grey, stretch.travel, stretch.share, len(self.grey.brightness))
            placed = processor.place(stretch.pairs(processor), stretch.gaze, fit.window)
            fit.solve(placed, rounds or _LIVE_ROUNDS[processor.name])
            return fit.result(most_travel)

        return self.computed(fitted)

    def add(self, stretch: Stretch, most_travel: float, rounds: tuple[int, ...] = ()) -> None:
        self.grey = self.with_stretch(stretch, most_travel, rounds)
        self.processor.release()

    def bend(self, bend: Bend) -> None:
        self.grey = self.grey.bent(bend)

    def computed(self, work: Callable[[Processor], Outcome]) -> Outcome:
        """If a GPU fails or fills up, the CPU does this work and all that follows."""
        if self.processor.name != "cpu":
            try:
                try:
                    return work(self.processor)
                finally:
                    self.processor.release()
            except Exception as error:  # CuPy has many types of error, and each means the same here
                log.warning("the GPU has failed (%s), so the CPU paints the panorama from here on", first_line(error))
                self.processor = Processor()
        return work(self.processor)


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
