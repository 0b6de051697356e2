"""Draws the maps from events whose poses are known."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..backend.depth import depth_grid
from ..mapping.panorama import Panorama
from ..mapping.parallax import DepthGrid, shift_of, warped
from ..numeric.compiled import Array
from ..numeric.geometry import turned
from ..packets.packetiser import Packetiser, cut
from ..sensing.camera import Optics
from ..sensing.packet import Packet
from ..sensing.timeline import Timeline
from ..settings import Settings
from ..smoothing.window import Window
from ..tuning import Tuning, tune

# A packet lasts this long and keeps this many events. Nothing is aligned, so more can be used than in tracking.
_DURATION_SECONDS = 0.003
_BUDGET = 8000
# Events between two poses that are further apart are not drawn.
_LONGEST_GAP_US = 30_000
# The velocity is taken over this many poses to each side.
_SMOOTHING = 3
# The events of a slower camera are mostly noise, and are not drawn.
_CRAWL_RAD_S = 0.02
# A view from this far off the centre has half its weight, since wrong depths blur it.
_NEAR_DEPTHS = 0.15


class Scenery(NamedTuple):
    window: Window
    world: Array
    """From the window's frame to the poses'."""
    movers: list[Array]


class Painter:
    def __init__(self, optics: Optics, settings: Settings, t: Array, rotations: Array, scenery: Scenery | None) -> None:
        """`t` is steady time."""
        self._optics = optics
        self._t = t
        self._rotations = rotations
        self._scenery = scenery
        self._tuning = tune(
            Tuning(), replace(settings, packet_events=0, packet_duration=_DURATION_SECONDS, event_budget=_BUDGET)
        )
        self._timeline = Timeline(optics.camera.width, optics.camera.height)
        self._packetiser = Packetiser.of(optics, self._timeline.queue, _BUDGET)
        self.panorama = Panorama(optics, settings)
        before, after = ((np.arange(len(t)) + step).clip(0, len(t) - 1) for step in (-_SMOOTHING, _SMOOTHING))
        turns = Rotation.from_matrix(rotations[before].transpose(0, 2, 1) @ rotations[after]).as_rotvec()
        self._rates = turns / np.maximum(t[after] - t[before], 1)[:, None] * 1e6
        self.centre = np.median(scenery.window.positions, axis=0) if scenery else None
        """The position from which the panorama is drawn, in the window's frame."""
        if scenery:
            window = scenery.window
            pivots = (window.keyframes["pivot"] - self.centre) @ scenery.world.T
            self._pivots = np.stack([np.interp(t, window.keyframes["t"], column) for column in pivots.T], 1)
        self._grid: tuple[int, DepthGrid] | None = None
        self._speed = 0.0

    def add(self, t: Array, x: Array, y: Array, p: Array) -> None:
        """Take the run's events again, in the same order."""
        timeline = self._timeline
        timeline.extend(t, x, y, p)
        while cut(self._packetiser, timeline.t, timeline.pixel, self._tuning, self._speed, False):
            packet = self._packetiser.packet()
            after = int(np.searchsorted(self._t, packet.t))
            if 0 < after < len(self._t) and self._t[after] - self._t[after - 1] < _LONGEST_GAP_US and packet.size:
                self._draw(packet, after - int(packet.t - self._t[after - 1] < self._t[after] - packet.t))

    def _draw(self, packet: Packet, nearest: int) -> None:
        rotation = self._rotations[nearest]
        rate = self._rates[nearest]
        events = packet.events
        weight = 1.0
        rotation = turned(rotation, rotation @ rate, float(packet.t - self._t[nearest]) * 1e-6)
        self._speed = math.hypot(*rate)
        if self._speed < _CRAWL_RAD_S or 4 * packet.signal < packet.size:
            return
        if self._scenery:
            offset = self._pivots[nearest] + rotation @ self._scenery.window.lever
            grid = self._grid_at(packet.t, self._scenery)
            shift = shift_of(rotation, offset, grid.mean_inverse_depth)
            rotation = turned(rotation, shift, 1.0)
            events = warped(events, rotation, offset, grid)
            # Scaling the events and the travel alike leaves the map's level as it is.
            weight = 1 / (1 + (math.hypot(*offset) * grid.mean_inverse_depth / _NEAR_DEPTHS) ** 4) + 0.01
        travel = self._speed * (packet.end - packet.begin) * 1e-6
        if self.panorama.add(events, packet.thinning * weight, rotation, rate, travel * weight):
            self.panorama.update()

    def _grid_at(self, t: int, scenery: Scenery) -> DepthGrid:
        window = scenery.window
        index = min(int(np.searchsorted(window.keyframes["t"], t)), len(window.keyframes) - 1)
        if not self._grid or self._grid[0] != index:
            rotation, position, _ = window.viewpoint(index)
            landmarks = window.landmarks.take(window.seen_in(index))
            grid = depth_grid(landmarks, rotation, position, window.inverse_depth, scenery.movers[index], self._optics)
            self._grid = index, grid
            grid.rotation = scenery.world @ rotation
        return self._grid[1]
