"""Follows the camera from packet to packet."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..compiled import Array
from ..mapping.panorama import Panorama
from ..motion import ANGLE, Motion, Turn
from ..sensing.packet import Packet, merged
from ..sensing.view import View
from ..settings import Settings
from .alignment import Aligner, Fit
from .judging import Judge
from .rest import Rest, may_have_stopped

_LONGEST_COAST = 50_000  # microseconds; a hand changes its speed unforeseeably within about this time
_WIDEST_COAST = 0.03  # radians of standard deviation, past which alignment may lock on to the wrong edge
_WIDEST_COAST_TEXELS = 6.0  # the same for coarse sensors, whose edges are that much wider
_PLENTY = 400  # clustered events, so many that their noise cannot explain a poor fit
_CLEARLY_BETTER = 1.3  # in contrast; more freedom always gains a little
_JOLT = 1.0  # rad/s by which the velocity may then have changed
_DISSENT_PACKETS = 6  # over which it is averaged, about ten milliseconds
_WIDEST_GYRO_COAST = 3.0  # texels of standard deviation; the gyro drifts less, and a wider search locks on wrongly
_RESTRAINT = 0.01  # seconds, a few packets, in which a velocity about a hidden axis decays
# Microseconds for which the velocity about a hidden axis is kept, and the share of a whole view's time that earns them.
_LONGEST_TRUST, _TRUST_PACE = 120_000, 0.05
_MOST_UNEXPLAINED = 30  # packets, which span the longest coast at the highest rate


class Follower:
    def __init__(self, panorama: Panorama, views: Sequence[View], motion: Motion) -> None:
        self.panorama, self._views = panorama, views
        self._aligner, self._judge = Aligner(panorama.view_radius), Judge()
        self._unexplained: deque[Packet] = deque(maxlen=_MOST_UNEXPLAINED)
        self._rest: Rest | None = None
        self.is_lost = False
        self.motion = self.image_motion = motion
        """The camera's rotation in the map, and what the image does, which includes translation."""
        self._turn: Turn | None = None
        self._coasts_since: int | None = None
        self.unexplained_edges = 0
        """Microseconds of edges that the map did not explain, since the gyro began to carry the pose alone."""
        self.may_map, self._trusted_for = True, 0.0
        self.dissent = 0.0
        """How much of the view has lately pulled against the rest, as under parallax or a moving object."""
        self.hidden_part: Array | None = None
        """Projects a camera-frame turn on the axis that the view tells next to nothing about."""

    @property
    def is_resting(self) -> bool:
        return self._rest is not None

    @property
    def quality(self) -> float:
        return self._judge.quality

    @property
    def could_rest(self) -> bool:
        """Whether silence from here on is explained by the camera stopping."""
        if self._rest:
            return self._rest.is_certain
        return may_have_stopped(self.image_motion, self._judge.significance, self.panorama.scale)

    def follow(self, packet: Packet, settings: Settings, turn: Turn | None = None) -> Motion | None:
        """Predict, align, judge, map. Returns the packet's pose, or None where it cannot be vouched for.

        With the gyro's `turn`, it coasts for as long as that comes.
        """
        guess = self._predict(packet, turn)
        if self.is_lost:
            return None
        guess, first = self._best_fit(packet, guess, settings)
        after_miss = bool(self._unexplained) or self._coasts_since is not None
        fit = first if self._judge.accepts(first, packet, bool(self._rest), after_miss) else None
        if fit is None and turn:
            self._coast(packet, guess)
            return None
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
        self._coasts_since, self.unexplained_edges = None, 0
        if self._rest and not self._rest.is_ended_by(packet, fit):
            return self._held_pose()
        self._rest = None
        self.dissent += (fit.dissent - self.dissent) / _DISSENT_PACKETS
        self.motion = guess.corrected(fit.step, fit.information, self.motion.t)
        gained = (packet.end - packet.begin) * (_TRUST_PACE if self.hidden_part is None else -1)
        self._trusted_for = min(max(self._trusted_for + gained, 0.0), _LONGEST_TRUST)
        if self.hidden_part is not None and not self._trusted_for and not turn:
            self.motion = _restrained(self.motion, self.hidden_part, (packet.end - packet.begin) * 1e-6)
        self.image_motion = self.motion if packet.parallax is None else self.motion.with_parallax(*packet.parallax)
        if self._judge.is_fit_to_map and self.may_map and not settings.freeze_map:
            self.panorama.add(fit.places, packet, self.image_motion, settings.map_memory)
        return self.motion

    def rebase(self, turn: Array, deviation: float) -> None:
        """Go on in a map, or under a warp, in which the same view has turned by this much, give or take."""
        covariance = self.motion.covariance.copy()
        covariance[ANGLE] += deviation**2 * np.eye(3)
        self.motion = self.motion.seen_from(turn)._replace(covariance=covariance)
        self._unexplained.clear()

    def _coast(self, packet: Packet, guess: Motion) -> None:
        widest = _WIDEST_GYRO_COAST / self.panorama.scale
        if guess.deviation > widest:
            guess = Motion.begin(guess.t, guess.rotation, guess.velocity, widest / 2)
        self.motion = self.image_motion = guess
        self._coasts_since = self._coasts_since or packet.t
        self.unexplained_edges += (packet.end - packet.begin) * (2 * packet.signal > max(packet.size, _PLENTY / 2))

    def _predict(self, packet: Packet, turn: Turn | None) -> Motion:
        """Coast over a short break. After a longer one the camera is either at rest or lost."""
        before, self._turn = self._turn, turn
        if turn:
            self._rest = None
            self._unexplained.clear()
            if before and before.run == turn.run and before.t == self.motion.t:
                return self.motion.steered(before, turn)
            if packet.t - self.motion.t > _LONGEST_COAST:  # it has rested since
                self.motion = self.motion._replace(t=packet.t, velocity=self.motion.rotation @ turn.rate)
            return self.motion.predicted(packet.t)
        if not self._rest:
            guess = self.motion.predicted(packet.t)
            adrift = self._unexplained and guess.deviation > max(
                _WIDEST_COAST, _WIDEST_COAST_TEXELS / self.panorama.scale
            )
            if not adrift and packet.begin - self.motion.t < _LONGEST_COAST + (packet.end - packet.begin):
                return guess
            self.is_lost = not self.could_rest
            self._rest = Rest(self._views)
        self.motion = Motion.begin(packet.t, self.motion.rotation, np.zeros(3), 1 / self.panorama.scale)
        self.image_motion = self.motion
        return self.motion

    def _accepted_fit(self, packet: Packet, guess: Motion, settings: Settings) -> Fit | None:
        fit = self._aligner.fit(self.panorama.mapper.field, packet, guess, settings)
        return fit if self._judge.accepts(fit, packet, bool(self._rest), bool(self._unexplained)) else None

    def _best_fit(self, packet: Packet, guess: Motion, settings: Settings) -> tuple[Motion, Fit]:
        """Where plenty of edges suddenly fit badly, as when a drone begins a flip, try a jolt too."""
        field = self.panorama.mapper.field
        fit = self._aligner.fit(field, packet, guess, settings)
        if (
            packet.signal < _PLENTY
            or self._rest
            or self._unexplained
            or self._coasts_since
            or not self._judge.is_poor(fit)
        ):
            return guess, fit
        agile = _loosened(guess, (packet.t - self.motion.t) * 1e-6)
        second = self._aligner.fit(field, packet, agile, settings)
        return (agile, second) if second.contrast > _CLEARLY_BETTER * fit.contrast else (guess, fit)

    def _held_pose(self) -> Motion | None:
        return self.motion if self._rest and self._rest.is_certain else None


def _loosened(guess: Motion, seconds: float) -> Motion:
    """As if the velocity had changed by a jolt so long ago."""
    added = np.multiply.outer([seconds**2, seconds, 1], _JOLT**2 * np.eye(3))
    return guess._replace(covariance=guess.covariance + added)


def _restrained(motion: Motion, hidden: Array, seconds: float) -> Motion:
    """Let the velocity about a hidden axis decay. Noise would otherwise drive it along the edge without limit."""
    damping = np.eye(3) - motion.rotation @ hidden @ motion.rotation.T * min(seconds / _RESTRAINT, 1.0)
    velocity = damping @ motion.velocity
    return motion._replace(velocity=velocity, acceleration=damping @ motion.acceleration, speed=math.hypot(*velocity))


def _newest(packets: Sequence[Packet], events: int) -> Packet:
    """Merge the last two packets, and as many more as stay within `events`."""
    chosen: list[Packet] = []
    for packet in reversed(packets):
        events -= packet.size
        if events < 0 and len(chosen) > 1:
            break
        chosen.append(packet)
    return merged(chosen[::-1])
