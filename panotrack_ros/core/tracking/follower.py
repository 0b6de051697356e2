"""Follows the camera from packet to packet, and knows when it can no longer."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..mapping.panorama import Panorama
from ..sensing.packets import Packet, merged
from ..sensing.view import View
from ..settings import Settings
from .alignment import Aligner, Fit
from .backlog import Backlog
from .motion import Motion

_SIGNIFICANT = 4.0  # standard errors; noise alone reaches 3
_SIGNIFICANT_IN_STRIDE = 3.0  # enough straight after a good fit
_SIGNIFICANT_IN_NOISE = 7.0  # needed where the events form no clusters, as all day long at rest
_LEAST_QUALITY = 0.25
_LEAST_QUALITY_FROM_REST = 0.4
_MAPPING_QUALITY = 0.35
_TYPICAL_PACKETS = 100  # over which the usual contrast is averaged
_LONGEST_COAST = 50_000  # microseconds
_WIDEST_COAST = 0.03  # radians of doubt
_WIDEST_REST = 0.012  # radians of doubt; with more, the view went blank and the camera may still move
_SECOND_STIR = 30_000  # microseconds
_STIRRING_SPAN = 300_000  # microseconds
_MOST_UNEXPLAINED = 30  # packets
_SURE_EVENTS = 10_000
_STILL, _SLOW = 0.1, 0.7  # rad/s
_FAINT = 12.0  # standard errors
_UNMOVED, _MOVED = 0.5, 2.0  # cells of the finest view


class Follower:
    def __init__(self, panorama: Panorama, views: Sequence[View], motion: Motion) -> None:
        self._panorama = panorama
        self._aligner = Aligner(panorama.view_radius)
        self._cell = views[-1].cell
        self._unexplained: deque[Packet] = deque(maxlen=_MOST_UNEXPLAINED)
        self._stirring = Backlog(views)
        self._typical_contrast = self._significance = 0.0
        self._fitted, self._last_stir = 0, -_SECOND_STIR
        self._is_resting = self._stirring_is_harmless = False
        self.is_lost = False
        self.motion = motion
        self.quality = 1.0
        """The last fit's contrast, relative to the usual."""

    @property
    def could_rest(self) -> bool:
        """Whether silence from here on is explained by the camera stopping. Events fade before it does."""
        if self._is_resting:
            return self._stirring_is_harmless or not self._stirring.packets
        is_slow = self.motion.speed < (_SLOW if self._significance < _FAINT else _STILL)
        return is_slow and self.motion.doubt < max(_WIDEST_REST, 1.5 / self._panorama.scale)

    def follow(self, packet: Packet, settings: Settings) -> Motion | None:
        """Predict, align, judge, map. Returns the packet's pose, or None where it cannot be vouched for."""
        guess = self._predict(packet)
        if self.is_lost:
            return None
        fit = self._judged_fit(packet, guess, settings)
        if fit is None:
            self._unexplained.append(packet)
            if len(self._unexplained) > 1:  # too few events, perhaps: try them together
                packet = _newest(self._unexplained, settings.event_budget)
                guess = guess if self._is_resting else self.motion.predicted(packet.t)
                fit = self._judged_fit(packet, guess, settings)
        if fit is None:
            return self._hold(self._unexplained[-1]) if self._is_resting else None
        if self._is_resting and not self._wakes(packet, fit):
            return self.motion if self.could_rest else None
        self.motion = guess.corrected(fit.step, fit.information, self.motion.t)
        self._is_resting = False
        self._unexplained.clear()
        if self.quality > _MAPPING_QUALITY and not settings.freeze_map:
            self._panorama.add(fit.places, packet, self.motion, settings.map_memory)
        return self.motion

    def _predict(self, packet: Packet) -> Motion:
        """Coast over a short break. After a longer one the camera is either at rest or lost."""
        if not self._is_resting:
            guess = self.motion.predicted(packet.t)
            adrift = self._unexplained and guess.doubt > _WIDEST_COAST
            if not adrift and packet.begin - self.motion.t < _LONGEST_COAST + (packet.end - packet.begin):
                return guess
            self.is_lost = not self.could_rest
            self._is_resting, self._stirring_is_harmless = True, False
            self._stirring.clear()
        self.motion = Motion.begin(packet.t, self.motion.rotation, np.zeros(3), 1 / self._panorama.scale)
        return self.motion

    def _judged_fit(self, packet: Packet, guess: Motion, settings: Settings) -> Fit | None:
        """Align, and keep the result if the map stands out under the events, beyond chance and about as usual."""
        fit = self._aligner.fit(self._panorama.mapper.field, packet, guess, settings)
        contrast = fit.contrast / min(max(packet.signal / max(packet.size, 1), 0.2), 1)  # noise dilutes it
        quality = contrast / self._typical_contrast if self._fitted else 1.0
        if packet.signal < 3 * math.sqrt(packet.size):
            needed = _SIGNIFICANT_IN_NOISE
        else:
            in_stride = not self._unexplained and not self._is_resting and self._significance >= _SIGNIFICANT
            needed = _SIGNIFICANT_IN_STRIDE if in_stride else _SIGNIFICANT
        if fit.significance < needed or quality < (_LEAST_QUALITY_FROM_REST if self._is_resting else _LEAST_QUALITY):
            return None
        self._fitted += 1
        self._typical_contrast += (contrast - self._typical_contrast) / min(self._fitted, _TYPICAL_PACKETS)
        self.quality, self._significance = min(quality, 1.0), fit.significance
        return fit

    def _wakes(self, packet: Packet, fit: Fit) -> bool:
        """Over minutes of rest, noise does fit now and then. A weak fit needs a second one, of other events."""
        before, self._last_stir = self._last_stir, packet.end
        self._unexplained.clear()
        return fit.significance > _SIGNIFICANT_IN_NOISE or packet.begin - before < _SECOND_STIR

    def _hold(self, packet: Packet) -> Motion | None:
        """A resting camera keeps its pose, unless the events show edges on the move that the map does not know."""
        self._stirring.add(packet, _STIRRING_SPAN)
        self._stirring.drop_quiet()
        if drift := self._stirring.drift():
            self.is_lost = drift.travel > _MOVED * self._cell
            self._stirring_is_harmless = drift.travel < _UNMOVED * self._cell and drift.packet.size > _SURE_EVENTS
        elif self._stirring.is_incoherent:
            self._stirring_is_harmless = True
        return self.motion if self.could_rest else None


def _newest(packets: Sequence[Packet], events: int) -> Packet:
    """Merge the last two packets, and as many more as stay within `events`."""
    chosen: list[Packet] = []
    for packet in reversed(packets):
        events -= packet.size
        if events < 0 and len(chosen) > 1:
            break
        chosen.append(packet)
    return merged(chosen[::-1])
