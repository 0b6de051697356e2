"""Draws the maps from events whose poses are known."""

import math
from dataclasses import replace

import numpy as np

from ..compiled import Array
from ..geometry import turned
from ..landmarks.frames import frame_cell
from ..landmarks.scene import Placement
from ..mapping.panorama import Panorama
from ..mapping.parallax import PIVOT, VELOCITY, DepthGrid, warp
from ..mapping.places import place
from ..motion import Motion
from ..sensing.camera import Optics
from ..sensing.packet import Packet
from ..sensing.packetiser import Packetiser
from ..sensing.timeline import Timeline
from ..settings import Settings
from ..structure.depth import depth_grid
from ..structure.history import Past
from .adjustment import WholeScene
from .smoothing import Path
from .track import Track

_DURATION, _BUDGET = 0.003, 8000  # seconds and events of a packet; nothing is aligned, so more can be used
_LONGEST_GAP = 30_000  # microseconds between two poses, across which events are still drawn
_SMOOTHING = 3  # poses to each side, over which the velocity is taken
_CRAWL = 0.02  # rad/s; the events of a camera that is slower are mostly noise
_NEAR = 0.15  # depths from the centre, at which a view's weight is halved, since wrong depths blur it


class Painter:
    def __init__(
        self, optics: Optics, settings: Settings, track: Track, solved: tuple[WholeScene, list[Past], Path] | None
    ) -> None:
        self._optics, self._settings, self._solved = (
            optics,
            replace(settings, packet_events=0, packet_duration=_DURATION, event_budget=_BUDGET),
            solved,
        )
        self._timeline = Timeline(optics.camera.width, optics.camera.height)
        self._packetiser = Packetiser(optics, self._timeline)
        self.panorama = Panorama(optics, settings)
        self._t, self._rotations = track.t, track.rotations.as_matrix()
        before, after = (
            (np.arange(len(track.t)) + step).clip(0, len(track.t) - 1) for step in (-_SMOOTHING, _SMOOTHING)
        )
        turns = (track.rotations[after] * track.rotations[before].inv()).as_rotvec()
        self._velocities = turns / np.maximum(track.t[after] - track.t[before], 1)[:, None] * 1e6
        self._centre = np.median(solved[2].positions, axis=0) if solved else np.zeros(3)
        self._grid: tuple[int, DepthGrid] | None = None
        self._speed = 0.0

    def add(self, t: Array, x: Array, y: Array, p: Array) -> None:
        """Take the run's events again, in the same order."""
        self._timeline.extend(t, x, y, p)
        while packet := self._packetiser.cut(self._settings, self._speed, False, False):
            after = int(np.searchsorted(self._t, packet.t))
            if 0 < after < len(self._t) and self._t[after] - self._t[after - 1] < _LONGEST_GAP and packet.size:
                nearest = after - int(packet.t - self._t[after - 1] < self._t[after] - packet.t)
                velocity = self._velocities[nearest]
                rotation = turned(self._rotations[nearest], velocity, float(packet.t - self._t[nearest]) * 1e-6)
                self._draw(packet, Motion(packet.t, rotation, velocity, velocity, rotation, math.hypot(*velocity), 0.0))

    def _draw(self, packet: Packet, motion: Motion) -> None:
        seen = motion
        if self._solved:
            scene, _, path = self._solved
            k = min(max(int(np.searchsorted(path.t, packet.t)), 1), len(path.t) - 1)
            line = np.zeros((3, 3))
            line[PIVOT] = path.positions[k - 1] - self._centre
            line[VELOCITY] = (path.positions[k] - path.positions[k - 1]) / ((path.t[k] - path.t[k - 1]) * 1e-6)
            elapsed = float(min(max(packet.t, path.t[k - 1]), path.t[k]) - path.t[k - 1]) * 1e-6
            events, parallax, offset = warp(
                packet.events, motion.rotation, motion.velocity, 0.0, line, elapsed, *self._grid_of(k)
            )
            packet, seen = packet._replace(events=events), motion.with_parallax(*parallax)
            # Scaling the events and the travel alike leaves the map's level as it is.
            weight = 1 / (1 + (math.hypot(*offset) * scene.nearness / _NEAR) ** 4) + 0.01
            packet = packet._replace(thinning=packet.thinning * weight)
            self._speed, seen = seen.speed, seen._replace(speed=seen.speed * weight)
        else:
            self._speed = seen.speed
        if self._speed > _CRAWL and 4 * packet.signal > packet.size:
            places = place(packet.events, motion.rotation, motion.velocity, self.panorama.width, True)
            self.panorama.add(places, packet, seen, math.inf, wait=True)

    def _grid_of(self, k: int) -> DepthGrid:
        if not self._grid or self._grid[0] != k:
            assert self._solved
            scene, frames, path = self._solved
            pose, movers = Placement(path.rotations[k], path.positions[k]), frames[k].movers @ path.rotations[k].T
            ids = np.union1d(*(scene.find(frame)[0] for frame in frames[k - 1 : k + 1]))
            self._grid = k, depth_grid(scene, ids, pose, movers, self._optics.radius, frame_cell(self._optics))
        return self._grid[1]
