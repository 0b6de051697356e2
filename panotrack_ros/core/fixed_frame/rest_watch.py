"""Decides whether edges before a resting camera are flicker, or show that it has set off.

The bootstrap gives it the packets that the step could not fit while the camera was at rest.
"""

from ..frontend.front_end import FrontEnd
from ..frontend.start import Starter
from ..frontend.step import NEVER
from ..sensing.packet import Packet

# A resting camera is lost once unexplained edges have moved this far.
_MOVED_TEXELS = 2.0


class RestWatch:
    def __init__(self, front: FrontEnd) -> None:
        self._front = front
        self._watched_at = NEVER

    def has_set_off(self, packet: Packet, starter: Starter) -> bool:
        """The starter keeps the packets, so that they can begin the next map."""
        progress = self._front.state.progress
        output = self._front.state.output
        if progress.fitted_at > self._watched_at:
            starter.forget()
        self._watched_at = packet.t
        starter.add(packet)
        starter.take_quiet()
        if starter.edges_stand_still or starter.travel:
            progress.edges_stand_still = starter.edges_stand_still
        if starter.travel * self._front.drawn_map.panorama.scale > _MOVED_TEXELS:
            output.unexplained_variance = 1.0
            return True
        if not starter.backlog.packets or progress.edges_stand_still:
            output.unexplained_variance = 0.0
        return False
