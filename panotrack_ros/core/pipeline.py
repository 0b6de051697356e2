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
from .frontend.first_rest import FirstRest
from .frontend.front_end import FrontEnd
from .frontend.start import Starter, draw
from .frontend.step import NEVER, Halt, step
from .frontend.velocity import Drift
from .inertial.calibration import GyroCalibration
from .limits import MAX_TIME
from .mapping.panorama import Panorama
from .mapping.saved_map import from_arrays
from .modes import TRANSITIONS, Mode, Trigger
from .pose import Estimate
from .probation import Probation
from .records import copied, joined
from .seam import Chart, Correction, Verdict
from .sensing.camera import Optics
from .sensing.ignored import IgnoredLog
from .sensing.imu import TIME, ImuLog
from .sensing.lattice import Lattice
from .sensing.packet import Packet
from .sensing.silent_columns import SilentColumns
from .sensing.tiles import set_evidence
from .sensing.timeline import Timeline
from .settings import Settings

NO_ESTIMATES = Estimate.table(0)
_USUAL_PATIENCE = 10.0  # seconds, for a `restart_after` that is left to the tracker
_YOUNG_PATIENCE = 1.0  # seconds, for a map that is too young to be worth a longer search
_YOUNG_US = 2_000_000
_MOST_GYRO_VETOES = 4  # starts in a row; an IMU that is not on the camera must not keep it from starting
_TILE_MEMORY_US = 2_000_000  # without a frame, after which foreign tiles may show the room again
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
        self.restarts = 0
        """How many maps were given up after their poses had gone out."""
        self.refuted_starts = 0
        self.frame_starts: list[int] = []
        """The steady times after which poses are in a new frame."""
        self.lattice = Lattice(camera)
        self.ignored = IgnoredLog(optics)
        self.first_rest = FirstRest()
        self.probation: Probation | None = None
        self._ready: list[Array] = []
        self._verdict = Verdict.OPEN
        self._had_pose = False
        self._objects_in_a_row = 0
        self._unplaced = 0
        self._tracked_us = 0
        self._corrected_at = 0
        self._sent_until = NEVER
        self._watched_at = NEVER
        self._doubted_since = 0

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
        front = self.front
        timeline = self.timeline
        self._handle(halt, silent_until)
        if self._clock_jumps != timeline.clock_jumps:
            self._clock_jumps = timeline.clock_jumps
            front.state.progress.clock_until = -MAX_TIME
        while True:
            front.state.progress.is_answered = False
            if not self.exchange.is_free:
                self._receive(waits=final)
            halt, count = step(front.box, timeline.t, timeline.pixel, self.imu.rows, silent_until, final)
            if count:
                self._emit(copied(front.state.estimates[:count]))
            if halt == Halt.WAITING:
                break
            self._handle(halt, silent_until)
        if final:
            self._finish()
        ready = self._ready
        self._ready = []
        return ready[0] if len(ready) == 1 else joined(NO_ESTIMATES, *ready)

    def _emit(self, estimates: Array) -> None:
        if self.probation:
            self.probation.hold(estimates)
        elif len(estimates):
            self._ready.append(estimates)

    def _handle(self, halt: int, silent_until: int) -> None:
        if halt == Halt.MAP_UPDATE:
            self.front.update_map(self.settings.map_memory)
        elif halt == Halt.MAP_COLLECTION:
            self.front.chart.panorama.mapper.collect()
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
            self.starter = Starter(self.chart.optics, self.settings, self.chart.panorama.scale)
        self._allow_mapping()

    def _gather(self) -> None:
        """Take a packet that no map explains."""
        packet = self.front.state.packetiser.packet()
        self.imu.seek(packet.t + self.front.clock)
        if not self.front.state.progress.has_begun:
            self._watch_sensor()
        if self.mode in (Mode.TRACKING, Mode.SEARCHING):
            self._watch_rest(packet)
            return
        if packet.t > self._corrected_at + _TILE_MEMORY_US:
            tiles = self.front.state.packetiser.tiles
            set_evidence(tiles, np.zeros_like(tiles.evidence))
        if self.lattice.warning:
            self.first_rest.interrupt()
            return
        drift = self.starter.add(packet)
        self._pose_quiet(self.starter.take_quiet())
        if drift and not self._is_object(drift):
            self._begin(drift)

    def _watch_rest(self, packet: Packet) -> None:
        """Edges before a resting camera are flicker, or else it has set off."""
        starter = self.starter
        progress = self.front.state.progress
        if progress.fitted_at > self._watched_at:
            starter.forget()
        self._watched_at = packet.t
        starter.add(packet)
        starter.take_quiet()
        if starter.edges_stand_still or starter.travel:
            progress.edges_stand_still = starter.edges_stand_still
        if starter.travel * self.chart.panorama.scale > _MOVED:
            self.front.state.outlet.doubt = 1.0
            self._lose()
        elif not starter.backlog.packets or progress.edges_stand_still:
            self.front.state.outlet.doubt = 0.0

    def _pose_quiet(self, packets: list[Packet]) -> None:
        """Before the first map, packets without motion get the first orientation."""
        if self.mode is not Mode.STARTING:
            return
        if self.starter.warning:
            self.first_rest.interrupt()
            return
        for packet in packets:
            placed, is_new_frame = self.first_rest.add(packet, self.imu.rows, self.front.clock)
            if is_new_frame:
                self._begin_frame(packet.t)
            if placed:
                self._emit(self.front.poses_of([placed]))

    def _is_object(self, drift: Drift) -> bool:
        """Whether the gyro says that the motion which the events show is not the camera's."""
        t, rate = drift.packet.end, self.front.state.attitude.rate
        if not self.front.has_gyro or math.dist(rate, drift.velocity) < _MISMATCH + _MISMATCH_SHARE * math.hypot(*rate):
            return False
        self._doubted_since = self._doubted_since or t
        if is_vetoed := t - self._doubted_since < _GYRO_VETO:
            self.starter.forget()
        return is_vetoed

    def _begin(self, drift: Drift) -> None:
        """Draw the gathered events as a map: the first of a frame, or a provisional one."""
        start = self.starter.place(drift)
        if not start:
            self.first_rest.interrupt()
            return
        self._doubted_since = 0
        optics = self.chart.optics
        if self.mode is Mode.STARTING:
            placed = self.first_rest.still_part(start.placed, self.imu.rows, self.front.clock)
            pulse_share = self.front.state.packetiser.screen.slow_pulse_share
            self.probation = Probation(placed[-1].packet.t, self.first_rest.needs_new_frame(start), pulse_share)
            gap = np.zeros((3, 3))
            panorama = self.chart.panorama
        else:
            placed, gap = self.front.join(start.placed)
            panorama = Panorama(optics, replace(self.settings, upsampling=1), width=self.chart.panorama.width)
        t = placed[-1].packet.t
        chart = Chart(draw(panorama, placed), optics, t, t, placed[-1].rotation)
        if self.mode is Mode.STARTING:
            self.chart = chart
            self._tracked_us = 0
            self._verdict = Verdict.OPEN
        self._emit(self.front.begin(placed, chart, gap))
        self._corrected_at = t
        self._go(Trigger.MOTION)

    def _lose(self, is_refuted: bool = False) -> None:
        """The packets that were not explained are the first of the next start."""
        front = self.front
        if is_refuted:
            self.starter.forget()
        elif not front.state.progress.is_resting:
            self.starter.forget()
            for packet in front.state.trail.packets_after(front.state.progress.measured_at):
                self.starter.add(packet)
        front.lose(is_refuted)
        unexplained_us = int(front.state.progress.unexplained)
        if self.probation and (is_refuted or self.probation.is_failed_by_loss(front.t, self._verdict, unexplained_us)):
            self._restart("the track was lost")
            return
        self._note_pose(front.has_gyro and front.has_pose)
        self._go(Trigger.LOSS)

    def _confirm(self, possible_error: float = 0.0) -> None:
        assert self.probation
        outlet = self.front.state.outlet
        estimates = self.probation.release(outlet.anchor.trace() + outlet.drift.trace(), possible_error)
        if self.probation.is_new_frame and len(estimates):
            self._begin_frame(int(estimates["t"][0]))
            estimates["frame"] = self.front.state.outlet.frame
        self.probation = None
        self._objects_in_a_row = 0
        self._had_pose = True
        self._emit(estimates)

    def _begin_frame(self, first_pose_at: int) -> None:
        self.frame_starts.append(first_pose_at - 1)
        self.front.state.outlet.frame += 1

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
        self.ignored.look(self.front.state.packetiser, self.front.t)
        self.correction, self.gyro, self.corrections = correction, correction.gyro, self.corrections + 1
        has_pose, now = self.front.has_pose, self.front.t
        self._note_pose(has_pose)
        self._unplaced = 0 if has_pose else self._unplaced + min(now - self._corrected_at, _LONGEST_FRAME)
        self._tracked_us += min(now - self._corrected_at, _LONGEST_FRAME) if has_pose else 0
        self._corrected_at = now
        self._verdict = verdict = correction.finding.verdict
        if verdict is Verdict.OBJECT and self._patience():
            self._objects_in_a_row += 1
            self._restart("what was followed has proved to be an object")
            return
        if verdict in (Verdict.OBJECT, Verdict.OVERTAKEN):
            self._lose(is_refuted=True)
            return
        if self.probation and not correction.is_refuted and self.probation.is_passed(now, verdict):
            self._confirm(correction.finding.possible_error)
        if not (self.probation or self.chart.is_saved):
            self.front.state.outlet.drift += np.eye(3) * correction.finding.possible_error**2 / 3
        if correction.chart:
            correction.chart.panorama.overload, self.chart = self.chart.panorama.overload, correction.chart
            self._go(Trigger.MAP)
        elif 0 < self._patience() < self._unplaced * 1e-6:
            self._restart(f"no place was recognised for {self._unplaced * 1e-6:.1f} s")
        elif correction.is_refuted:
            self._lose(is_refuted=True)

    def _note_pose(self, has_pose: bool) -> None:
        if not self.probation:
            self.times_lost += self._had_pose and not has_pose
            self._had_pose = has_pose

    def _patience(self) -> float:
        """Seconds of good events without a pose, after which a new frame begins. 0 is for ever."""
        if self.settings.freeze_map:
            return 0.0
        if self.settings.restart_after >= 0:
            return self.settings.restart_after
        if self.chart.is_saved:
            return 0.0
        return _USUAL_PATIENCE if self._tracked_us > _YOUNG_US else _YOUNG_PATIENCE

    def _restart(self, cause: str) -> None:
        """Give the map up. The frame changes only if poses have gone out in it."""
        if self.probation:
            self.probation = None
            self.first_rest.interrupt()
            self.refuted_starts += 1
            self.front.state.packetiser.expect_slow_pulses()
            if history := self.exchange.back_end.history:
                history.clear()
        else:
            log.warning("%s: beginning a new map, in a new frame", cause)
            self.restarts += 1
            self._begin_frame(self.front.t + 1)
            self.first_rest = FirstRest()
        self._unplaced = 0
        self.front.reset()
        self._use_optics(self.chart.optics)
        self._go(Trigger.RESTART)

    def _use_optics(self, optics: Optics) -> None:
        """Before a frame begins: an empty map, and a back end that knows nothing."""
        self.chart = Chart(Panorama(optics, self.settings), optics, 0, 0, np.eye(3))
        self.front.use(self.chart)
        may_trust_gyro = self._objects_in_a_row < _MOST_GYRO_VETOES
        self.exchange.back_end = BackEnd(
            optics, self.settings, self.gyro, self.exchange.back_end.history, may_trust_gyro
        )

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
        if self.mode is Mode.STARTING and self._columns.firing != self.chart.optics.columns:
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

    def _finish(self) -> None:
        """At the end of a recording, a start makes do with the evidence that it has."""
        if self.mode is Mode.STARTING and (drift := self.starter.finish()):
            self._begin(drift)
        self._pose_quiet(self.starter.take_quiet(final=True))
        if self.probation:
            self._confirm()
        self.front.chart.panorama.flush()
