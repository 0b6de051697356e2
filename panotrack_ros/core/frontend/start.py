"""Finds the motion in packets that no map explains, whether the camera sets off from rest or is already turning fast.

The pipeline draws the result as the first map of a frame, or as a provisional map after a loss.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, takewhile
from typing import NamedTuple

import numpy as np

from ..mapping.panorama import Panorama
from ..mapping.projection import project_events
from ..numeric.algebra import as_matrix
from ..numeric.compiled import Array
from ..numeric.geometry import turned
from ..sensing.camera import Optics
from ..sensing.packet import DELAY, Packet
from ..sensing.view import pyramid
from ..settings import Settings
from ..tuning import Tuning, tune
from .alignment import Aligner, align
from .aperture import discount_noise
from .attitude import Attitude, advance, apparent_covariance, begin, diffuse, image_variance, measure_fit
from .backlog import Backlog
from .rest import CRAWL_TEXELS_PER_S
from .velocity import Motion

LONGEST_HOLD_US = 250_000
"""For which a start keeps a pose back, while it waits for more motion or for its map to be borne out."""

# By this much motion, most pixels on an edge have fired.
_ENOUGH_TRAVEL_TEXELS = 6.0
# This much serves when no more events can be waited for.
_LEAST_TRAVEL_TEXELS = 1.5
# Over a longer time, or across a longer gap in the stream, the velocity is not steady.
_LONGEST_WAIT_US = 1_000_000
_LONGEST_GAP_US = 70_000
# Bursts of this many events that all bear one time cannot show motion if they are further apart.
_CROWD = 100
_COARSEST_STEP_US = 2_500
# The first faint motion hides among quiet packets, so this many are kept.
_LEAD_IN = 16
# This share of the events is mapped before any is tracked.
_SEED = 0.25
# A map this young gives little contrast, so a fit needs only this many standard errors.
_SIGNIFICANT = 3.0
# With a wider prediction, a fit may be on the wrong edges.
_WIDEST_GUESS_TEXELS = 6.0
# Edges can vanish in the noise below a crawl, or below this share of the start's. At a higher one, the view went
# blank.
_BRAKED = 0.7
# Edges show within a texel of setting off, and no hand or motor is faster than this by then.
_FASTEST_ONSET_TEXELS_PER_S = 130.0


class Placed(NamedTuple):
    packet: Packet
    rotation: Array
    rate: Array
    variance: float = 0.0
    """Of the rotation about each axis, beyond that of a fit."""


class Start(NamedTuple):
    placed: list[Placed]
    """In the order of time. The first is not turned."""
    is_from_rest: bool
    """Whether the camera was seen to set off, so that the quiet before was rest and no blank view."""


class Starter:
    """Waits for enough motion, and then finds the rotations of all packets so far."""

    def __init__(self, optics: Optics, settings: Settings, scale: float) -> None:
        """`scale` is the map's, in texels a radian."""
        self._optics = optics
        self._settings = settings
        self._scale = scale
        self.backlog = Backlog(pyramid(optics, scale))
        self._lead_in: deque[Packet] = deque()
        self._passed: list[Packet] = []
        self._edges_at = 0
        self._instants = 0
        self.warning = ""
        self.travel = 0.0
        """Radians that the events have shown, by the last estimate."""
        self.edges_stand_still = False
        """Whether plenty of them have just shown no motion."""

    def use(self, optics: Optics) -> None:
        self._optics = optics
        self.backlog.views = pyramid(optics, self._scale)

    def add(self, packet: Packet) -> Motion | None:
        """Returns the motion, once it is enough to `place` the packets."""
        self._note_step(packet)
        if packet.gap_us > _LONGEST_GAP_US:
            self.forget()
        expired = self.backlog.add(packet, _LONGEST_WAIT_US)
        self._lead_in += expired + self.backlog.drop_quiet()
        while len(self._lead_in) > _LEAD_IN:
            self._passed.append(self._lead_in.popleft())
        motion = self.backlog.motion()
        self.travel = motion.travel if motion else 0.0
        self.edges_stand_still = self.backlog.is_still or self.backlog.is_incoherent
        needed = _LEAST_TRAVEL_TEXELS if expired else _ENOUGH_TRAVEL_TEXELS
        return motion if self.travel * self._scale >= needed else None

    def forget(self) -> None:
        """Give up the packets that might have shown motion."""
        self._passed += self._lead_in
        self._lead_in.clear()
        self.backlog.clear()

    def pass_over(self) -> None:
        """Count the packets so far as quiet, since their motion is not the camera's."""
        self._lead_in += self.backlog.packets
        self.forget()

    def finish(self) -> Motion | None:
        motion = self.backlog.motion(now=True)
        return motion if motion and motion.travel * self._scale >= _LEAST_TRAVEL_TEXELS else None

    def take_quiet(self, final: bool = False) -> list[Packet]:
        """Remove the packets that showed no motion, and are too old to hide its beginning."""
        if final:
            self.pass_over()
        quiet = self._passed
        self._passed = []
        return quiet

    def overdue(self) -> list[Packet]:
        """The old packets that are kept for a start, as far as their edges were seen to stay in place."""
        if self.backlog.unturned_until is None:
            return []
        due = min(self.backlog.packets[-1].t - LONGEST_HOLD_US, self.backlog.unturned_until)
        return list(takewhile(lambda packet: packet.t < due, chain(self._lead_in, self.backlog.packets)))

    def place(self, motion: Motion) -> Start | None:
        """Map the middle packets at a steady velocity, and track outwards from them.

        Returns None if the newest packets do not follow on from that map.
        """
        packets = [*self._lead_in, *self.backlog.packets]
        weights = np.cumsum([max(packet.signal, 1) for packet in packets])
        first, last = np.searchsorted(weights, (weights[-1] * (0.5 - _SEED / 2), weights[-1] * (0.5 + _SEED / 2)))
        seed = [
            Placed(packet, turned(np.eye(3), motion.velocity, (packet.t - motion.packet.t) * 1e-6), motion.velocity)
            for packet in packets[first : last + 1]
        ]
        panorama = draw(Panorama(self._optics, replace(self._settings, upsampling=1)), seed)
        later, _ = self._track(panorama, packets[last + 1 :], seed[-1])
        if len(later) < len(packets[last + 1 :]):
            self.forget()
            for packet in packets[last + 1 + len(later) :]:
                self.backlog.add(packet, _LONGEST_WAIT_US)
            return None
        earlier, is_from_rest = self._track(panorama, packets[:first][::-1], seed[0])
        placed = earlier[::-1] + seed + later
        packet, rotation, rate, variance = placed[0]
        origin = turned(rotation, rotation @ rate, (packet.begin - packet.t) * 1e-6)
        nothing = packet._replace(t=packet.begin, end=packet.begin, events=packet.events[:, :0].copy())
        return Start(in_frame([Placed(nothing, origin, rate, variance), *placed], origin.T), is_from_rest)

    def _track(self, panorama: Panorama, packets: Sequence[Packet], known: Placed) -> tuple[list[Placed], bool]:
        """Follow packets away from a `known` one, as far as that is sure. Also returns whether that ends at rest."""
        tuning = tune(Tuning(), self._settings)
        aligner = Aligner.of(panorama.view_radius, max((packet.size for packet in packets), default=0))
        attitude = begin(Attitude(), known.packet.t, known.rotation, known.rate, 0.5 / self._scale)
        braked = _BRAKED * math.hypot(*known.rate) * self._scale
        slow = min(max(braked, CRAWL_TEXELS_PER_S), _FASTEST_ONSET_TEXELS_PER_S) / self._scale
        placed: list[Placed] = []
        measured = 0
        is_resting = False
        for packet in packets:
            diffuse(attitude, packet.t, 0.0)
            advance(attitude, packet.t)
            if image_variance(attitude, self._optics.roll_lever) > (_WIDEST_GUESS_TEXELS / self._scale) ** 2:
                return placed[:measured], False
            is_fitted = self._fit(aligner, panorama, attitude, packet, tuning)
            is_resting = not is_fitted and packet.signal < packet.size / 2 and math.hypot(*attitude.rate) < slow
            if is_resting:
                begin(attitude, packet.t, attitude.rotation.copy(), np.zeros(3), 1 / self._scale)
            variance = np.trace(apparent_covariance(attitude)) / 3
            placed.append(Placed(packet, attitude.rotation.copy(), attitude.rate.copy(), variance))
            if is_fitted or is_resting:
                measured = len(placed)
            if is_fitted and panorama.add(packet, placed[-1].rotation, placed[-1].rate):
                panorama.update()
        return placed, is_resting or math.hypot(*attitude.rate) * self._scale < CRAWL_TEXELS_PER_S

    def _fit(self, aligner: Aligner, panorama: Panorama, attitude: Attitude, packet: Packet, tuning: Tuning) -> bool:
        guess = as_matrix(attitude.rotation)
        velocity = tuple((attitude.rotation @ attitude.rate).tolist())
        project_events(packet.events, packet.size, guess, velocity, panorama.width, aligner.projections)
        align(aligner, panorama.mapper.field, packet.size, apparent_covariance(attitude), tuning)
        if aligner.fit.significance <= _SIGNIFICANT:
            return False
        discount_noise(aligner, panorama.mapper.field, packet.size, guess, self._optics.roll_lever)
        measure_fit(attitude, guess, as_matrix(aligner.fit.information), tuple(aligner.fit.pull.tolist()), True)
        return True

    def _note_step(self, packet: Packet) -> None:
        """Events that all bear one time cannot show motion, so they are no evidence of rest either."""
        if packet.size < _CROWD or packet.signal < packet.size / 4:
            return
        step = packet.t - self._edges_at
        self._edges_at = packet.t
        if packet.events[DELAY].any():
            self._instants = 0
            self.warning = ""
            return
        self._instants += 1
        if self._instants > 1 and step > _COARSEST_STEP_US:
            self.warning = (
                f"the events' times are too coarse, in steps of {step / 1000:.0f} ms; "
                "record or simulate them with steps of a millisecond or less"
            )


def in_frame(placed: Sequence[Placed], frame: Array) -> list[Placed]:
    return [each._replace(rotation=frame @ each.rotation) for each in placed]


def draw(panorama: Panorama, placed: Sequence[Placed]) -> Panorama:
    for each in placed:
        if each.rate.any() and panorama.add(each.packet, each.rotation, each.rate):
            panorama.update()
    panorama.update()
    return panorama
