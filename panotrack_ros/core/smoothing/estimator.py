"""Takes one image's measurement after the other into the smoother.

It sees no images, so a recorded stream of `Measurement`s and `NewLandmarks` can be replayed through it.
"""

from typing import NamedTuple

from ..numeric.compiled import Array
from .reprojection import settle_depths
from .reversal import Reversal
from .slide import better_of_turn_and_slide, tie_to_first_pose
from .smoother import Smoother
from .thinning import keyframes_to_keep

# The solver's time grows with the square of the window's size.
MOST_KEYFRAMES = 40
# A full window is thinned to this size at once, since each thinning costs two linearisations.
_KEYFRAMES_AFTER_THINNING = 30
# The next image goes on from where the last one stopped, so more steps for one image gain little.
_MOST_STEPS = 3
# The priors' sizes are learnt in one image of this many, since that needs the covariance of all pivots.
_LEARNING_PERIOD = 2


class Measurement(NamedTuple):
    """All that one event image tells the smoother."""

    t: int
    turn: Array
    """The front end's rotation since the keyframe before. The first is from the world."""
    covariance: Array
    """Of that turn."""
    sweep: Array
    """The camera's own turn while the image was taken."""
    rotation: Array
    """The orientation that the matches agree on, from which the solver starts."""
    observations: Array
    may_move_frame: bool = False
    """Whether the whole window may still be turned, since it defines the frame and no pose has gone out."""


class NewLandmarks(NamedTuple):
    """Those that were first seen in the newest keyframe. Each observation names its landmark's row in the window."""

    landmarks: Array
    observations: Array


class Estimator:
    def __init__(self, smoother: Smoother) -> None:
        self.smoother = smoother
        self.reversal = Reversal()
        self.image_count = 0

    def add(self, measurement: Measurement) -> None:
        """Make it the newest keyframe, and solve."""
        smoother = self.smoother
        smoother.append(measurement.t, measurement.turn, measurement.covariance)
        smoother.window.keyframes["sweep"][-1] = measurement.sweep
        smoother.window.keyframes["rotation"][-1] = measurement.rotation
        smoother.window.observe(measurement.observations)
        self.image_count += 1
        smoother.converge(_MOST_STEPS, learns=self.image_count % _LEARNING_PERIOD == 0)
        smoother.learn_gyro_noise()
        self.smoother = self.reversal.better(better_of_turn_and_slide(smoother))
        if measurement.may_move_frame:
            tie_to_first_pose(self.smoother)

    def add_landmarks(self, new: NewLandmarks) -> None:
        window = self.smoother.window
        rows = new.observations["landmark"].copy()
        window.landmarks.put(rows, new.landmarks)
        settle_depths(window.keyframes, window.landmarks, rows, window.calibration)
        window.observe(new.observations)

    def keyframes_to_keep(self, view_radius: float, pinned_time: int) -> Array | None:
        """A mask of the keyframes, once the window is full."""
        window = self.smoother.window
        if len(window.keyframes) < MOST_KEYFRAMES:
            return None
        return keyframes_to_keep(window, _KEYFRAMES_AFTER_THINNING, view_radius, pinned_time)
