"""Begins a map, whether the camera is at rest or already turning fast."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algebra import as_matrix
from ..compiled import Array
from ..geometry import turned
from ..mapping.panorama import Panorama
from ..mapping.places import place
from ..sensing.camera import Optics
from ..sensing.packet import DELAY, Packet
from ..sensing.view import pyramid
from ..settings import Settings
from ..tuning import Tuning, tune
from .alignment import Aligner, align
from .attitude import Attitude, advance, apparent_covariance, begin, diffuse, measure_fit
from .backlog import Backlog
from .velocity import Drift

_ENOUGH_TRAVEL = 6.0  # texels, by which most pixels on an edge have fired
_LEAST_TRAVEL = 1.5  # texels, when no more events can be waited for
_LONGEST_WAIT = 1_000_000  # microseconds; over longer, the velocity is not steady
_CROWD, _COARSEST_STEP = 100, 2_500  # events, and microseconds between two such bursts
_LEAD_IN = 16  # quiet packets kept, since the first faint motion hides among them
_SEED = 0.25  # the share of the events that is mapped before any is tracked
_SIGNIFICANT = 3.0  # standard errors; a map this young gives little contrast


class Placed(NamedTuple):
    packet: Packet
    rotation: Array
    rate: Array


class Starter:
    """Waits for enough motion, and then finds the rotations of all packets so far."""

    def __init__(self, optics: Optics, settings: Settings, scale: float) -> None:
        """`scale` is the map's, in texels a radian."""
        self._optics, self._settings, self._scale = optics, settings, scale
        self.backlog = Backlog(pyramid(optics, scale))
        self._lead_in: deque[Packet] = deque()
        self.travel = 0.0
        """Radians that the events have shown, by the last estimate."""
        self._edges_at = self._instants = 0
        self.warning = ""
        self.edges_stand_still = False
        """Whether plenty of them have just shown no motion."""

    def use(self, optics: Optics) -> None:
        self._optics, self.backlog.views = optics, pyramid(optics, self._scale)

    def add(self, packet: Packet) -> Drift | None:
        """Returns the motion, once it is enough to `place` the packets."""
        self._note_step(packet)
        expired = self.backlog.add(packet, _LONGEST_WAIT)
        self._lead_in += expired + self.backlog.drop_quiet()
        drift = self.backlog.drift()
        self.travel = drift.travel if drift else 0.0
        self.edges_stand_still = self.backlog.is_still or self.backlog.is_incoherent
        return drift if drift and drift.travel * self._scale >= (_LEAST_TRAVEL if expired else _ENOUGH_TRAVEL) else None

    def _note_step(self, packet: Packet) -> None:
        """Events that all bear one time cannot show motion, so they are no evidence of rest either."""
        if packet.size < _CROWD or packet.signal < packet.size / 4:
            return
        is_instant, step, self._edges_at = not packet.events[DELAY].any(), packet.t - self._edges_at, packet.t
        self._instants = self._instants + 1 if is_instant else 0
        if not is_instant:
            self.warning = ""
        elif self._instants > 1 and step > _COARSEST_STEP:
            self.warning = (
                f"the events' times are too coarse, in steps of {step / 1000:.0f} ms; "
                "record or simulate them with steps of a millisecond or less"
            )

    def finish(self) -> Drift | None:
        drift = self.backlog.drift(now=True)
        return drift if drift and drift.travel * self._scale >= _LEAST_TRAVEL else None

    def resting(self, final: bool = False) -> list[Placed]:
        """Remove the packets that showed no motion, and are too old to hide its beginning."""
        packets = [self._lead_in.popleft() for _ in range(len(self._lead_in) - (0 if final else _LEAD_IN))]
        if final:
            packets += self.backlog.packets
            self.backlog.clear()
        return [Placed(packet, np.eye(3), np.zeros(3)) for packet in packets if not self.warning]

    def place(self, drift: Drift) -> list[Placed]:
        """Map the middle packets at a steady velocity, and track outwards from them. The first is not turned."""
        packets, rate = [*self._lead_in, *self.backlog.packets], drift.velocity
        weights = np.cumsum([max(packet.signal, 1) for packet in packets])
        first, last = np.searchsorted(weights, (weights[-1] * (0.5 - _SEED / 2), weights[-1] * (0.5 + _SEED / 2)))
        placed = [
            Placed(packet, turned(np.eye(3), rate, (packet.t - drift.packet.t) * 1e-6), rate)
            for packet in packets[first : last + 1]
        ]
        panorama = draw(Panorama(self._optics, replace(self._settings, upsampling=1, backend="cpu")), placed)
        placed += self._track(panorama, packets[last + 1 :], placed[-1])
        placed = self._track(panorama, packets[:first][::-1], placed[0])[::-1] + placed
        packet, rotation, rate = placed[0]
        origin = turned(rotation, rotation @ rate, (packet.begin - packet.t) * 1e-6)
        nothing = packet._replace(t=packet.begin, end=packet.begin, events=packet.events[:, :0].copy())
        return in_frame([Placed(nothing, origin, rate), *placed], origin.T)

    def _track(self, panorama: Panorama, packets: Sequence[Packet], known: Placed) -> list[Placed]:
        placed, tuning = [], tune(Tuning(), self._settings)
        aligner = Aligner.of(panorama.view_radius, max((packet.size for packet in packets), default=0))
        attitude = begin(Attitude(), known.packet.t, known.rotation, known.rate, 0.5 / self._scale)
        for packet in packets:
            diffuse(attitude, packet.t, 0.0)
            advance(attitude, packet.t)
            guess, velocity = as_matrix(attitude.rotation), tuple((attitude.rotation @ attitude.rate).tolist())
            place(packet.events, packet.size, guess, velocity, panorama.width, aligner.places)
            align(aligner, panorama.mapper.field, packet.size, apparent_covariance(attitude), tuning)
            if is_fitted := aligner.fit.significance > _SIGNIFICANT:
                measure_fit(attitude, guess, as_matrix(aligner.fit.information), tuple(aligner.fit.pull.tolist()), True)
            elif packet.signal < packet.size / 2:  # noise: the camera had not set off yet
                begin(attitude, packet.t, attitude.rotation.copy(), np.zeros(3), 1 / self._scale)
            placed.append(Placed(packet, attitude.rotation.copy(), attitude.rate.copy()))
            if is_fitted and _add(panorama, placed[-1]):
                panorama.flush()
        return placed


def in_frame(placed: Sequence[Placed], frame: Array) -> list[Placed]:
    return [each._replace(rotation=frame @ each.rotation) for each in placed]


def draw(panorama: Panorama, placed: Sequence[Placed]) -> Panorama:
    for each in placed:
        if each.rate.any() and _add(panorama, each):
            panorama.update()
    panorama.flush()
    return panorama


def _add(panorama: Panorama, placed: Placed) -> bool:
    packet, rotation, rate = placed
    travel = math.hypot(*rate) * (packet.end - packet.begin) * 1e-6
    return panorama.add(packet.events, packet.thinning, rotation, rate, travel)
