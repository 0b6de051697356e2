"""Begins a map, whether the camera is at rest or already turning fast."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ..geometry import turned
from ..mapping.panorama import Panorama
from ..mapping.places import place
from ..motion import Motion
from ..sensing.packet import Packet
from ..sensing.view import View
from ..settings import Settings
from .alignment import Aligner
from .backlog import Backlog
from .velocity import Drift

_ENOUGH_TRAVEL = 6.0  # texels, by which most pixels on an edge have fired
_LEAST_TRAVEL = 1.5  # texels, when no more events can be waited for
_LONGEST_WAIT = 1_000_000  # microseconds; over longer, the velocity is not steady
_LEAD_IN = 16  # quiet packets kept, since the first faint motion hides among them
_SEED = 0.25  # the share of the events that is mapped before any is tracked
_SIGNIFICANT = 3.0  # standard errors; a map this young gives little contrast


class Starter:
    """Waits for enough motion, then finds the poses of all packets so far and maps them."""

    def __init__(self, panorama: Panorama, views: Sequence[View]) -> None:
        self.panorama = panorama
        self._backlog = Backlog(views)
        self._lead_in: deque[Packet] = deque()

    @property
    def could_rest(self) -> bool:
        return not self._backlog.packets

    def add(self, packet: Packet, settings: Settings) -> list[Motion]:
        """Return the poses that are now known. The start is over once the panorama is not empty."""
        expired = self._backlog.add(packet, _LONGEST_WAIT)
        self._lead_in += expired + self._backlog.drop_quiet()
        drift = self._backlog.drift()
        if drift and drift.travel * self.panorama.scale >= (_LEAST_TRAVEL if expired else _ENOUGH_TRAVEL):
            return self._begin(drift, settings)
        return [self._at_rest(self._lead_in.popleft()) for _ in range(len(self._lead_in) - _LEAD_IN)]

    def finish(self, settings: Settings) -> list[Motion]:
        drift = self._backlog.drift(now=True)
        if drift and drift.travel * self.panorama.scale >= _LEAST_TRAVEL:
            return self._begin(drift, settings)
        packets = [*self._lead_in, *self._backlog.packets]
        self._lead_in.clear()
        self._backlog.clear()
        return [self._at_rest(packet) for packet in packets]

    def _at_rest(self, packet: Packet) -> Motion:
        return Motion.begin(packet.t, np.eye(3), np.zeros(3), 1 / self.panorama.scale)

    def _begin(self, drift: Drift, settings: Settings) -> list[Motion]:
        """Map the middle packets at a steady velocity, and track outwards from them in both directions."""
        packets, velocity = [*self._lead_in, *self._backlog.packets], drift.velocity
        weights = np.cumsum([max(packet.signal, 1) for packet in packets])
        first, last = np.searchsorted(weights, (weights[-1] * (0.5 - _SEED / 2), weights[-1] * (0.5 + _SEED / 2)))
        motions = []
        for packet in packets[first : last + 1]:
            rotation = turned(np.eye(3), velocity, (packet.t - drift.packet.t) * 1e-6)
            motions.append(Motion.begin(packet.t, rotation, velocity, 0.5 / self.panorama.scale))
        self._map(packets[first : last + 1], motions, settings)
        motions += self._track(packets[last + 1 :], motions[-1], settings)
        motions = self._track(packets[:first][::-1], motions[0], settings)[::-1] + motions
        # Only now is the first pose known, which defines the frame.
        frame = motions[0].predicted(packets[0].begin).rotation.T
        motions = [motion.seen_from(frame) for motion in motions]
        self.panorama.clear()
        self._map(packets[len(self._lead_in) :], motions[len(self._lead_in) :], settings)
        return [motions[0]._replace(t=packets[0].begin, rotation=np.eye(3)), *motions]

    def _track(self, packets: Sequence[Packet], motion: Motion, settings: Settings) -> list[Motion]:
        motions, aligner = [], Aligner(self.panorama.view_radius)
        for packet in packets:
            guess = motion.predicted(packet.t)
            fit = aligner.fit(self.panorama.mapper.field, packet, guess, settings)
            if fit.significance > _SIGNIFICANT:
                motion = guess.corrected(fit.step, fit.information, motion.t)
                self.panorama.add(fit.places, packet, motion, settings.map_memory)
            elif packet.signal < packet.size / 2:  # noise: the camera had not set off yet
                motion = Motion.begin(packet.t, motion.rotation, np.zeros(3), 1 / self.panorama.scale)
            else:
                motion = guess
            motions.append(motion)
        self.panorama.flush()
        return motions

    def _map(self, packets: Sequence[Packet], motions: Sequence[Motion], settings: Settings) -> None:
        for packet, motion in zip(packets, motions, strict=True):
            places = place(packet.events, motion.rotation, motion.velocity, self.panorama.width, True)
            self.panorama.add(places, packet, motion, settings.map_memory, wait=True)
        self.panorama.flush()
