"""A recording as the ROS 2 messages that a driver would have sent. The player and `convert` share it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.numeric.compiled import Array, kernel
from ..core.numeric.geometry import BODY_FROM_OPTICAL
from ..errors import InputError, log
from .calibrations.calibration import Calibration
from .events import Events
from .messages import event_array, imu_message
from .messages.ros_messages import camera_info, pose_stamped
from .recordings.reader import Reader
from .results.evaluation import interpolate

TYPES = {
    "events": "dvs_msgs/msg/EventArray",
    "camera_info": "sensor_msgs/msg/CameraInfo",
    "imu": imu_message.IMU_TYPE,
    "ground_truth": "geometry_msgs/msg/PoseStamped",
}
CAMERA_FRAME = "event_camera_optical"
_INFO_PERIOD_US = 500_000
_POSE_PERIOD_US = 5_000
# Samples from longer than this before the first event are left out.
_IMU_LEAD_US = 50_000
# After a jump of the clock, at most this many poses of the ground truth are sent at once.
_MOST_POSES = 200
_MOST_EVENTS_IN_MESSAGE = 200_000


class Entry(NamedTuple):
    t: int
    topic: str
    data: bytes


class Replay:
    def __init__(self, recording: Reader, calibration: Calibration | None, imu: str | None = None) -> None:
        """A calibration or ground truth that the recording should hold but does not is left out, with a warning."""
        self._recording = recording
        self._imu = imu
        self._camera = None
        self._truth = None
        recording.imu_feed(imu)  # refuse a bad one at once
        try:
            self._camera = recording.camera(calibration)
        except InputError as error:
            if calibration:
                raise
            log.warning("no CameraInfo: %s", error)
        self._size = (self._camera.width, self._camera.height) if self._camera else recording.sensor_size(None)
        try:
            self._truth = recording.ground_truth()
        except InputError as error:
            log.warning("no ground truth: %s", error)

    def messages(
        self, chunks: Iterator[Events], duration: int, world_frame: str, start: int | None = None
    ) -> Iterator[Entry]:
        """Each event message spans `duration` microseconds. With a `start`, all times are shifted to begin there."""
        last_info = None
        last_pose = None
        shift = 0
        poses = np.empty((0, 5))
        feed = self._recording.imu_feed(self._imu)
        is_first = True
        for events in _regrouped(chunks, duration):
            if last_pose is None:
                shift = 0 if start is None else start - int(events.t[0])
                last_pose = int(events.t[0]) + shift - _POSE_PERIOD_US
                poses = poses if self._truth is None else _from_first_pose(self._truth, int(events.t[0]))
                poses[:, 0] += shift
            events = events._replace(t=events.t + shift) if shift else events
            first = int(events.t[0])
            t = int(events.t[-1])
            if self._camera and (last_info is None or abs(t - last_info) >= _INFO_PERIOD_US):
                last_info = t
                yield Entry(t, "camera_info", camera_info(t, CAMERA_FRAME, self._camera))
            for samples in feed.until(t - shift):
                samples = samples._replace(t=samples.t + shift)
                # Samples from long before the events, as beside a short clip, would only flood the subscribers.
                samples = samples.part(samples.t >= max(first - _IMU_LEAD_US if is_first else 0, 0))
                yield from (Entry(t, "imu", data) for data in imu_message.encode(samples, CAMERA_FRAME))
            is_first = False
            yield Entry(t, "events", event_array.encode(events, *self._size, CAMERA_FRAME))
            if abs(t - last_pose) >= _POSE_PERIOD_US:
                due = poses[slice(*np.searchsorted(poses[:, 0], (max(last_pose, 0), t), "right"))]
                for stamp, *quaternion in due[-_MOST_POSES:]:
                    yield Entry(t, "ground_truth", pose_stamped(int(stamp), world_frame, quaternion))
                last_pose = t


def _from_first_pose(truth: Array, start: int) -> Array:
    """Microseconds and quaternions of the camera's body, in the frame that the tracker will choose."""
    body = Rotation.from_matrix(BODY_FROM_OPTICAL)
    rotations = (
        body * interpolate(truth, np.array([start * 1e-6]))[0].inv() * Rotation.from_quat(truth[:, 4:]) * body.inv()
    )
    rows = np.c_[np.rint(truth[:, 0] * 1e6), rotations.as_quat()]
    return np.asfortranarray(rows[np.unique(rows[:, 0] // _POSE_PERIOD_US, return_index=True)[1]])


def _regrouped(chunks: Iterator[Events], duration: int) -> Iterator[Events]:
    waiting = Events.allocate(0)
    for chunk in chunks:
        events = Events.joined([waiting, chunk])
        start = 0
        for stop in _boundaries(events.t, duration):
            yield events.part(slice(start, stop))
            start = stop
        waiting = events.part(slice(start, None))
    if waiting.size:
        yield waiting


@kernel
def _boundaries(t: Array, duration: int) -> list[int]:
    """Where messages end. A scan, not a search, since a recording's times may jump back."""
    stops = []
    start = 0
    for i in range(len(t)):
        if abs(t[i] - t[start]) >= duration or i - start == _MOST_EVENTS_IN_MESSAGE:
            stops.append(i)
            start = i
    return stops
