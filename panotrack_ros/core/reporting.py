"""What a run tells its user: counts, the state of the IMU, and warnings that name a cause and its mend."""

from typing import Any

from .inertial.calibration import SUMMARY_KEYS
from .inertial.supply import Supply
from .modes import Mode
from .numeric.compiled import Array
from .overview import Course, Overview
from .packets.holes import Holes
from .pipeline import Pipeline
from .sensing.imu import TIME
from .sensing.lens_check import lens_warning

IMU_LEAD_US = 3_000_000
"""A recording's IMU samples are read this far ahead of its events, so that a shifted clock can be named."""

# A fault of the IMU can pass within a second, so the warnings are looked at after this many corrections.
_REVIEW_PERIOD = 4
# After this long without a fitted packet, the pose is said to rest on the gyro alone.
_ALONE_AFTER_US = 100_000
_NO_LANDMARKS = (
    "the saved map has no landmarks, so it is valid only at the spot where it was made, and a step aside is read as a "
    "turn; track in it once from that spot, and the map that is then saved has them"
)


class Reporter:
    def __init__(self, pipeline: Pipeline, overview: Overview) -> None:
        self._pipeline = pipeline
        self._overview = overview
        self._holes = Holes(pipeline.given)
        self._supply = Supply(pipeline.imu)
        self.past: dict[str, str] = {}
        """The last warning of each kind."""
        self._events_noted = 0
        self._corrections_reviewed = 0
        self._losses_noted = 0
        self._loops_noted = 0

    def note_events(self) -> None:
        """Take in those that the timeline has admitted since the last call."""
        timeline = self._pipeline.timeline
        t, pixels = timeline.latest(timeline.admitted - self._events_noted)
        self._events_noted = timeline.admitted
        self._holes.add(pixels)
        self._overview.add_events(t, self._pipeline.front.stride)

    def note_corrections(self, level_fault: str) -> None:
        """Take in the losses, the loops and the faults since the last call."""
        pipeline = self._pipeline
        keeper = pipeline.keeper
        if pipeline.corrections >= self._corrections_reviewed + _REVIEW_PERIOD:
            self._corrections_reviewed = pipeline.corrections
            self.warnings(level_fault)
        if keeper.times_lost > self._losses_noted:
            self._overview.losses.append(keeper.lost_at)
        if pipeline.loops_closed > self._loops_noted:
            self._overview.loops.append(keeper.corrected_at)
        self._losses_noted = keeper.times_lost
        self._loops_noted = pipeline.loops_closed

    def course(self, fixed_from_map: Array | None) -> Course:
        """Of the present frame."""
        self.note_events()
        keeper = self._pipeline.keeper
        since = keeper.frame_starts[-1] if keeper.frame_starts else None
        course = self._overview.course(since, keeper.frame, fixed_from_map)
        offset, _ = self._pipeline.timeline.clock_at(course.start)
        return course._replace(start=course.start + offset)

    def counts(self) -> dict[str, Any]:
        pipeline = self._pipeline
        state = pipeline.front.state
        queue = pipeline.timeline.queue
        return {
            "events": pipeline.timeline.offered,
            "events_used": int(state.progress.events_used),
            "events_screened": int(state.packetiser.screen.state.removed),
            "events_outside_sensor": int(queue.outside),
            "events_out_of_order": int(queue.disordered),
            "starts_refuted": pipeline.keeper.refuted_starts,
            "times_lost": pipeline.keeper.times_lost,
            "restarts": pipeline.keeper.restarts,
            "clock_jumps": pipeline.timeline.clock_jumps,
            "loops_closed": pipeline.loops_closed,
        }

    def imu(self) -> dict[str, Any]:
        pipeline = self._pipeline
        gyro = pipeline.rig.gyro
        calibration = gyro.summary() if gyro else dict.fromkeys(SUMMARY_KEYS)
        return {
            "imu": self._imu_state(),
            "imu_used": self._was_imu_used,
            "imu_samples": pipeline.imu.count,
        } | calibration

    def warnings(self, level_fault: str = "") -> dict[str, str]:
        """What is wrong with the input at present, by kind."""
        self.note_events()
        pipeline = self._pipeline
        correction = pipeline.correction
        lens = self._holes.warning if pipeline.lattice.steps == (1, 1) else ""
        if correction and not lens:
            lens = lens_warning(pipeline.given, correction.lens)
        found = {
            "lens": lens,
            "back_end": pipeline.exchange.fault,
            "level": level_fault,
            "times": pipeline.bootstrap.starter.warning if pipeline.mode is Mode.STARTING else "",
            "pixels": pipeline.lattice.warning,
            **(correction.faults if correction else {}),
            **self._supply.faults(pipeline.timeline.newest or 0),
            "map": _NO_LANDMARKS if pipeline.saved and not pipeline.saved.landmarks else "",
        }
        found = {kind: text for kind, text in found.items() if text}
        self.past |= found
        return found

    def review(self, state: str, has_tracked: bool, events_dropped: int) -> dict[str, str]:
        """What a user should know about the run so far, by kind. `warnings` must have been called just before."""
        found = dict(self.past)
        counts = self.counts()
        if count := counts["events_outside_sensor"]:
            found["outside"] = (
                f"{_events(count)} outside the sensor and left out; check the sensor's size (--size), "
                "and that x and y are not swapped"
            )
        if count := counts["events_out_of_order"]:
            found["order"] = f"{_events(count)} out of order and left out"
        if events_dropped:
            found["dropped"] = f"{_events(events_dropped)} dropped to keep up with the camera"
        if self._pipeline.imu.count and not self._was_imu_used and not any(kind.startswith("imu") for kind in found):
            found["unused_imu"] = self._why_imu_was_unused()
        if count := counts["restarts"]:
            found["restarts"] = (
                f"the map was given up {_times(count)}, and each new one has a frame of its own; "
                "the poses of earlier frames are kept apart, in trajectory_frame_*.txt"
            )
        if state == "initialising" and not {"times", "pixels"} & found.keys():
            found["motion"] = (
                "there was too little motion to begin a map; if the camera did turn, check the unit of the events' "
                "times (--time-unit) and the calibration"
            )
        losses_in_a_map = max(counts["times_lost"] - counts["restarts"], 0)  # the others were never found again
        if loss := _losses(losses_in_a_map, state == "lost", has_tracked or not self._pipeline.saved):
            found["lost"] = loss
        return found

    @property
    def _was_imu_used(self) -> bool:
        return bool(self._pipeline.front.state.watch.used_at)

    def _imu_state(self) -> str:
        front = self._pipeline.front
        if front.has_gyro:
            progress = front.state.progress
            is_alone = front.t - progress.fitted_at > _ALONE_AFTER_US and not progress.is_resting
            return "alone" if is_alone else "fused"
        if not self._pipeline.imu.count:
            return "absent"
        is_faulty = any(kind.startswith("imu") for kind in self.warnings())
        return "unused" if is_faulty or self._was_imu_used else "calibrating"

    def _why_imu_was_unused(self) -> str:
        rows = self._pipeline.imu.rows
        newest = self._pipeline.timeline.newest or 0
        if len(rows) and not rows[0, TIME] <= newest <= rows[-1, TIME] + IMU_LEAD_US:
            apart = (rows[0, TIME] - newest) * 1e-6
            return (
                f"the IMU was not used, since its clock is {apart:+.1f} s from the events'; stamp both with one clock"
            )
        return (
            "the gyro has only told rest from motion, since its axes were not found, "
            "which takes a second of turns at changing speeds; give a calibration that has them"
        )


def _losses(count: int, is_lost: bool, was_found: bool) -> str:
    if not was_found:
        return "the camera was never found in the saved map, so there are no poses; check that it is this room's map"
    if is_lost:
        earlier = f", after it had been lost and found again {_times(count - 1)}" if count > 1 else ""
        return f"the track is lost at the end{earlier}; there are no poses for the time lost"
    if count:
        return f"the track was lost {_times(count)} and found again; there are no poses for the time lost"
    return ""


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def _events(count: int) -> str:
    return "1 event was" if count == 1 else f"{count} events were"
