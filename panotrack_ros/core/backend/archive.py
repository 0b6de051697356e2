"""Keeps the keyframes that leave the window although no other shows their view, so that a saved map has them."""

from typing import NamedTuple

import numpy as np

from ..features.landmarks import moved_rigidly
from ..numeric.compiled import Array
from ..smoothing.window import Window
from .redrawing import Picture

# Each archived keyframe holds up to 0.9 MB.
MOST_ARCHIVED = 64
# When the archive is full, the spacing between its keyframes grows by this factor.
_WIDENING = 1.2
# A keyframe shows nothing new if another looks within this share of the view's radius, from within this many depths.
_SAME_DIRECTION = 0.5
_SAME_PLACE = 0.25


class Archived(NamedTuple):
    keyframe: Array
    """A table of one. Its covariance is the sum of the front end's since the run began."""
    observations: Array
    landmarks: Array
    patches: Array
    """One for each observation."""
    picture: Picture
    reference_time: int
    reference_rotation: Array
    reference_pivot: Array
    """A keyframe of the window, and its pose when this one was last moved with it."""

    def moved_with(self, window: Window) -> "Archived":
        """After the corrections that its reference has had since."""
        reference = window.keyframes[np.searchsorted(window.keyframes["t"], self.reference_time)]
        turn = reference["rotation"] @ self.reference_rotation.T
        shift = reference["pivot"] - turn @ self.reference_pivot
        keyframe = self.keyframe.copy()
        keyframe["rotation"] = turn @ keyframe["rotation"]
        keyframe["pivot"] = keyframe["pivot"] @ turn.T + shift
        landmarks = moved_rigidly(self.landmarks, turn, shift)
        return self._replace(keyframe=keyframe, landmarks=landmarks).referred_to(reference)

    def referred_to(self, reference: np.void) -> "Archived":
        return self._replace(
            reference_time=int(reference["t"]),
            reference_rotation=reference["rotation"].copy(),
            reference_pivot=reference["pivot"].copy(),
        )


class Archive:
    def __init__(self) -> None:
        self.entries: list[Archived] = []
        self._spacing = 1.0

    def take_dropped(
        self, window: Window, is_kept: Array, patches: Array, pictures: dict[int, Picture], view_radius: float
    ) -> None:
        """Call it before the window is thinned."""
        keyframes = window.keyframes
        kept = keyframes.compress(is_kept)
        dropped_times = set(keyframes["t"][~is_kept].tolist())
        entries = [
            _referred_to_nearest(entry.moved_with(window), kept) if entry.reference_time in dropped_times else entry
            for entry in self.entries
        ]
        scales = 1 / (_SAME_DIRECTION * view_radius), window.inverse_depth / _SAME_PLACE
        shown = _views(np.concatenate([kept, *(entry.keyframe for entry in entries)]), *scales)
        for index in np.flatnonzero(~is_kept).tolist():
            view = _views(keyframes[index : index + 1], *scales)
            if np.linalg.norm(shown - view, axis=1).min() > self._spacing and len(window.seen_in(index)):
                entry = _archived(window, index, patches, pictures[int(keyframes["t"][index])])
                entries.append(_referred_to_nearest(entry, kept))
                shown = np.vstack([shown, view])
        while len(entries) > MOST_ARCHIVED:
            self._spacing *= _WIDENING
            entries = self._spaced(entries, *scales)
        self.entries = entries

    def _spaced(self, entries: list[Archived], *scales: float) -> list[Archived]:
        views = _views(np.concatenate([entry.keyframe for entry in entries]), *scales)
        taken = [0]
        for index in range(1, len(entries)):
            if np.linalg.norm(views[taken] - views[index], axis=1).min() > self._spacing:
                taken.append(index)
        return [entries[index] for index in taken]


def _views(keyframes: Array, by_direction: float, by_place: float) -> Array:
    """Rows that lie 1 apart where two keyframes begin to show different things."""
    return np.hstack([keyframes["rotation"][:, :, 2] * by_direction, keyframes["pivot"] * by_place])


def _archived(window: Window, index: int, patches: Array, picture: Picture) -> Archived:
    keyframe = window.keyframes[index : index + 1].copy()
    keyframe["covariance"] = window.keyframes["covariance"][: index + 1].sum(0)
    observations = window.observations.compress(window.observations["keyframe"] == index)
    rows = observations["landmark"]
    landmarks = window.landmarks.take(rows)
    return Archived(keyframe, observations, landmarks, patches[rows], picture, 0, np.eye(3), np.zeros(3))


def _referred_to_nearest(entry: Archived, keyframes: Array) -> Archived:
    return entry.referred_to(keyframes[np.abs(keyframes["t"] - entry.keyframe["t"]).argmin()])
