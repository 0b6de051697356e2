"""The one path from the topics to the subscriber: take, decode, thin if late, track, stamp and publish."""

import time

from ..core.modes import Mode
from ..core.numeric.compiled import Array
from ..core.numeric.records import copied
from ..errors import InputError
from ..io.events import Events, Message
from ..io.live.load import Load
from ..io.live.stamps import Stamps
from ..io.messages.decoder import ARRAY, Decoder
from ..io.messages.imu_message import MALFORMED
from .health import Health
from .session import Session
from .topics.frames import Frames
from .topics.imu_topic import ImuTopic
from .topics.inbox import DEPTH, Inbox
from .topics.pose_topics import PoseTopics
from .topics.ros_clock import RosClock

# While no events come, the IMU is looked at this often.
_SILENCE_SECONDS = 0.015
# After this long without events, the gyro gives the pose.
_BLANK_SECONDS = 0.045
# After this long without events, a new map's poses no longer wait for evidence.
_LAST_MESSAGE_SECONDS = 0.5
# While a map begins, this many times `max_lag` is allowed. That work does not recur, and a thinned start is poorer.
_START_PATIENCE = 2
# The relay sleeps for at most this long to let small messages gather.
_LONGEST_NAP_SECONDS = 0.002
# It wakes this much early, so that those which have gathered are done with when the last one comes.
_WAKING_SECONDS = 0.00025


class Relay:
    def __init__(
        self,
        session: Session,
        inbox: Inbox,
        imu: ImuTopic,
        clock: RosClock,
        frames: Frames,
        poses: PoseTopics,
        health: Health,
        load: Load,
    ) -> None:
        self._session = session
        self._inbox = inbox
        self._imu = imu
        self._clock = clock
        self._frames = frames
        self._poses = poses
        self._health = health
        self._load = load
        self._stamps = Stamps(session.node_settings.stamps == "auto")
        self._decoder = Decoder(ARRAY, reuses_memory=True)
        self._frames_revision = -1
        self._event_frame = ""
        self._taken_at = 0.0
        self._messages = 0
        self._malformed = 0
        self._lost = 0
        self.events = 0

    def counts(self) -> dict[str, int]:
        return {
            "messages": self._messages,
            "messages_malformed": self._malformed,
            "messages_lost": self._lost + self._decoder.lost,
            "events_received": self.events,
            "events_dropped": self._load.events_dropped,
            "messages_dropped": self._load.messages_dropped,
        }

    def begin_stream(self, message_type: str) -> None:
        self._lost += self._decoder.lost
        self._decoder = Decoder(message_type, reuses_memory=True)
        self._inbox.messages.clear()

    def run(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        has_imu = self._imu.is_subscribed
        self._follow_frames()
        while (left := until - time.monotonic()) > 0:
            if self._inbox.has_message(min(left, _SILENCE_SECONDS) if has_imu else left):
                self._take()
            elif has_imu:
                self._take_samples(0)
                self._foresee()
        if time.monotonic() - self._taken_at > _LAST_MESSAGE_SECONDS:
            self.deliver(self._session.end_probation())

    def drain(self) -> None:
        """Take the messages that have come so far."""
        for _ in range(len(self._inbox.messages) + DEPTH):
            if not self._inbox.has_message(0.0):
                break
            self._take()

    def deliver(self, estimates: Array) -> None:
        if len(estimates) and self._send(estimates, list(map(self._stamps.of_event, estimates["t"].tolist()))):
            self._health.posed(self._clock.running())

    def hold(self, estimates: Array, age: float) -> None:
        """Repeat a resting camera's pose, since a still sensor may send nothing at all."""
        resting = copied(estimates[-1:])
        resting["angular_velocity"] = 0
        self._send(resting, [self._stamps.of_silence(self._clock.microseconds(time.time() - age))])

    def _take(self) -> None:
        data, arrival = self._inbox.messages.popleft()
        start = time.time()
        now = self._clock.microseconds(arrival)
        self._messages += 1
        self._taken_at = time.monotonic()
        try:
            message = self._decoder.decode(data)
        except InputError as error:
            self._malformed += 1
            self._session.note_drop()
            self._health.heard(self._clock.running(), False)
            self._health.fail("message", f"skipped a message: {error}")
            return
        t = message.events.t
        self.events += len(t)
        self._health.heard(self._clock.running(), len(t) > 0)
        self._health.clear("message")
        stride = self._load.stride_for(t, start, start - arrival, len(self._inbox.messages), self._max_lag())
        if not stride or self._decoder.has_missed:
            self._session.note_drop()
        if stride:
            self._track(message, stride, arrival, now)
        end = time.time()
        self._load.worked(end - start)
        if stride:
            self._health.lags.append(end - arrival)

    def _track(self, message: Message, stride: int, arrival: float, now: int) -> None:
        session = self._session
        if message.frame_id != self._event_frame:
            self._event_frame = message.frame_id
            self._frames.note_event_frame(message.frame_id)
            self._follow_frames()
        try:
            if not session.accepts(message):
                return
        except InputError as error:
            self._health.fail("camera", str(error))
            return
        self._health.clear("camera")
        events = message.events
        if not len(events.t):
            return
        first = events.t.item(0)
        span = events.t.item(-1) - first
        self._stamps.headers.observe(message.stamp, first)
        if self._imu.is_subscribed:
            self._take_samples(span)
        if stride > 1:
            events = Events(*(column[::stride].copy() for column in events))
        estimates = session.feed(events, self._load.level, stride)
        run = session.run
        if run and (newest := run.newest_event_at) is not None:
            self._stamps.observe(newest, message.stamp, now, self._clock.is_simulated)
            self.deliver(estimates)
            # Sleep until enough messages of this span have come to complete a packet, if that takes several.
            if 0 < span < (lacking := run.lacking_us):
                nap = min((lacking // span + 1) * span * 1e-6, _LONGEST_NAP_SECONDS)
                self._inbox.wake_at = arrival + nap - _WAKING_SECONDS

    def _max_lag(self) -> float:
        run = self._session.run
        is_starting = not run or run.pipeline.mode is Mode.STARTING
        return self._session.node_settings.max_lag * (_START_PATIENCE if is_starting else 1)

    def _take_samples(self, span_us: int) -> None:
        samples, is_malformed = self._imu.take(span_us)
        if samples:
            offset = self._stamps.headers.offset_of(samples.t.item(0))
            self._session.feed_imu(samples._replace(t=samples.t - offset))
        if is_malformed:
            self._health.caution("imu_message", MALFORMED)
        elif samples:
            self._health.clear("imu_message")

    def _foresee(self) -> None:
        """Before a blank wall there may be no events at all, and the gyro carries the pose."""
        now = self._clock.running()
        if self._health.silence(now) >= _BLANK_SECONDS and len(estimates := self._session.foresee()):
            self._send(estimates, list(map(self._stamps.of_sample, estimates["t"].tolist())))
            self._health.foresaw(estimates["t"][-1], now)

    def _send(self, estimates: Array, stamps: list[int]) -> bool:
        """Returns whether any had a stamp."""
        if not any(stamps):
            return False
        self._name_frame()
        self._poses.send(estimates, stamps)
        return True

    def _follow_frames(self) -> None:
        if self._frames.revision != self._frames_revision:
            self._frames_revision = self._frames.revision
            self._session.mounting = mounting = self._frames.mounting
            if mounting is not None:
                self._poses.mount(mounting)
        self._name_frame()

    def _name_frame(self) -> None:
        if self._session.run:
            self._poses.name_frame(self._session.run.frame.uuid)
