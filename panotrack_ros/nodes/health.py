"""Decides what the node reports about itself, and when it repeats a resting camera's pose."""

import math
import time
from collections.abc import Callable

from ..errors import log
from ..io.live.load import Load
from .session import Session

# A silent topic is reported after this long. DDS discovery alone may take three seconds.
_SILENCE_SECONDS = 5.0
# A moving camera's stream has broken off after this long, since drivers send at least 30 messages a second.
_BROKEN_OFF_SECONDS = 0.25
# A resting camera's pose is repeated after this long without one. The tracker itself coasts for 0.05 s.
_HOLD_AFTER_SECONDS = 0.06
# A loss that lasts longer is an error. A search that sees a mapped view ends well within this.
_LONG_LOSS_SECONDS = 5.0
# The same problem is logged again after this long.
_REPEAT_SECONDS = 30.0


class Health:
    """It needs no ROS. Times are those of `RosClock.running`."""

    def __init__(self, session: Session, load: Load, now: float) -> None:
        self._session = session
        self._load = load
        self._errors: dict[str, str] = {}
        self._cautions: dict[str, str] = {}
        self._logged: dict[str, float] = {}
        self._found: set[str] = set()
        self._state = ""
        self._frame = 0
        self._has_tracked = False
        self._first_heard_at = 0.0
        self._announced_at = 0.0
        self.begin(now)
        self.lags: list[float] = []
        """Seconds from each recent message's arrival until its poses were out."""
        self._foreseen = 0
        self._foreseen_at = -math.inf

    def begin(self, now: float) -> None:
        """Silences count from here."""
        self._began_at = now
        self._heard_at = now
        self._events_at = now
        self._posed_at = now
        self._tracked_at = now

    @property
    def error(self) -> str:
        if fault := self._session.storage.fault:
            return self._complain("output", fault, log.error)
        return next(iter(self._errors.values()), "")

    def is_failing(self, now: float) -> bool:
        """Whether the present warning is an error: the driver is silent, or the track has stayed lost."""
        return self.silence(now) > _SILENCE_SECONDS or (
            self._has_tracked and now - self._tracked_at > _LONG_LOSS_SECONDS
        )

    def has_settled(self, now: float) -> bool:
        """Whether latched messages, such as the static transforms, have had the time to come."""
        return now - self._began_at > _SILENCE_SECONDS / 2

    def fail(self, kind: str, text: str) -> None:
        self._errors[kind] = self._complain(kind, text, log.error)

    def caution(self, kind: str, text: str) -> None:
        """Note a fault that tracking goes on without."""
        self._cautions[kind] = self._complain(kind, text, log.warning, once=True)

    def clear(self, kind: str) -> None:
        if self._errors or self._cautions:
            self._errors.pop(kind, None)
            self._cautions.pop(kind, None)

    def heard(self, now: float, has_events: bool = True) -> None:
        self._heard_at = now
        if has_events:
            self._events_at = now
        self._first_heard_at = self._first_heard_at or now

    def posed(self, now: float) -> None:
        self._posed_at = max(now, self._posed_at)

    def silence(self, now: float) -> float:
        return now - self._heard_at

    def foresaw(self, t: int, now: float) -> None:
        """Note that the gyro alone gave a pose for the time `t`."""
        if t != self._foreseen:
            self._foreseen = t
            self._foreseen_at = now

    def is_foreseeing(self, now: float) -> bool:
        return self._foreseen_at > self._heard_at and now - self._foreseen_at < _BROKEN_OFF_SECONDS

    def state(self, has_driver: bool, now: float) -> str:
        """The tracker's state, except that it learns of a broken stream only from the next event."""
        state = self._session.state
        broke_off = state == "tracking" and self.silence(now) > _BROKEN_OFF_SECONDS and not self._rests(has_driver)
        return "lost" if broke_off and not self.is_foreseeing(now) else state

    def announce(self, state: str, now: float) -> None:
        """Log when poses begin, and when they come back."""
        if state == "tracking" and self._state != state and self._session.run:
            is_new = self._session.run.frame.number != self._frame or not self._has_tracked
            self._frame = self._session.run.frame.number
            self._has_tracked = True
            if is_new or time.monotonic() - self._announced_at > _SILENCE_SECONDS:
                self._announced_at = time.monotonic()
                log.info("%s", f"tracking in frame {self._frame}" if is_new else "tracking again")
        if state != "lost":
            self._tracked_at = now
        self._state = state

    def should_hold_pose(self, has_driver: bool, now: float) -> bool:
        """A still sensor may send nothing at all, and its pose should keep coming.

        Poses that are only held back are no such case. A repeated one would take their place, and may be wrong.
        """
        run = self._session.run
        is_silent = now - max(self._posed_at, self._events_at) > _HOLD_AFTER_SECONDS
        return is_silent and not self._errors and self._rests(has_driver) and not (run and run.is_on_probation)

    def warning(self, state: str, topics: tuple[str, str], alternatives: Callable[[], list[str]], now: float) -> str:
        """`topics` are those of the events and of CameraInfo, and `alternatives` lists all event topics."""
        events, camera_info = topics
        if self.silence(now) > _SILENCE_SECONDS:
            others = ", ".join(other for other in alternatives() if other != events) or "none"
            text = f"no events on {events}; start the driver, or remap 'events' (other event topics: {others})"
            return self._complain("silence", text, log.warning)
        if (
            self._session.calibration is None
            and self._first_heard_at
            and now - self._first_heard_at > _SILENCE_SECONDS / 2
        ):
            mend = "set calibration_file, or field_of_view for a first try"
            text = f"no calibration: nothing usable came on {camera_info}; {mend}"
            return self._complain("calibration", text, log.warning)
        if state != self._session.state:
            return "the events broke off; there is no pose until they come again"
        if state == "lost" and self._session.has_saved_map:
            text = "searching the saved map; move the camera over a view that it holds"
            return self._complain("lost", text, log.warning) if self._has_tracked else text
        if state == "lost":
            text = "lost; turn back to a mapped view, or call ~/reset to begin a new map"
            return self._complain("lost", text, log.warning)
        found = self._session.run.warnings() if self._session.run else {}
        for kind in self._found - found.keys():
            self._logged.pop(kind, None)
        self._found = set(found)
        for kind, text in found.items():
            self._complain(kind, text, log.warning, once=True)
        # A map of an older format is no fault, and a monitor that waits for the message "tracking" must still get it.
        problems = [*self._cautions.values(), *(text for kind, text in found.items() if kind != "map")]
        if problems:
            return problems[0]
        return f"overloaded; working at 1/{self._load.level} effort" if self._load.level > 1 else ""

    def _rests(self, has_driver: bool) -> bool:
        """Silence means rest only while the driver is there; otherwise it may have died."""
        run = self._session.run
        has_turned = self._foreseen_at > self._posed_at
        return has_driver and run is not None and run.could_rest and not has_turned

    def _complain(self, kind: str, text: str, write: Callable[..., None], once: bool = False) -> str:
        """Log `text` unless its kind was logged lately, and return it."""
        if kind not in self._logged or (not once and time.monotonic() - self._logged[kind] >= _REPEAT_SECONDS):
            self._logged[kind] = time.monotonic()
            write("%s", text)
        return text
