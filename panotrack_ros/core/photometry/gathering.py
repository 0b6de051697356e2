"""Gathers one stretch while the camera is tracked: the events of a share of the pixels, and their knots."""

import numpy as np

from ..mapping.mapper import NODE
from ..numeric.compiled import Array
from .gaze import Gaze
from .pairs import LONGEST_GAP_US
from .sample import Sample

# The CPU takes up to this many events for each texel that a stretch covers. More would hardly sharpen the picture.
_EVENTS_PER_TEXEL = 2
# That is never made fewer than this, so a short or slow recording keeps all its events.
_FEWEST_EVENTS = 600_000
# This many events end a GPU's stretch, and bound the CPU's.
MOST_EVENTS = {"cpu": 1 << 22, "cuda": 1 << 24}
# This many may wait for their knots. When there are more, no pose will come for the older half.
_MOST_WAITING = {"cpu": 1 << 20, "cuda": 1 << 22}


class Gathering:
    """What it holds does not depend on how the events are cut into calls."""

    def __init__(self, processor_name: str, share: float, spare: Sample | None = None) -> None:
        self._takes_all = processor_name != "cpu"
        self._most_events = MOST_EVENTS[processor_name]
        self._most_waiting = _MOST_WAITING[processor_name]
        self._wanted = min(_FEWEST_EVENTS, self._most_events)
        self.sample = Sample(self._most_events + self._most_waiting, 1.0 if self._takes_all else share, spare)
        self.posed = 0
        """How many of the sample's events have their knots."""
        self.gazes: list[Gaze] = []
        self.knot_count = 0
        self.texels_travelled = 0.0

    @property
    def is_full(self) -> bool:
        """Whether the stretch must end for no event to be left out."""
        return self._takes_all and self.posed > self._most_events

    def add_events(self, t: Array, pixel: Array) -> None:
        while len(t):
            if self.sample.count == self.posed + self._most_waiting:
                self.sample.drop(self.posed, self.posed + self._most_waiting // 2)
            room = self.posed + self._most_waiting - self.sample.count
            self.sample.add(t[:room], pixel[:room])
            t = t[room:]
            pixel = pixel[room:]

    def add_gaze(self, gaze: Gaze) -> None:
        first, last = gaze.knots["t"][[0, -1]]
        if not self.gazes or first - self.gazes[-1].knots["t"][-1] > LONGEST_GAP_US:
            self.sample.drop(self.posed, max(self.sample.count_until(first), self.posed))
        self.posed = max(self.sample.count_until(last), self.posed)
        self.gazes.append(gaze)
        self.knot_count += len(gaze.knots)
        self.texels_travelled += gaze.knots["travel"].sum()

    def thin(self, travel: Array) -> None:
        """Leave out pixels, as far as needed. `travel` is the stretch's."""
        if self.posed > self._wanted:
            useful = self._most_events if self._takes_all else _EVENTS_PER_TEXEL * NODE**2 * np.count_nonzero(travel)
            self._wanted = min(max(int(useful), _FEWEST_EVENTS), self._most_events)
        while self.posed > self._wanted:
            self.sample = self.sample.thinned(0.5)
            self.posed = self.sample.count_until(self.gazes[-1].knots["t"][-1])

    def waiting(self) -> tuple[Array, Array]:
        """The events after the last knot."""
        t, pixel = self.sample.head(self.sample.count)
        return t[self.posed :], pixel[self.posed :]
