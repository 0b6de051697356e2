"""The algorithm's outer loop, between a `Run` and the two ends.

`Pipeline.run` calls the compiled step until it halts, and handles each halt: it updates the map, sends a clip to the
back end, or a packet to the bootstrap. Corrections come back through `_apply`. `modes.py` has the states.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future

import numpy as np

from ..errors import InputError
from .backend.back_end import BackEnd
from .backend.exchange import Exchange
from .backend.history import History
from .fixed_frame.bootstrap import Bootstrap
from .fixed_frame.keeper import FrameKeeper
from .frontend.front_end import FrontEnd
from .frontend.step import NEVER, Halt, step
from .frontend.velocity import Motion
from .limits import MAX_TIME
from .mapping.panorama import Panorama
from .modes import TRANSITIONS, Mode, Trigger
from .numeric.compiled import Array
from .numeric.records import copied
from .packets.ignored import IgnoredLog
from .packets.lattice import Lattice
from .packets.silent_columns import SilentColumns
from .photometry.choice import choose_processor
from .photometry.grey_map import GreyMap
from .photometry.painter import Painter
from .places.saved_map import SavedMap
from .pose import Estimate
from .rig import Rig
from .seam import Correction, DrawnMap, Verdict
from .sensing.camera import Optics
from .sensing.imu import TIME, ImuLog
from .sensing.timeline import Timeline
from .settings import Settings
from .smoothing.smoother import Smoother

NO_ESTIMATES = Estimate.table(0)
# An IMU that is not on the camera must not keep it from starting, so a gyro may refute only this many first maps.
_MOST_GYRO_VETOES = 20
# A hand that holds a camera still turns it more slowly than this.
_STILL_HAND_RAD_S = 0.1
# No working sensor stays without any event for this long, so the gyro carries the pose no further.
_LONGEST_SILENCE_US = 10_000_000


class Pipeline:
    """Events and IMU samples in, estimates on steady time out."""

    def __init__(
        self,
        optics: Optics,
        settings: Settings,
        saved: SavedMap | None,
        rig: Rig,
        history: History | None,
    ) -> None:
        panorama = Panorama(optics, settings, saved.layers.copy() if saved else None)
        if panorama.is_empty and settings.freeze_map:
            raise InputError("freeze_map needs a saved map that is not empty; give one, or leave freeze_map off")
        self.settings = settings
        self.rig = rig
        """As the last correction has it."""
        self._given_lever = rig.lever
        self.given = optics
        self.timeline = Timeline(optics.camera.width, optics.camera.height)
        self.imu = ImuLog()
        self.lattice = Lattice(optics.camera)
        self.ignored = IgnoredLog(optics)
        self.saved = None if panorama.is_empty else saved
        """The map that the present frame continues."""
        self.drawn_map = self.loaded_map = _first_map(panorama, optics, self.saved)
        grey = self.saved.grey.at_height(len(panorama.maps.finest)) if self.saved else GreyMap.empty(panorama.maps)
        self.painter = Painter(grey, optics, panorama, choose_processor(settings.backend))
        self.loaded_grey: Future[GreyMap] | None = None
        """The loaded map's grey levels, once a redrawn map has taken its place."""
        self.mode = Mode.LOST if self.drawn_map.is_saved else Mode.STARTING
        self.front = FrontEnd(self.timeline, self.drawn_map, settings)
        self.front.calibrate(rig.gyro)
        self.front.state.progress.wants_clip = True
        self.keeper = FrameKeeper(self.front.state.output)
        self.exchange = Exchange(BackEnd(optics, settings, rig, history, saved=self.saved))
        self.bootstrap = Bootstrap(self.front, self.keeper, self.imu, settings)
        self.correction: Correction | None = None
        """The last that was applied."""
        self.corrections = 0
        self.on_giving_up: Callable[[], None] = lambda: None
        """Called while a map that is about to be given up is still whole."""
        self._columns = SilentColumns(optics.camera)
        self._clock_jumps = 0

    @property
    def has_saved_landmarks(self) -> bool:
        return bool(self.saved and self.saved.landmarks)

    @property
    def smoother(self) -> Smoother:
        """It may be read only while no worker runs the back end."""
        return self.exchange.back_end.smoother

    @property
    def loops_closed(self) -> int:
        return self.correction.loops_closed if self.correction else 0

    @property
    def could_rest(self) -> bool:
        """Whether a still camera would explain it if no more events came."""
        if self.front.has_broken_off:
            return False
        if self.mode is Mode.STARTING:
            return self.bootstrap.shows_no_motion
        return self.front.has_pose and self.front.could_stop(_STILL_HAND_RAD_S)

    def shed_load(self, overload: int, stride: int) -> None:
        tuning = self.front.state.tuning
        tuning.overload = overload
        tuning.stride = stride
        self.drawn_map.panorama.overload = self.front.drawn_map.panorama.overload = overload

    def begin_frame(self) -> None:
        """The next pose is in a new fixed frame, although the map goes on."""
        self.keeper.begin_frame(int(self.front.state.output.posed_at) + 1)

    def follow_gyro(self) -> Array:
        """Coast up to the IMU's newest sample."""
        front = self.front
        rows = self.imu.rows
        newest = self.timeline.newest
        if not (front.has_gyro and len(rows) and newest is not None):
            return NO_ESTIMATES
        return self.run(min(int(rows[-1, TIME]) - front.delay, newest + _LONGEST_SILENCE_US) - front.clock)

    def configure(self, settings: Settings, worker: Executor | None) -> None:
        """The settings may differ in those that are declared live."""
        if settings.freeze_map != self.settings.freeze_map:
            self.exchange.epoch += 1
        self.settings = settings
        self.exchange.worker = worker
        self.front.configure(settings)
        self.painter.memory = settings.map_memory
        self.painter.may_wait = worker is None
        self._allow_mapping()

    def run(self, silent_until: int = NEVER, final: bool = False) -> Array:
        """Follow the timeline's events, and then coast to the steady time `silent_until`."""
        front = self.front
        timeline = self.timeline
        if self._clock_jumps != timeline.clock_jumps:
            self._clock_jumps = timeline.clock_jumps
            front.state.progress.clock_until = -MAX_TIME
        while True:
            if not self.exchange.is_free:
                self._receive(waits=final)
            halt, count = step(front.box, timeline.t, timeline.pixel, self.imu.rows, silent_until, final)
            if count:
                self.keeper.add(copied(front.state.estimates[:count]))
            if not halt:  # it waits for events
                break
            self._handle(halt, silent_until)
        if final:
            self.pass_on_events()
            self._finish()
        return self.keeper.take()

    def pass_on_events(self) -> None:
        """Give the painter those that the step has used, before the timeline makes room for more."""
        self.painter.take(*self.timeline.take_used())

    def _paint(self) -> None:
        """Call it before the lens or the depth grid changes, since the knots so far belong to the present ones."""
        self.pass_on_events()
        self.painter.follow(self.drawn_map.optics, self.front.state.grid)

    def _handle(self, halt: int, silent_until: int) -> None:
        if halt == Halt.MAP_UPDATE:
            self.front.drawn_map.panorama.update(self.settings.map_memory)
            self._paint()
        elif halt == Halt.CLIP:
            self._send_clip()
        elif halt == Halt.UNEXPLAINED:
            self._gather()
        elif halt == Halt.LOST:
            self._lose()
        elif halt == Halt.CLOCK_JUMP:
            self._follow_clock(silent_until)

    def _go(self, trigger: Trigger) -> None:
        self.mode = TRANSITIONS[self.mode, trigger]
        self.exchange.epoch += 1
        if trigger is not Trigger.LOSS:
            self.bootstrap.clear(self.drawn_map, self.settings)
        self._allow_mapping()

    def _gather(self) -> None:
        """Take a packet that no map explains."""
        packet = self.front.state.packetiser.packet()
        self.imu.seek(packet.t + self.front.clock)
        if self.mode in (Mode.TRACKING, Mode.SEARCHING):
            if self.bootstrap.has_set_off(packet):
                self._lose()
            return
        if not self.front.state.progress.has_begun:
            self._watch_sensor()
        if self.lattice.warning:
            self.keeper.first_rest.interrupt()
        elif motion := self.bootstrap.add(packet, self.mode is Mode.STARTING):
            self._begin(motion)

    def _begin(self, motion: Motion) -> None:
        is_first_map = self.mode is Mode.STARTING
        if drawn_map := self.bootstrap.begin(motion, self.drawn_map, self.settings, is_first_map):
            if is_first_map:
                self.drawn_map = drawn_map
                self._paint()
            self._go(Trigger.MOTION)

    def _lose(self, is_refuted: bool = False) -> None:
        front = self.front
        progress = front.state.progress
        self.bootstrap.note_loss(is_refuted)
        front.lose(is_refuted)
        probation = self.keeper.probation
        if probation and (is_refuted or probation.is_failed_by_loss(front.t, progress.fitted_at, progress.unexplained)):
            self._restart("the track was lost")
            return
        self.keeper.note_pose(front.has_gyro and front.has_pose)
        self._go(Trigger.LOSS)

    def _send_clip(self) -> None:
        front = self.front
        samples = self.imu.take_new(front.t, front.clock)
        may_redraw = self.has_saved_landmarks or not self.settings.freeze_map
        clip = front.cut_clip(
            self.exchange.epoch, self.drawn_map, may_redraw, self.keeper.probation is not None, samples
        )
        self.exchange.send(clip)

    def _receive(self, waits: bool) -> None:
        correction = self.exchange.receive(waits)
        if self.exchange.is_free:
            self.front.state.progress.wants_clip = True
        if correction:
            self._apply(correction)

    def _apply(self, correction: Correction) -> None:
        front = self.front
        keeper = self.keeper
        finding = correction.finding
        self._paint()
        front.correct(correction)
        self.correction = correction
        self.rig = correction.rig
        self.corrections += 1
        self.ignored.look(front.state.packetiser, front.t)
        keeper.note_correction(front.t, front.has_pose, correction)
        is_object = finding.verdict in (Verdict.OBJECT, Verdict.OVERTAKEN)
        is_in_map = self.mode is Mode.TRACKING
        reason = keeper.reason_to_restart(finding.verdict, self.settings, self.drawn_map.is_saved, is_in_map)
        if correction.drawn_map and not is_object:
            self._adopt(correction.drawn_map)
            self._go(Trigger.MAP)
        elif reason:
            self._restart(reason)
        elif correction.is_refuted or is_object:
            self._lose(is_refuted=True)
        keeper.review(front.t)
        if not (keeper.probation or self.drawn_map.is_saved or self.mode is Mode.STARTING):
            front.state.output.drift += np.eye(3) * finding.possible_error**2 / 3

    def _adopt(self, drawn_map: DrawnMap) -> None:
        if drawn_map is not self.drawn_map:
            if self.saved and self.drawn_map is self.loaded_map:
                self.loaded_grey = self.painter.grey()
            drawn_map.panorama.overload = self.drawn_map.panorama.overload
            self.painter.move_to(drawn_map.panorama, drawn_map.bend)
            self.drawn_map = drawn_map

    def _restart(self, reason: str) -> None:
        if self.keeper.probation:
            self.front.state.packetiser.expect_slow_pulses()
        else:
            self.on_giving_up()
        if history := self.exchange.back_end.history:
            history.clear()
        self.keeper.give_up_map(self.front.t, reason)
        self.saved = None
        self.front.reset()
        self._use_optics(self.drawn_map.optics)
        self._go(Trigger.RESTART)

    def _use_optics(self, optics: Optics) -> None:
        """Before a frame begins: an empty map, and a back end that knows nothing."""
        self.drawn_map = DrawnMap(Panorama(optics, self.settings), optics, 0, 0, np.eye(3))
        self.painter.begin_again(optics, self.drawn_map.panorama)
        self.front.use(self.drawn_map)
        history = self.exchange.back_end.history
        may_trust_gyro = self.keeper.refuted_starts < _MOST_GYRO_VETOES
        rig = Rig(self.rig.gyro, self._given_lever)  # a map that was given up may have feigned its lever
        self.exchange.back_end = BackEnd(optics, self.settings, rig, history, may_trust_gyro)

    def _watch_sensor(self) -> None:
        """Before the first map, find out which of the sensor's pixels fire at all."""
        packetiser = self.front.state.packetiser
        pixels = self.timeline.pixel[packetiser.queue.start - packetiser.pace.taken : packetiser.queue.start]
        if self.lattice.is_undecided:
            steps = self.lattice.steps
            self.lattice.add(pixels)
            if self.lattice.steps != steps:
                self.front.use_lattice(self.lattice.steps)
        if self._columns.is_undecided:
            self._columns.add(pixels)
        if self.mode is Mode.STARTING and self._columns.firing != self.drawn_map.optics.columns:
            self._use_optics(Optics(self.drawn_map.optics.camera, self._columns.firing, self.given.mask))
            self.bootstrap.starter.use(self.drawn_map.optics)

    def _allow_mapping(self) -> None:
        """A provisional panorama, and a saved one that was redrawn for the present spot, are only aids."""
        is_aid = self.mode is Mode.SEARCHING or (self.drawn_map.is_saved and self.drawn_map is not self.loaded_map)
        self.front.state.progress.may_map = is_aid or not self.settings.freeze_map

    def _follow_clock(self, silent_until: int) -> None:
        queue = self.timeline.queue
        upcoming = int(self.timeline.t[queue.start]) if queue.start < queue.stop else silent_until
        offset, until = self.timeline.clock_at(upcoming)
        if offset != self.front.clock and self.front.state.progress.has_map:
            self.front.distrust_continuity()
            self.keeper.end_probation()  # what follows the jump says nothing about the start
        self.front.follow_clock(offset, until)
        self.imu.seek(upcoming + self.front.clock)

    def _finish(self) -> None:
        if self.mode is Mode.STARTING and (motion := self.bootstrap.finish()):
            self._begin(motion)
        quiet = self.bootstrap.starter.take_quiet(final=True)
        if self.mode is Mode.STARTING:
            self.bootstrap.pose_quiet(quiet)
        self.keeper.end_probation()
        self.front.drawn_map.panorama.update()
        self._paint()


def _first_map(panorama: Panorama, optics: Optics, saved: SavedMap | None) -> DrawnMap:
    drawn_map = DrawnMap(panorama, optics, 0, 0, np.eye(3), is_saved=saved is not None)
    if not (saved and saved.landmarks):
        return drawn_map
    return drawn_map._replace(is_redrawn=not saved.landmarks.is_first_panorama, centre=saved.landmarks.centre)
