"""A tracker on a live stream, where the calibration may come late and the camera may change."""

import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.numeric.compiled import Array
from ..core.numeric.geometry import BODY_FROM_OPTICAL, levelled_quaternions, rotation_matrices
from ..core.numeric.records import copied
from ..core.pipeline import NO_ESTIMATES
from ..core.rig import Rig
from ..core.run import Run
from ..core.sensing.camera import Camera, is_alike
from ..core.sensing.imu import ImuSamples
from ..core.sensing.mask import checked_mask
from ..core.settings import Settings
from ..errors import InputError, log
from ..io.calibrations.calibration import Calibration
from ..io.calibrations.formats import chosen_calibration
from ..io.events import Events, Message
from ..io.mask_file import read_mask
from ..io.parameters import NodeSettings
from ..io.results.outcome import Outcome
from .start_map import given_map, resumed_map
from .storage import Storage

# This many events are kept until a calibration comes. Each message counts for some more, to bound empty ones too.
_MOST_WAITING = 3_000_000
_MESSAGE_OVERHEAD = 100
# A map is given up for another sensor only after this many of its messages in a row. Fewer may be strays.
_MESSAGES_OF_A_NEW_SENSOR = 10


def _read_mask(node: NodeSettings) -> Array | None:
    return read_mask(Path(node.mask_file).expanduser()) if node.mask_file else None


