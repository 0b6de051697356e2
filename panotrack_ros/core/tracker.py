"""The public tracker: events in, poses out."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from .numeric.compiled import Array
from .pose import Pose
from .run import Run, State
from .sensing.camera import Camera
from .settings import Settings


class Tracker:
    """Tracks an event camera's orientation and builds a panorama.

    `saved_map` is what `saved_map()` returned, or `np.load("map.npz")`. With one, the tracker
    starts lost and looks for its place in that map. `mask` is an image of the sensor's size, in which black is ignored.
    """

    def __init__(
        self,
        camera: Camera,
        settings: Settings | None = None,
        saved_map: Mapping[str, Array] | None = None,
        mask: ArrayLike | None = None,
    ) -> None:
        self._run = Run(camera, settings, saved_map, mask=mask)

    @property
    def state(self) -> State:
        return self._run.state

    @property
    def frame_starts(self) -> list[int]:
        """The times after which poses are in a new frame, since they could not be tied to the earlier ones."""
        return list(self._run.frame_starts)

    def process(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None = None) -> list[Pose]:
        """Take events, with `t` in whole microseconds, and return the poses that they complete.

        `p` is above zero where a pixel got brighter. Only the grey levels need it.
        """
        return self._run.process(t, x, y, p)

    def process_imu(self, t: ArrayLike, gyro: ArrayLike, acceleration: ArrayLike | None = None) -> None:
        """Take IMU samples, before the events of their time.

        `t` is in whole microseconds on the events' clock. The others have a row of three for each time, in rad/s and
        m/s^2 and in the IMU's own axes.
        """
        self._run.process_imu(t, gyro, acceleration)

    def finish(self) -> list[Pose]:
        """Use the events that are still waiting for more, at the end of a recording."""
        return self._run.finish()

    def panorama(self) -> Array:
        """The whole sphere as an equirectangular uint8 image."""
        return self._run.picture()

    def panorama_grey(self) -> Array:
        """The whole sphere in grey levels, as an equirectangular uint8 image. What was not seen is chequered."""
        return self._run.grey_picture()

    def saved_map(self) -> dict[str, Array]:
        """A copy of the map, as the arrays of map.npz."""
        return self._run.saved_map()
