"""Whether the first map, drawn as if the camera only turned behind a true lens, is still to be believed.

While that holds, the map is several times more precise than the smoother, whose patches have small biases. So the pose
moves from the one to the other as far as the camera is known to have left the map's centre, or as the two disagree
beyond the smoother's covariance.
"""

import math

from ..numeric.compiled import Array
from ..numeric.geometry import angle_between
from ..sensing.camera import Optics
from ..sensing.view import image_cell
from ..smoothing.smoother import Smoother

# The map gives the pose while the two are within the first number of standard deviations, and the smoother beyond the
# second.
_AGREED = 1.7
_REFUTED = 2.2
# The patches' biases may feign a turn of this size with this many landmarks in view. More landmarks average it out.
_BIAS_CELLS = 0.8
_USUAL_COUNT = 40
# With a gyro the smoother's variance counts by this factor, since a gyro does not share those biases.
_WITH_GYRO = 0.2
# The patches' biases can feign a step from the map's centre with up to this chi-square, and with up to this parallax.
_FEIGNED_STEP = 20.0
_FEIGNED_PARALLAX = math.radians(0.45)
# Below this share of `_AGREED`, the smoother need only watch.
_CALM = 0.4
# The sums keep this share from one image to the next.
_KEPT = 0.9
# The peak fades more slowly, since the two also agree whenever the camera passes its first pose.
_PEAK_KEPT = 0.99


class MapCheck:
    def __init__(self) -> None:
        self._apart = 0.0
        self._expected = 1e-12
        self._peak = 0.0
        self._images = 0
        self._had_gyro = False
        self.smoother_weight = 0.0
        """From 0, where the map gives the pose, to 1, where the smoother does."""

    @property
    def is_calm(self) -> bool:
        """Whether the two have long agreed so well that the smoother need only watch."""
        return self._images > 1 / (1 - _KEPT) * 2 and self._peak < _CALM * _AGREED

    def add(self, smoother: Smoother, in_map: Array, optics: Optics, has_gyro: bool, centre: Array) -> None:
        """`centre` is where the map was drawn from."""
        if self._had_gyro and not has_gyro:  # what a faulty gyro said against the map is void
            self._apart = 0.0
            self._peak = 0.0
        window = smoother.window
        self._had_gyro = has_gyro
        rotation = window.keyframes["rotation"][-1]
        # Parallax does not look like roll, but the patches' biases do.
        apart = angle_between(rotation, in_map) if has_gyro else math.dist(rotation[:, 2], in_map[:, 2])
        self._apart = _KEPT * self._apart + apart**2
        caution = _USUAL_COUNT / max(len(smoother.window.seen_in(-1)), _USUAL_COUNT / 2)
        caution *= min(_WITH_GYRO * smoother.gyro_noise, 1) if has_gyro else 1
        self._expected = _KEPT * self._expected + caution * (
            smoother.angle_covariance.trace() + (_BIAS_CELLS * image_cell(optics)) ** 2
        )
        disagreement = math.sqrt(self._apart / self._expected)
        # The smoother explains a gyro's fault by a step, for some images before that fault is named.
        step = 0.0 if has_gyro else _step_size(smoother, centre, optics)
        self._peak = max(self._peak * _PEAK_KEPT, disagreement, _AGREED * step)
        self._images += 1
        self.smoother_weight = min(max((self._peak - _AGREED) / (_REFUTED - _AGREED), 0.0), 1.0)


def _step_size(smoother: Smoother, centre: Array, optics: Optics) -> float:
    """How far the camera is from the map's centre, as a multiple of what the patches' biases can feign."""
    window = smoother.window
    right, down, ahead = (window.positions[-1] - centre) @ window.keyframes["rotation"][-1]
    # A step ahead moves a narrow view as little as a roll does.
    parallax = math.hypot(right, down, ahead * optics.roll_lever) * window.inverse_depth
    return max(math.sqrt(smoother.step_chi_square(centre) / _FEIGNED_STEP), parallax / _FEIGNED_PARALLAX)
