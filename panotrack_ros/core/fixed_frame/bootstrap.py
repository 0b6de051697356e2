"""Leads from packets that no map explains to a map: the first of a fixed frame, or a provisional one after a loss.

The pipeline gives it those packets. The starter finds their motion, and the keeper gets their poses.
"""

from dataclasses import replace

import numpy as np

from ..frontend.backlog import SLIGHT_TURN
from ..frontend.front_end import FrontEnd
from ..frontend.start import Starter, draw
from ..frontend.velocity import Motion
from ..mapping.panorama import Panorama
from ..packets.tiles import set_evidence
from ..seam import DrawnMap
from ..sensing.imu import ImuLog
from ..sensing.packet import Packet
from ..settings import Settings
from .keeper import FrameKeeper
from .rest_watch import RestWatch
from .witness import Mover, Witness

# After this long without a correction, foreign tiles may show the room again.
_TILE_MEMORY_US = 2_000_000


class Bootstrap:
    def __init__(self, front: FrontEnd, keeper: FrameKeeper, imu: ImuLog, settings: Settings) -> None:
        self._front = front
        self._keeper = keeper
        self._imu = imu
        self._rest_watch = RestWatch(front)
        self._witness = Witness()
        self._was_lost_moving = False
        self.clear(front.drawn_map, settings)

    @property
    def shows_no_motion(self) -> bool:
        """Whether all packets before the first map have been those of a camera at rest."""
        return self._keeper.first_rest.is_unbroken and not self.starter.backlog.packets

    def clear(self, drawn_map: DrawnMap, settings: Settings) -> None:
        """Forget all packets. The next are seen through this map's lens."""
        self.starter = Starter(drawn_map.optics, settings, drawn_map.panorama.scale)

    def has_set_off(self, packet: Packet) -> bool:
        """For a packet that did not fit while the camera was at rest in a map."""
        return self._rest_watch.has_set_off(packet, self.starter)

    def note_loss(self, is_refuted: bool) -> None:
        """The packets since the last good fit are the first of the next start, unless the track `is_refuted`."""
        state = self._front.state
        self._was_lost_moving = not (is_refuted or state.progress.is_resting)
        if is_refuted:
            self.starter.forget()
        elif not state.progress.is_resting:  # at rest, the starter has them already
            self.starter.forget()
            for packet in state.trail.packets_after(state.progress.measured_at):
                self.starter.add(packet)

    def add(self, packet: Packet, is_first_map: bool) -> Motion | None:
        """Returns the packets' motion, once it is enough for a map, and is the camera's."""
        front = self._front
        tiles = front.state.packetiser.tiles
        if tiles.has_foreign and packet.t > self._keeper.corrected_at + _TILE_MEMORY_US:
            set_evidence(tiles, np.zeros_like(tiles.evidence))
        motion = self.starter.add(packet)
        if is_first_map or not self._was_lost_moving:  # or a sparse view would keep a turning camera lost
            motion = self._if_own(motion)
        quiet = self.starter.take_quiet()
        if is_first_map:
            self.pose_quiet(quiet)
            self.pose_quiet(self.starter.overdue(), SLIGHT_TURN)
        return motion

    def finish(self) -> Motion | None:
        """At the end of a recording, a start makes do with less motion."""
        return self._if_own(self.starter.finish())

    def _if_own(self, motion: Motion | None) -> Motion | None:
        mover = motion and self._witness.mover_of(motion, self._imu.rows, self._front.clock)
        if mover is Mover.OBJECT:
            self.starter.pass_over()
        elif mover is Mover.UNKNOWN:
            self.starter.forget()
            self._keeper.first_rest.interrupt()
        return motion if mover is Mover.CAMERA else None

    def pose_quiet(self, packets: list[Packet], seen_turn: float | None = None) -> None:
        """Before the first map, packets without motion get the first orientation. Edges may bound their turn."""
        keeper = self._keeper
        if self.starter.warning:
            keeper.first_rest.interrupt()
            return
        for packet in packets:
            placed, is_new_frame = keeper.first_rest.add(packet, self._imu.rows, self._front.clock, seen_turn)
            if is_new_frame:
                keeper.begin_frame(packet.t)
            if placed:
                keeper.add(self._front.poses_of([placed]))

    def begin(self, motion: Motion, known: DrawnMap, settings: Settings, is_first_map: bool) -> DrawnMap | None:
        """Draw the packets, and let the front end go on from them. A first map is drawn into the empty `known` one."""
        front = self._front
        keeper = self._keeper
        start = self.starter.place(motion)
        if not start:
            keeper.first_rest.interrupt()
            return None
        if is_first_map:
            placed = keeper.first_rest.felt_part(start.placed, self._imu.rows, front.clock)
            gap_covariance = np.zeros((3, 3))
            panorama = known.panorama
            keeper.begin_probation(start, front.state.packetiser.screen.slow_pulse_share)
        else:
            placed, gap_covariance = front.join(start.placed)
            panorama = Panorama(known.optics, replace(settings, upsampling=1), width=known.panorama.width)
        last = placed[-1]
        drawn_map = DrawnMap(draw(panorama, placed), known.optics, last.packet.t, last.packet.t, last.rotation)
        keeper.add(front.begin(placed, drawn_map, gap_covariance))
        keeper.corrected_at = drawn_map.drawn_at
        return drawn_map
