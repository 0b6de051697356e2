"""Decides which of the front end's poses go out, in which fixed frame, and when a map is given up."""

from ...errors import log
from ..frontend.publishing import WIDEST_ANGLE, PoseOutput
from ..frontend.start import Start
from ..numeric.compiled import Array
from ..numeric.records import joined
from ..pose import Estimate
from ..seam import Correction, Verdict
from ..settings import Settings
from .first_rest import FirstRest
from .probation import Probation

# Where `restart_after` is left to the tracker, a place is searched for this long.
_USUAL_PATIENCE_SECONDS = 10.0
# A young map is not worth a long search, and is more likely to be wrong.
_YOUNG_PATIENCE_SECONDS = 1.0
# A map is young until it has been tracked for this long.
_YOUNG_US = 2_000_000
# A longer time between two corrections was rest, which counts neither as tracking nor as searching.
_LONGEST_CLIP_US = 250_000


class FrameKeeper:
    def __init__(self, output: PoseOutput) -> None:
        self._output = output
        self.first_rest = FirstRest()
        self.probation: Probation | None = None
        self.frame_starts: list[int] = []
        """The steady times after which poses are in a new frame."""
        self.restarts = 0
        """How many maps were given up after their poses had gone out."""
        self.refuted_starts = 0
        self.times_lost = 0
        self.lost_at = 0
        self.corrected_at = 0
        self.keeps_map = False
        """Whether a map that is not young is searched for ever, as a saved one is."""
        self._ready: list[Array] = []
        self._had_pose = False
        self._tracked_us = 0
        self._unplaced_us = 0

    @property
    def frame(self) -> int:
        return int(self._output.frame)

    @frame.setter
    def frame(self, number: int) -> None:
        self._output.frame = number

    def add(self, estimates: Array) -> None:
        if not len(estimates):
            return
        if self.probation:
            self.probation.hold(estimates)
            self.review(int(estimates["t"][-1]))
        else:
            self._ready.append(estimates)

    def take(self) -> Array:
        """The poses that may go out."""
        ready = self._ready
        self._ready = []
        return ready[0] if len(ready) == 1 else joined(Estimate.table(0), *ready)

    def begin_frame(self, first_pose_at: int) -> None:
        self.frame_starts.append(first_pose_at - 1)
        self._output.frame += 1

    def begin_probation(self, start: Start, slow_pulse_share: float) -> None:
        is_new_frame = self.first_rest.needs_new_frame(start)
        self.probation = Probation(start.placed[-1].packet.t, is_new_frame, slow_pulse_share)
        self._tracked_us = 0

    def review(self, now: int) -> None:
        if self.probation and self.probation.is_passed(now):
            self.end_probation()

    def end_probation(self) -> None:
        """Let the held poses go out, with an uncertainty that allows for what has not been shown."""
        if not self.probation:
            return
        estimates = self.probation.release(self._output.anchor.trace() + self._output.drift.trace())
        if self.probation.is_new_frame and len(estimates):
            self.begin_frame(int(estimates["t"][0]))
            estimates["frame"] = self._output.frame
        self.probation = None
        self._had_pose = True
        self.add(estimates)

    def note_pose(self, has_pose: bool) -> None:
        if not self.probation:
            if self._had_pose and not has_pose:
                self.times_lost += 1
                self.lost_at = int(self._output.posed_at)
            self._had_pose = has_pose

    def note_correction(self, now: int, has_pose: bool, correction: Correction) -> None:
        self.note_pose(has_pose)
        elapsed_us = min(now - self.corrected_at, _LONGEST_CLIP_US)
        self.corrected_at = now
        if has_pose:
            self._tracked_us += elapsed_us
            self._unplaced_us = 0
        else:
            self._unplaced_us += elapsed_us
        if self.probation:
            self.probation.note(correction, now)
            # The held poses will be revised, so neither their errors nor the easing out of them stay in the frame.
            output = self._output
            output.pending = 0  # type: ignore[assignment]
            output.past_variance = min(output.past_variance, (correction.covariance + correction.drift).trace())

    def reason_to_restart(self, verdict: Verdict, settings: Settings, has_saved_map: bool, is_in_map: bool) -> str:
        """Empty while the map is worth keeping. `is_in_map` says that packets fit it, so no search can add anything."""
        patience = self._patience_seconds(settings, has_saved_map)
        if verdict is Verdict.OBJECT and (self.probation or (patience and not has_saved_map)):
            return "what was followed has proved to be an object"
        if self.probation and is_in_map and self._output.anchor.trace() > WIDEST_ANGLE**2:
            return "nothing ties the map to its first poses"
        if 0 < patience < self._unplaced_us * 1e-6:
            return f"no place was recognised for {self._unplaced_us * 1e-6:.1f} s"
        return ""

    def give_up_map(self, now: int, reason: str) -> None:
        """The frame changes only if poses have gone out in it."""
        self._unplaced_us = 0
        if self.probation:
            self.probation = None
            self.first_rest.interrupt()
            self.refuted_starts += 1
            return
        log.warning("%s: beginning a new map, in a new frame", reason)
        self.restarts += 1
        self.begin_frame(now + 1)
        self.first_rest = FirstRest()

    def _patience_seconds(self, settings: Settings, has_saved_map: bool) -> float:
        """Of good events without a pose, after which a new frame begins. 0 is for ever."""
        if settings.freeze_map:
            return 0.0
        if settings.restart_after >= 0:
            return settings.restart_after
        if has_saved_map:
            return 0.0
        if self._tracked_us <= _YOUNG_US:
            return _YOUNG_PATIENCE_SECONDS
        return 0.0 if self.keeps_map else _USUAL_PATIENCE_SECONDS
