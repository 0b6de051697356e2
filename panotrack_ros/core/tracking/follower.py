"""Follows the camera from packet to packet."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ..mapping.panorama import Panorama
from ..motion import Motion
from ..sensing.packet import Packet, merged
from ..sensing.view import View
from ..settings import Settings
from .alignment import Aligner, Fit
from .judging import Judge
from .rest import Rest, may_have_stopped

_LONGEST_COAST = 50_000  # microseconds; a hand changes its speed unforeseeably within about this time
_WIDEST_COAST = 0.03  # radians of standard deviation, past which alignment may lock on to the wrong edge
_MOST_UNEXPLAINED = 30  # packets, which span the longest coast at the highest rate


class Follower:
    def __init__(self, panorama: Panorama, views: Sequence[View], motion: Motion) -> None:
        self._panorama, self._views = panorama, views
        self._aligner, self._judge = Aligner(panorama.view_radius), Judge()
        self._unexplained: deque[Packet] = deque(maxlen=_MOST_UNEXPLAINED)
        self._rest: Rest | None = None
        self.is_lost = False
        self.motion = motion

    @property
    def quality(self) -> float:
        return self._judge.quality

    @property
    def could_rest(self) -> bool:
        """Whether silence from here on is explained by the camera stopping."""
        if self._rest:
            return self._rest.is_certain
        return may_have_stopped(self.motion, self._judge.significance, self._panorama.scale)

    def follow(self, packet: Packet, settings: Settings) -> Motion | None:
        """Predict, align, judge, map. Returns the packet's pose, or None where it cannot be vouched for."""
        guess = self._predict(packet)
        if self.is_lost:
            return None
        fit = self._accepted_fit(packet, guess, settings)
        if fit is None:
            self._unexplained.append(packet)
            if len(self._unexplained) > 1:  # too few events, perhaps: try them together
                packet = _newest(self._unexplained, settings.event_budget)
                guess = guess if self._rest else self.motion.predicted(packet.t)
                fit = self._accepted_fit(packet, guess, settings)
        if fit is None:
            if self._rest:
                self._rest.watch(self._unexplained[-1])
                self.is_lost = self._rest.has_moved
            return self._held_pose()
        self._unexplained.clear()
        if self._rest and not self._rest.is_ended_by(packet, fit):
            return self._held_pose()
        self._rest = None
        self.motion = guess.corrected(fit.step, fit.information, self.motion.t)
        if self._judge.is_fit_to_map and not settings.freeze_map:
            self._panorama.add(fit.places, packet, self.motion, settings.map_memory)
        return self.motion

    def _predict(self, packet: Packet) -> Motion:
        """Coast over a short break. After a longer one the camera is either at rest or lost."""
        if not self._rest:
            guess = self.motion.predicted(packet.t)
            adrift = self._unexplained and guess.deviation > _WIDEST_COAST
            if not adrift and packet.begin - self.motion.t < _LONGEST_COAST + (packet.end - packet.begin):
                return guess
            self.is_lost = not self.could_rest
            self._rest = Rest(self._views)
        self.motion = Motion.begin(packet.t, self.motion.rotation, np.zeros(3), 1 / self._panorama.scale)
        return self.motion

    def _accepted_fit(self, packet: Packet, guess: Motion, settings: Settings) -> Fit | None:
        fit = self._aligner.fit(self._panorama.mapper.field, packet, guess, settings)
        return fit if self._judge.accepts(fit, packet, bool(self._rest), bool(self._unexplained)) else None

    def _held_pose(self) -> Motion | None:
        return self.motion if self._rest and self._rest.is_certain else None


def _newest(packets: Sequence[Packet], events: int) -> Packet:
    """Merge the last two packets, and as many more as stay within `events`."""
    chosen: list[Packet] = []
    for packet in reversed(packets):
        events -= packet.size
        if events < 0 and len(chosen) > 1:
            break
        chosen.append(packet)
    return merged(chosen[::-1])