class Session:
    def __init__(self, settings: Settings, node: NodeSettings, topic: str) -> None:
        self.settings = settings
        self.node_settings = node
        """With `settings`, the only copies. ROS parameters show them, and `change` changes them."""
        self.calibration = chosen_calibration(
            node.calibration_file, node.focal_length, node.field_of_view, node.lens_model
        )
        self.mounting: Array | None = None if node.base_frame_id else BODY_FROM_OPTICAL.T
        """From the published frame to the camera's optical one. No run begins until it is known."""
        self.run: Run | None = None
        self.last_pose: Array | None = None
        """A table that ends with the newest estimate."""
        self.storage = Storage()
        self._topic = topic
        self._given_map = given_map(node)
        self._start_map = resumed_map(node) or self._given_map
        self._mask = _read_mask(node)
        self._given_mask = self._mask
        """With `_given_map`, what the next reset begins from."""
        self._waiting: deque[Events] = deque()
        self._waiting_count = 0
        self._camera: Camera | None = None
        self._stray_messages = 0
        self._autosaved_at = time.monotonic()
        self._is_autosave_owed = False
        """Whether the map on disk is in a frame that has been turned since."""
        self._worker = ThreadPoolExecutor(1)
        if settings.freeze_map and not self._start_map:
            if not node.resume:
                raise InputError("freeze_map needs a saved map; give map_file, or freeze the map once it is built")
            self._thaw()
        if self._start_map and any(node.initial_orientation):
            log.info("initial_orientation is not used, since the frame is the saved map's")
        self.change({})

    @property
    def state(self) -> str:
        return self.run.state if self.run else "initialising"

    @property
    def has_saved_map(self) -> bool:
        return bool(self._start_map)

    # Orders.

    def change(self, changes: Mapping[str, Any]) -> None:
        """Take new values for live settings, either all of them or none."""
        values = asdict(self.settings) | asdict(self.node_settings) | dict(changes)
        settings = Settings.pick(values)
        node = NodeSettings.pick(values)
        if settings.freeze_map and not self._start_map and self.state == "initialising":
            raise InputError("there is no map to freeze yet; move the camera first")
        if node.autosave_period and not node.output_dir:
            raise InputError("autosave_period needs a folder to save to; set output_dir, or autosave_period to 0")
        given = given_map(node) if "map_file" in changes else self._given_map
        mask = _read_mask(node) if "mask_file" in changes else self._given_mask
        if mask is not None and self._camera:
            checked_mask(mask, *self._size)
        folder = Path(node.output_dir).expanduser() if node.output_dir else None
        self.storage.use(folder, [node.calibration_file, node.map_file, node.mask_file], self._start_path)
        self.settings = settings
        self.node_settings = node
        self._given_map = given
        self._given_mask = mask
        if self.run:
            self._configure(self.run)

    def calibrate(self, calibration: Calibration) -> None:
        if calibration == self.calibration:
            return
        self.calibration = calibration
        if not self._camera or not calibration.fits(self._size):
            return
        camera = calibration.camera(*self._size)
        if is_alike(camera, self._camera):
            self._camera = camera  # the run refines its lens by itself, and the next begins with this one
        else:
            self._begin(camera)

    def reset(self) -> str:
        """Begin again, from the map of `map_file` if there is one. This is the way out of a resumed map."""
        if self.settings.freeze_map and not self._given_map:
            raise InputError("the map is frozen; set freeze_map to false first")
        self._start_map = self._given_map
        self._mask = self._given_mask
        self.storage.note_loaded_map(self._start_path)
        if self.node_settings.resume:
            self.storage.leave_map()
        self._waiting.clear()
        self._waiting_count = 0
        if self._camera:
            self._begin(self._camera)
        answer = "searching the saved map again" if self._start_map else "beginning a new map, in a new frame"
        log.info("reset: %s", answer)
        return answer

    def turn_heading(self, orientation: Array) -> None:
        """Begin a new fixed frame, in which the robot now heads as this quaternion does. Without a base, the camera."""
        run = self.run
        if not run or self.last_pose is None or self.mounting is None or run.state != "tracking":
            raise InputError("there is no pose to turn at present; send it again once the camera is tracked")
        headed_from_optical = self.mounting.T if self.node_settings.base_frame_id else BODY_FROM_OPTICAL
        wanted = rotation_matrices(orientation / np.linalg.norm(orientation)) @ headed_from_optical
        last = copied(self.last_pose[-1:])
        self._keep_map(run)
        turn = run.frame.turn_heading(rotation_matrices(last["quaternion"][0]), wanted)
        # A resting camera's pose goes on being repeated.
        last["quaternion"] = levelled_quaternions(turn, last["quaternion"])
        last["frame"] = run.frame.number
        self.last_pose = last
        self._is_autosave_owed = self.node_settings.resume

    # Events and samples in, poses out.

    def accepts(self, message: Message) -> bool:
        """Make sure that there is a tracker for this message's camera, as soon as there can be. False for a stray."""
        size = (message.width, message.height) if message.width else None
        if self._camera and size in (None, self._size):
            self._stray_messages = 0
            return True
        if self.calibration is None or self.mounting is None:
            return True
        size = size or self.calibration.size
        if size is None:
            raise InputError(
                "the event messages do not state the sensor's size; "
                "use a calibration that does, such as camera_info YAML"
            )
        if self.run and self.run.frame.has_tracked and self.calibration.fits(size):
            self._stray_messages += message.events.size > 0
            if self._stray_messages < _MESSAGES_OF_A_NEW_SENSOR:
                return False
        self._begin(self.calibration.camera(*size))
        return True

    def feed(self, events: Events, overload: int, stride: int) -> Array:
        """Track events that are every `stride`-th of the stream."""
        if not self.run:
            self._waiting.append(Events.joined([events]))  # a copy
            self._waiting_count += events.size + _MESSAGE_OVERHEAD
            while self._waiting_count > _MOST_WAITING:
                self._waiting_count -= self._waiting.popleft().size + _MESSAGE_OVERHEAD
            return NO_ESTIMATES
        if self._waiting:
            events = Events.joined([*self._waiting, events])
            self._waiting.clear()
            self._waiting_count = 0
        self.run.shed_load(overload, stride)
        return self._noted(self.run.take(*events))

    def feed_imu(self, samples: ImuSamples) -> None:
        if self.run:
            self.run.process_imu(*samples)

    def note_drop(self) -> None:
        if self.run:
            self.run.note_drop()

    def end_probation(self) -> Array:
        return self._noted(self.run.end_probation()) if self.run and self.run.is_on_probation else NO_ESTIMATES

    def foresee(self) -> Array:
        return self._noted(self.run.foresee()) if self.run else NO_ESTIMATES

    def finish(self) -> Array:
        return self._noted(self.run.close()) if self.run else NO_ESTIMATES

    def _noted(self, estimates: Array) -> Array:
        if len(estimates):
            self.storage.add(estimates)
            self.last_pose = estimates
        return estimates

    # Saving. Each takes a snapshot at once, which `Storage` then solves and writes.

    @property
    def is_worth_saving(self) -> bool:
        """Results without a map never take the place of an earlier run's."""
        return self.run is not None and (self.run.frame.has_tracked or not self.storage.holds_results)

    def save(self, counts: Mapping[str, Any], is_asked_for: bool = True) -> Future[str]:
        if not self.storage.folder:
            raise InputError("there is nowhere to save to; set the parameter output_dir")
        if not self.run:
            raise InputError("there is nothing to save yet; check that events and a calibration arrive")
        if not self.is_worth_saving:
            raise InputError(f"nothing has been tracked yet, so the results in {self.storage.folder} stay as they are")
        return self.storage.save(Outcome.of(self.run, self._topic, counts), is_asked_for)

    def autosave_if_due(self, counts: Mapping[str, Any]) -> None:
        period = self.node_settings.autosave_period
        is_due = period and time.monotonic() >= self._autosaved_at + period and not self.storage.is_busy("autosave")
        if (is_due or self._is_autosave_owed) and self.run and self.run.frame.has_tracked:
            self._is_autosave_owed = False
            self._autosaved_at = time.monotonic()
            self.storage.autosave(Outcome.of(self.run, self._topic, counts))

    @property
    def _size(self) -> tuple[int, int]:
        return (self._camera.width, self._camera.height) if self._camera else (0, 0)

    @property
    def _start_path(self) -> Path | None:
        return self._start_map.path if self._start_map else None

    def _keep_map(self, run: Run) -> None:
        if self.storage.folder:
            run.hand_over_map(self.storage.add_map)

    def _begin(self, camera: Camera) -> None:
        mask = None if self._mask is None else checked_mask(self._mask, camera.width, camera.height)
        before = self.run
        start_map = self._start_map
        if before and camera != self._camera:
            log.warning("the camera or its calibration changed; beginning again")
        if self.settings.freeze_map and not start_map:
            self._thaw()
        rig = before.rig if before and camera == self._camera else Rig()
        for source in (start_map, self.calibration):
            if source:
                rig = rig.completed_by(source.rig(camera))
        arrays = start_map.arrays if start_map else None
        run = Run(camera, self.settings, arrays, rig=rig, mask=mask, first_pose=self._first_pose())
        if start_map:
            log.info("loaded the map %s; move the camera over a view that it holds", start_map.path)
        if before:
            run.frame.number = before.frame.number
            if run.frame.uuid != before.frame.uuid:
                run.frame.number += 1
                self._keep_map(before)
        run.on_giving_up(self.storage.add_map)
        # A robot that resumes would otherwise search another room's map after its next start.
        run.pipeline.keeper.keeps_map = self.node_settings.resume
        self._configure(run)
        self.run = run
        self.last_pose = None
        self._camera = camera
        self._stray_messages = 0

    def _first_pose(self) -> Array | None:
        """The camera's, for which the published frame begins at `initial_orientation`. A base begins unturned."""
        orientation = np.array(self.node_settings.initial_orientation)
        if self.mounting is None or not (orientation.any() or self.node_settings.base_frame_id):
            return None
        published = rotation_matrices(orientation / np.linalg.norm(orientation)) if orientation.any() else np.eye(3)
        return np.asarray(published @ self.mounting.T)

    def _thaw(self) -> None:
        log.warning("freeze_map is now false, since the new map is empty")
        self.settings = replace(self.settings, freeze_map=False)

    def _configure(self, run: Run) -> None:
        # With no bound on lag, results that repeat matter more than a pose that never waits.
        run.configure(self.settings, self._worker if self.node_settings.max_lag else None)
