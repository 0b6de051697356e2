"""A tracker on a live stream, where the calibration may come late and the camera may change."""

from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..core.numeric.compiled import Array
from ..core.numeric.records import joined
from ..core.pipeline import NO_ESTIMATES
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
from ..io.results.folder import Outcome
from ..io.results.frames import FrameResults
from ..io.results.map_file import read_map
from ..io.results.warnings import run_warnings

_MOST_WAITING = 3_000_000  # events kept until a calibration comes


class Session:
    def __init__(self, settings: Settings, node: NodeSettings, topic: str) -> None:
        self._topic = topic
        self.settings, self.node_settings = settings, node
        """The only copies. ROS parameters show them, and `change` changes them."""
        self.calibration = chosen_calibration(node.calibration_file, node.focal_length, node.field_of_view)
        self._saved_map = read_map(Path(node.map_file).expanduser()) if node.map_file else None
        self._mask = read_mask(Path(node.mask_file).expanduser()) if node.mask_file else None
        if settings.freeze_map and not self._saved_map:
            raise InputError("freeze_map needs a saved map; give map_file, or freeze the map once it is built")
        self._results: FrameResults | None = None
        self._unwritten: list[Array] = []
        self._waiting: deque[Events] = deque()
        self._waiting_count = 0
        self._camera: Camera | None = None
        self.run: Run | None = None
        self.last_pose: Array | None = None
        """A table that ends with the newest estimate."""
        self._worker = ThreadPoolExecutor(1)
        self.change({})

    @property
    def state(self) -> str:
        return self.run.state if self.run else "initialising"

    @property
    def is_steady(self) -> bool:
        return self.run is not None and self.run.is_steady and not self._waiting

    def change(self, changes: Mapping[str, Any]) -> None:
        """Take new values for live settings, either all of them or none."""
        values = asdict(self.settings) | asdict(self.node_settings) | dict(changes)
        settings, node = Settings.pick(values), NodeSettings.pick(values)
        if settings.freeze_map and not self._saved_map and self.state == "initialising":
            raise InputError("there is no map to freeze yet; move the camera first")
        folder = Path(node.output_dir).expanduser() if node.output_dir else None
        if folder != (self._results and self._results.folder):
            self._results = FrameResults(folder) if folder else None
        self.settings, self.node_settings = settings, node
        if self.run:
            self._configure(self.run)

    def calibrate(self, calibration: Calibration) -> None:
        if calibration != self.calibration:
            self.calibration = calibration
            if not self._camera or (calibration.size or self._size) != self._size:
                return
            if is_alike(camera := calibration.camera(*self._size), self._camera):
                self._camera = camera  # the run refines its lens by itself, and the next begins with this one
            else:
                self._begin(camera)

    def prepare(self, message: Message) -> None:
        """Make sure that there is a tracker for this message's camera, once there is a calibration."""
        if self._camera and self._size == (message.width or self._size[0], message.height or self._size[1]):
            return
        if self.calibration is None:
            return
        size = (message.width, message.height) if message.width else self.calibration.size
        if size is None:
            raise InputError(
                "the event messages do not state the sensor's size; "
                "use a calibration that does, such as camera_info YAML"
            )
        self._begin(self.calibration.camera(*size))

    def feed(self, events: Events, overload: int, stride: int) -> Array:
        """Track events that are every `stride`-th of the stream."""
        if not self.run:
            self._waiting.append(Events.joined([events]))  # a copy
            self._waiting_count += events.size + 100
            while self._waiting_count > _MOST_WAITING:
                self._waiting_count -= self._waiting.popleft().size + 100
            return NO_ESTIMATES
        if self._waiting:
            events, self._waiting_count = Events.joined([*self._waiting, events]), 0
            self._waiting.clear()
        self.run.shed_load(overload, stride)
        return self.noted(self.run.take(*events))

    def feed_imu(self, samples: ImuSamples) -> None:
        if self.run:
            self.run.process_imu(*samples)

    def foresee(self) -> Array:
        return self.noted(self.run.foresee()) if self.run else NO_ESTIMATES

    def write_poses(self) -> None:
        tables, self._unwritten = self._unwritten, []
        if self._results and tables:
            self._results.add(joined(*tables))

    def reset(self) -> str:
        """Begin again, from the saved map if there is one."""
        if self.settings.freeze_map and not self._saved_map:
            raise InputError("the map is frozen; set freeze_map to false first")
        self._waiting.clear()
        self._waiting_count = 0
        if self._camera:
            self._begin(self._camera)
        answer = "searching the saved map again" if self._saved_map else "beginning a new map, in a new frame"
        log.info("reset: %s", answer)
        return answer

    def finish(self) -> Array:
        return self.noted(self.run.close()) if self.run else NO_ESTIMATES

    def saver(self, counts: dict[str, Any], is_asked_for: bool = True) -> Callable[[], str]:
        """Take a snapshot now, and return the slow job of writing it."""
        if not self._results:
            raise InputError("there is nowhere to save to; set the parameter output_dir")
        if not self.run:
            raise InputError("there is nothing to save yet; check that events and a calibration arrive")
        self.write_poses()
        results, run = self._results.of_frame(self.run.frame), self.run
        results.is_kept |= is_asked_for
        summary = run.summary() | counts
        outcome = Outcome.of(run, summary | run.setup(), self._topic, run_warnings(run, summary))

        def write() -> str:
            results.save(outcome)
            return f"saved the results in {results.folder}"

        return write

    @property
    def has_saved_map(self) -> bool:
        return bool(self._saved_map)

    @property
    def can_save(self) -> bool:
        return bool(self._results and self.run)

    @property
    def _size(self) -> tuple[int, int]:
        return (self._camera.width, self._camera.height) if self._camera else (0, 0)

    def noted(self, estimates: Array) -> Array:
        if len(estimates):
            self._unwritten.append(estimates)
            self.last_pose = estimates
        return estimates

    def _begin(self, camera: Camera) -> None:
        mask = None if self._mask is None else checked_mask(self._mask, camera.width, camera.height)
        is_same = camera == self._camera
        if self._camera and not is_same:
            log.warning("the camera or its calibration changed; beginning again")
        if self.settings.freeze_map and not self._saved_map:
            log.warning("freeze_map is now false, since the new map is empty")
            self.settings = replace(self.settings, freeze_map=False)
        self._camera, before = camera, self.run
        learnt = before.pipeline.gyro if before and is_same else None
        self.run = Run(
            camera,
            self.settings,
            self._saved_map,
            gyro=learnt or (self.calibration.gyro(camera) if self.calibration else None),
            mask=mask,
        )
        if self._saved_map:
            log.info("loaded the map %s; move the camera over a view that it holds", self.node_settings.map_file)
        if before:  # back in the saved map, the frame is the old one unless it had been given up
            self.run.frame = before.frame + bool(before.pipeline.keeper.restarts or not self._saved_map)
        self._configure(self.run)
        self.last_pose = None

    def _configure(self, run: Run) -> None:
        # With no bound on lag, results that repeat matter more than a pose that never waits.
        run.configure(self.settings, self._worker if self.node_settings.max_lag else None)
