"""The algorithm: events become packets, and each packet goes to the stage that the state calls for."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, log
from .compiled import Array
from .geometry import pose_numbers
from .mapping.panorama import Panorama
from .mapping.picture import render
from .mapping.saved_map import from_arrays, to_arrays
from .motion import Motion
from .pose import Pose
from .sensing.camera import Camera, Optics
from .sensing.packet import RAY, Packet
from .sensing.packetiser import Packetiser
from .sensing.timeline import Timeline, as_pixels, plain
from .sensing.view import pyramid
from .settings import Settings
from .tracking.follower import Follower
from .tracking.relocalisation import Searcher
from .tracking.start import Starter

State = Literal["initialising", "tracking", "lost"]

_WORST_DEVIATION = 0.017  # radians; a pose that may be a degree off is not given out
_SLICE = 1 << 17  # events queued at a time, which bounds memory whatever the caller passes


class Pipeline:
    """What the node and the command line drive. `Tracker` shows users the part of it that is released."""

    def __init__(
        self, camera: Camera, settings: Settings | None = None, saved_map: Mapping[str, Array] | None = None
    ) -> None:
        self.settings = settings or Settings()
        """May be replaced between calls by settings that differ in those declared live."""
        self.optics = Optics(camera)
        self._timeline = Timeline(camera.width, camera.height)
        self._packetiser = Packetiser(self.optics, self._timeline)
        maps = None if saved_map is None else from_arrays({name: np.array(array) for name, array in saved_map.items()})
        self.panorama = Panorama(self.optics, self.settings, maps)
        if self.panorama.is_empty and self.settings.freeze_map:
            raise InputError("freeze_map needs a saved map that is not empty; give one, or leave freeze_map off")
        self._views = pyramid(self.optics, self.panorama.scale)
        self._stage: Starter | Follower | Searcher = Starter(self.panorama, self._views)
        if not self.panorama.is_empty:
            self._stage = Searcher(self.panorama, self._views, np.eye(3))
        self._latest: Packet | None = None
        self._rotation = np.eye(3)
        self._last_time = -1
        self._counts = {"events": 0, "events_used": 0, "times_lost": 0, "restarts": 0}

    @property
    def state(self) -> State:
        if isinstance(self._stage, Starter):
            return "initialising"
        return "tracking" if isinstance(self._stage, Follower) else "lost"

    def process(self, t: ArrayLike, x: ArrayLike, y: ArrayLike) -> list[Pose]:
        """Take events, with `t` in whole microseconds, and return the poses that they complete."""
        t, x, y = np.asarray(t), np.asarray(x), np.asarray(y)
        if t.ndim != 1 or not t.shape == x.shape == y.shape:
            raise InputError("t, x and y must be one-dimensional arrays of one length")
        if t.size and t.dtype.kind not in "iu":
            raise InputError("t must be whole microseconds; from seconds, use np.rint(t * 1e6).astype(np.int64)")
        self._counts["events"] += len(t)
        poses = []
        for start in range(0, len(t), _SLICE):
            part = slice(start, start + _SLICE)
            self._timeline.extend(plain(t[part], np.int64), as_pixels(x[part]), as_pixels(y[part]))
            poses += self._drain(final=False)
        return poses

    def finish(self) -> list[Pose]:
        """Use the events that are still waiting for more, at the end of a recording."""
        self._timeline.close()
        poses = self._drain(final=True)
        if isinstance(starter := self._stage, Starter):
            poses += self._poses(self._begun(starter.finish(self.settings)))
        self.panorama.flush()
        return poses

    def picture(self) -> Array:
        """The whole sphere as an equirectangular uint8 image."""
        return render(self.panorama.mapper.maps())

    def saved_map(self) -> dict[str, Array]:
        """A copy of the map, as the arrays of map.npz."""
        return to_arrays(self.panorama.snapshot())

    @property
    def quality(self) -> float:
        """From 0 to 1: how well the last packet fitted."""
        stage = self._stage
        return stage.quality if isinstance(stage, Follower) else float(isinstance(stage, Starter))

    @property
    def could_rest(self) -> bool:
        """Whether a still camera would explain it if no more events came."""
        return not isinstance(self._stage, Searcher) and self._stage.could_rest

    @property
    def newest_time(self) -> int | None:
        return self._timeline.newest

    def view(self) -> tuple[Array, Array]:
        """The last pose's rotation in the map, and the rays of the last packet."""
        return self._rotation, self._latest.events[RAY] if self._latest else self.optics.outline[:, :0]

    def shed_load(self, overload: int, stride: int) -> None:
        """Cut the work by about `overload`, and note that only every `stride`-th event is passed on from here."""
        self._packetiser.stride = stride
        self._packetiser.overload = self.panorama.overload = overload

    def setup(self) -> dict[str, Any]:
        return {"camera": asdict(self.optics.camera), "settings": asdict(self.settings)}

    def summary(self) -> dict[str, Any]:
        return {
            "state": self.state,
            "backend": self.panorama.mapper.name,
            **self._counts,
            "events_outside_sensor": self._timeline.outside,
            "events_out_of_order": self._timeline.disordered,
            "clock_jumps": self._timeline.clock_jumps,
        }

    def _drain(self, final: bool) -> list[Pose]:
        poses = []
        while packet := self._packetiser.cut(self.settings, self._speed(), isinstance(self._stage, Starter), final):
            self._latest = packet
            self._counts["events_used"] += packet.size
            poses += self._poses(self._step(packet))
        return poses

    def _step(self, packet: Packet) -> list[Motion]:
        """One packet through the three states."""
        stage, settings = self._stage, self.settings
        if isinstance(stage, Starter):
            return self._begun(stage.add(packet, settings))
        if isinstance(stage, Follower):
            motion = stage.follow(packet, settings)
            if stage.is_lost:
                self._counts["times_lost"] += 1
                self.panorama.discard()  # the last packets before a loss are the least trustworthy
                self._stage = Searcher(self.panorama, self._views, stage.motion.rotation)
            return [motion] if motion and motion.deviation < _WORST_DEVIATION else []
        if motion := stage.add(packet):
            self._stage = Follower(self.panorama, self._views, motion)
        elif 0 < settings.restart_after < stage.seconds and not settings.freeze_map:
            log.warning("lost for %.1f s: beginning a new map, in a new frame", stage.seconds)
            self._counts["restarts"] += 1
            self.panorama.clear()
            self._stage = Starter(self.panorama, self._views)
        return []

    def _begun(self, motions: list[Motion]) -> list[Motion]:
        if not self.panorama.is_empty:
            self._stage = Follower(self.panorama, self._views, motions[-1])
        return motions

    def _speed(self) -> float | None:
        return self._stage.motion.speed if isinstance(self._stage, Follower) else None

    def _poses(self, motions: list[Motion]) -> list[Pose]:
        poses = []
        for motion in motions:
            if motion.t > self._last_time:
                self._last_time, self._rotation = motion.t, motion.rotation
                t = self._timeline.source_time(motion.t)
                poses.append(Pose(t, *pose_numbers(motion.rotation, motion.velocity), motion.deviation))
        return poses
