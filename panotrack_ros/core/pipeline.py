"""The algorithm: the compiled step, what to do when it halts, and the state machine round it."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ..errors import InputError, log
from .backend.back_end import BackEnd
from .backend.exchange import Exchange
from .backend.history import History
from .compiled import Array
from .frontend.front_end import FrontEnd
from .frontend.start import Starter, draw, in_frame
from .frontend.step import NEVER, Halt, step
from .frontend.velocity import Drift
from .inertial.calibration import GyroCalibration
from .limits import MAX_TIME
from .mapping.panorama import Panorama
from .mapping.saved_map import from_arrays
from .modes import TRANSITIONS, Mode, Trigger
from .pose import Estimate
from .records import copied, joined
from .seam import Chart, Correction
from .sensing.camera import Optics
from .sensing.imu import TIME, ImuLog
from .sensing.silent_columns import SilentColumns
from .sensing.timeline import Timeline
from .settings import Settings

NO_ESTIMATES = Estimate.table(0)
_USUAL_PATIENCE = 10.0  # seconds, for a `restart_after` that is left to the tracker
_LONGEST_FRAME = 250_000  # microseconds; a longer time between two corrections was rest
_MOVED = 2.0  # texels by which unexplained edges have moved, before a resting camera is lost
_GYRO_VETO = 1_000_000  # microseconds for which the gyro may call a start's motion that of an object
_MISMATCH, _MISMATCH_SHARE = 0.2, 0.3  # rad/s, and of the rate; a hand's parallax stays below their sum


class Pipeline:
    """Events and IMU samples in, estimates on steady time out."""

    def __init__(
        self,
        optics: Optics,
        settings: Settings,
        saved_map: Mapping[str, Array] | None,
        gyro: GyroCalibration | None,
        history: History | None,
    ) -> None:
        camera = optics.camera
        maps = None if saved_map is None else from_arrays({name: np.array(array) for name, array in saved_map.items()})
        panorama = Panorama(optics, settings, maps)
        if panorama.is_empty and settings.freeze_map:
            raise InputError("freeze_map needs a saved map that is not empty; give one, or leave freeze_map off")
        self.settings, self.gyro, self.given = settings, gyro, optics
        self.timeline, self.imu, self._columns = Timeline(camera.width, camera.height), ImuLog(), SilentColumns(camera)
        self.chart = Chart(panorama, optics, 0, 0, np.eye(3), is_saved=not panorama.is_empty)
        self.mode = Mode.LOST if self.chart.is_saved else Mode.STARTING
        self.front, self.exchange = (
            FrontEnd(self.timeline, self.chart, settings),
            Exchange(BackEnd(optics, settings, gyro, history)),
        )
        self.front.calibrate(gyro)
        self.front.state.progress.wants_clip = True
        self.starter = Starter(optics, settings, panorama.scale)
        self.correction: Correction | None = None
        """The last that was applied."""
        self.times_lost = self.corrections = self._clock_jumps = 0
        self.restarts: list[int] = []
        """The steady times at which a new frame began."""
        self._had_pose, self._unplaced, self._corrected_at, self._sent_until, self._doubted_since = (
            False,
            0,
            0,
            NEVER,
            0,
        )

    def configure(self, settings: Settings, worker: Executor | None) -> None:
        """The settings may differ in those that are declared live."""
        self.exchange.epoch += settings.freeze_map != self.settings.freeze_map
        self.settings, self.exchange.worker = settings, worker
        self.front.configure(settings)
        self._allow_mapping()

    def run(self, silent_until: int = NEVER, final: bool = False, halt: int = Halt.WAITING) -> Array:
        """Follow the timeline's events, and then coast to the steady time `silent_until`.

        `halt` is that of a step which someone else has called.
        """
        front, timeline, estimates = self.front, self.timeline, self._handle(halt, silent_until)
        if self._clock_jumps != timeline.clock_jumps:
            self._clock_jumps, front.state.progress.clock_until = timeline.clock_jumps, -MAX_TIME
        while True:
            front.state.progress.is_answered = False
            if not self.exchange.is_free:
                self._receive(waits=final)
            halt, count = step(front.box, timeline.t, timeline.pixel, self.imu.rows, silent_until, final)
            if count:
                new = front.state.estimates[:count]
                estimates = joined(estimates, new) if len(estimates) else copied(new)
            if halt == Halt.WAITING:
                return joined(estimates, self._finish()) if final else estimates
            if len(more := self._handle(halt, silent_until)):
                estimates = joined(estimates, more)

    def _handle(self, halt: int, silent_until: int) -> Array:
        if halt == Halt.MAP_UPDATE:
            self.front.update_map(self.settings.map_memory)
        elif halt == Halt.MAP_COLLECTION:
            self.front.chart.panorama.mapper.collect()
        elif halt == Halt.CLIP:
            self._send_clip()
        elif halt == Halt.UNEXPLAINED:
            return self._gather()
        elif halt == Halt.LOST:
            self._lose()
        elif halt == Halt.CLOCK_JUMP:
            self._follow_clock(silent_until)
        return NO_ESTIMATES

    def _go(self, trigger: Trigger) -> None:
        self.mode = TRANSITIONS[self.mode, trigger]
        self.exchange.epoch += 1
        self.starter = Starter(self.chart.optics, self.settings, self.chart.panorama.scale)
        self._allow_mapping()

    def _gather(self) -> Array:
        """Take a packet that no map explains."""
        front, starter = self.front, self.starter
        packet = front.state.packetiser.packet()
        self.imu.seek(packet.t + front.clock)
        if self.mode is Mode.STARTING:
            self._watch_columns()
        drift = self.starter.add(packet)
        if self.mode in (Mode.TRACKING, Mode.SEARCHING):  # at rest
            progress, outlet = front.state.progress, front.state.outlet
            progress.edges_stand_still = starter.edges_stand_still or (
                progress.edges_stand_still and not starter.travel
            )
            if starter.travel * self.chart.panorama.scale > _MOVED:
                outlet.doubt = 1.0
                self._lose()
            elif not starter.backlog.packets or progress.edges_stand_still:
                outlet.doubt = 0.0
        elif drift and not self._is_object(drift):
            return self._begin(drift)
        elif resting := starter.resting():
            return front.poses_of(resting) if self.mode is Mode.STARTING else NO_ESTIMATES
        return NO_ESTIMATES

    def _is_object(self, drift: Drift) -> bool:
        """Whether the gyro says that the motion which the events show is not the camera's."""
        t, rate = drift.packet.end, self.front.state.attitude.rate
        if not self.front.has_gyro or math.dist(rate, drift.velocity) < _MISMATCH + _MISMATCH_SHARE * math.hypot(*rate):
            return False
        self._doubted_since = self._doubted_since or t
        if is_vetoed := t - self._doubted_since < _GYRO_VETO:
            self.starter = Starter(self.chart.optics, self.settings, self.chart.panorama.scale)
        return is_vetoed

    def _begin(self, drift: Drift) -> Array:
        """Draw the gathered events as a map: the first of a frame, or a provisional one."""
        start, self._doubted_since = self.starter.place(drift), 0
        start = in_frame(start, self.front.start_frame(start))
        t, rotation, is_first = start[-1].packet.t, start[-1].rotation, self.mode is Mode.STARTING
        panorama = self.chart.panorama
        if not is_first:
            panorama = Panorama(self.chart.optics, replace(self.settings, upsampling=1), width=panorama.width)
        chart = Chart(draw(panorama, start), self.chart.optics, t, t, rotation)
        self.chart = chart if is_first else self.chart
        estimates = self.front.begin(start, chart, is_first or bool(self.front.state.progress.has_begun))
        self._corrected_at, self._had_pose = t, self._had_pose or is_first
        self._go(Trigger.MOTION)
        return estimates

    def _lose(self) -> None:
        self.front.lose()
        self._note_pose(self.front.has_gyro and self.front.has_pose)
        self._go(Trigger.LOSS)

    def _send_clip(self) -> None:
        front, now = self.front, self.front.t
        self.imu.seek(now + front.clock)
        rows = self.imu.rows
        samples = rows[
            slice(*np.searchsorted(rows[:, TIME], (self._sent_until + front.clock, now + front.clock), "right"))
        ].copy()
        samples[:, TIME] -= front.clock
        self._sent_until = int(samples[-1, TIME]) if len(samples) else self._sent_until
        clip = front.cut_clip(self.exchange.epoch, self.chart, not self.settings.freeze_map, samples)
        self.exchange.send(clip, front.note_answer)

    def _receive(self, waits: bool) -> None:
        correction = self.exchange.receive(waits)
        if self.exchange.is_free:
            self.front.state.progress.wants_clip = True
        if not correction:
            return
        self.front.correct(correction)
        self.correction, self.gyro, self.corrections = correction, correction.gyro, self.corrections + 1
        has_pose, now = self.front.has_pose, self.front.t
        self._note_pose(has_pose)
        self._unplaced = 0 if has_pose else self._unplaced + min(now - self._corrected_at, _LONGEST_FRAME)
        self._corrected_at = now
        if correction.chart:
            correction.chart.panorama.overload, self.chart = self.chart.panorama.overload, correction.chart
            self._go(Trigger.MAP)
        elif 0 < self._patience() < self._unplaced * 1e-6:
            self._restart()
        elif correction.is_refuted:
            self._lose()

    def _note_pose(self, has_pose: bool) -> None:
        self.times_lost, self._had_pose = self.times_lost + (self._had_pose and not has_pose), has_pose

    def _patience(self) -> float:
        """Seconds of good events without a pose, after which a new frame begins. 0 is for ever."""
        usual, given = 0.0 if self.chart.is_saved else _USUAL_PATIENCE, self.settings.restart_after
        return 0.0 if self.settings.freeze_map else usual if given < 0 else given

    def _restart(self) -> None:
        log.warning("no place was recognised for %.1f s: beginning a new map, in a new frame", self._unplaced * 1e-6)
        self.restarts.append(self.front.t)
        self._unplaced = 0
        self.front.reset()
        self.front.state.outlet.frame += 1
        self._use_optics(self.chart.optics)
        self._go(Trigger.RESTART)

    def _use_optics(self, optics: Optics) -> None:
        """Before a frame begins: an empty map, and a back end that knows nothing."""
        self.chart = Chart(Panorama(optics, self.settings), optics, 0, 0, np.eye(3))
        self.front.use(self.chart)
        self.exchange.back_end = BackEnd(optics, self.settings, self.gyro, self.exchange.back_end.history)

    def _watch_columns(self) -> None:
        packetiser = self.front.state.packetiser
        if self._columns.is_undecided:
            self._columns.add(
                self.timeline.pixel[packetiser.queue.start - packetiser.pace.taken : packetiser.queue.start]
            )
        if self._columns.firing != self.chart.optics.columns:
            self._use_optics(Optics(self.chart.optics.camera, self._columns.firing, self.given.mask))
            self.starter.use(self.chart.optics)

    def _allow_mapping(self) -> None:
        self.front.state.progress.may_map = self.mode is Mode.SEARCHING or not self.settings.freeze_map

    def _follow_clock(self, silent_until: int) -> None:
        queue = self.timeline.queue
        upcoming = int(self.timeline.t[queue.start]) if queue.start < queue.stop else silent_until
        offset, until = self.timeline.clock_at(upcoming)
        if offset != self.front.clock and self.front.state.progress.has_map:
            self.front.doubt_continuity()
        self.front.follow_clock(offset, until)
        self.imu.seek(upcoming + self.front.clock)

    def _finish(self) -> Array:
        """At the end of a recording, a start makes do with the motion that it has."""
        estimates = NO_ESTIMATES
        if self.mode is Mode.STARTING:
            drift = self.starter.finish()
            estimates = self._begin(drift) if drift else self.front.poses_of(self.starter.resting(final=True))
        self.front.chart.panorama.flush()
        return estimates
