"""The public tracker: events in, poses out."""

import warnings
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ..core.numeric.compiled import Array
from ..core.numeric.records import joined
from ..core.pipeline import NO_ESTIMATES
from ..core.pose import Pose, as_poses
from ..core.run import Run, State
from ..core.sensing.camera import Camera
from ..core.sensing.imu import checked_samples
from ..core.sensing.mistakes import Mistakes
from ..core.sensing.timeline import checked_events
from ..core.settings import Settings
from ..errors import TrackingWarning
from .loading import FilePath, loaded_map, loaded_mask

# `state` and `frame_starts` tell of these as they happen, and they are no fault of the caller's.
_UNREMARKABLE = "lost", "restarts"


class Tracker:
    """Tracks an event camera's orientation and builds a panorama.

    `saved_map` is what `saved_map()` returned, or the path of a map.npz. With one, the tracker
    starts lost and looks for its place in that map. `mask` is an image of the sensor's size or its path, and
    black in it is ignored. Each kind of problem with the input is raised once as a `TrackingWarning`.
    """

    def __init__(
        self,
        camera: Camera,
        settings: Settings | None = None,
        saved_map: FilePath | Mapping[str, Array] | None = None,
        mask: FilePath | ArrayLike | None = None,
    ) -> None:
        self._run = Run(camera, settings, loaded_map(saved_map), mask=loaded_mask(mask))
        self._mistakes = Mistakes(camera)
        self._warned_of: set[str] = set()
        self._warn(self._run.warnings())

    @property
    def state(self) -> State:
        return self._run.state

    @property
    def frame_starts(self) -> list[int]:
        """The times after which poses are in a new frame, since they could not be tied to the earlier ones."""
        return list(self._run.frame.starts)

    @property
    def camera(self) -> Camera:
        """With the lens as self-calibration has it at present."""
        return self._run.camera

    @property
    def imu_state(self) -> str:
        """One of absent, calibrating, fused, alone and unused."""
        return str(self._run.summary()["imu"])

    @property
    def warnings(self) -> list[str]:
        """What has been wrong so far, as summary.json would list it."""
        return list((self._run.review() | self._mistakes.found).values())

    def summary(self) -> dict[str, Any]:
        """The state, the counts, the lens and the IMU's calibration, by the keys of summary.json."""
        return self._run.summary()

    def process(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None = None) -> list[Pose]:
        """Take events, with `t` in whole microseconds, and return the poses that they complete.

        `p` is above zero where a pixel got brighter. Only the grey levels need it.
        """
        estimates = [NO_ESTIMATES]
        for part in checked_events(t, x, y, p):
            self._mistakes.add_events(*part[:3])
            self._warn(self._mistakes.found)
            estimates.append(self._run.take(*part))
        self._warn(self._run.past_warnings)
        return as_poses(joined(*estimates))

    def process_imu(self, t: ArrayLike, gyro: ArrayLike, acceleration: ArrayLike | None = None) -> None:
        """Take IMU samples, before the events of their time.

        `t` is in whole microseconds on the events' clock. The others have a row of three for each time, in rad/s and
        m/s^2 and in the IMU's own axes.
        """
        samples = checked_samples(t, gyro, acceleration)
        if self._run.settings.use_imu:
            self._mistakes.add_rates(samples.gyro)
            self._warn(self._mistakes.found)
        self._run.process_imu(*samples)

    def finish(self) -> list[Pose]:
        """Use the events that are still waiting for more, at the end of a recording."""
        poses = self._run.finish()
        self._mistakes.judge()
        self._warn(self._run.review() | self._mistakes.found)
        return poses

    def panorama(self) -> Array:
        """The whole sphere as an equirectangular uint8 image."""
        return self._run.map.picture()

    def panorama_grey(self) -> Array:
        """The whole sphere in grey levels, as an equirectangular uint8 image. What was not seen is chequered."""
        return self._run.map.grey_picture().levels

    def saved_map(self) -> dict[str, Array]:
        """A copy of the map, as the arrays of map.npz."""
        return self._run.map.arrays()

    def _warn(self, found: Mapping[str, str]) -> None:
        for kind, text in found.items():
            if kind not in self._warned_of and kind not in _UNREMARKABLE:
                self._warned_of.add(kind)
                warnings.warn(text, TrackingWarning, stacklevel=3)
