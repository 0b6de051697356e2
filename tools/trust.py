"""Whether a run's poses can be trusted: how wrong they are, beside how wrong they say that they may be."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from panotrack_ros.core.pose import Pose
from panotrack_ros.simulation.scenario import Scenario, Spans, within

# A pose that states a larger deviation tells a robot nothing, and counts as none.
_VAGUEST_DEG = 10
# A pose misleads if it is further off than this angle and than this many of its deviations.
_WRONG_DEG = 2
_WRONG_DEVIATIONS = 4
# A pose covers this many seconds to each side, and the room must have shown for this long before one is asked for.
_REACH = 0.05
_RECOVERY = 0.3


class Trust(NamedTuple):
    misleading: int
    """Poses, in any frame."""
    rmse_deg: float
    coverage: float
    """Both of the frame that covers most."""


def judge(scenario: Scenario, poses: list[Pose], frame_starts: list[int], hidden: Spans = ()) -> Trust:
    poses = [pose for pose in poses if np.degrees(pose.uncertainty) < _VAGUEST_DEG]
    frames = np.searchsorted(frame_starts, [pose.t for pose in poses])
    asked = np.arange(0, scenario.seconds, 0.001)
    asked = asked[~within(asked, tuple((begin, end + _RECOVERY) for begin, end in hidden))]
    results = [
        _of_frame(scenario, [poses[k] for k in np.flatnonzero(frames == frame)], asked) for frame in np.unique(frames)
    ]
    longest = max(results, key=lambda result: result.coverage, default=Trust(0, np.inf, 0.0))
    return longest._replace(misleading=sum(result.misleading for result in results))


def _of_frame(scenario: Scenario, poses: list[Pose], asked: np.ndarray) -> Trust:
    t = np.array([pose.t for pose in poses]) * 1e-6
    offsets = scenario.orientation(t) * Rotation.from_quat([pose.quaternion for pose in poses]).inv()
    errors = np.degrees((offsets * offsets.mean().inv()).magnitude())
    allowed = np.maximum(_WRONG_DEVIATIONS * np.degrees([pose.uncertainty for pose in poses]), _WRONG_DEG)
    is_covered = np.searchsorted(t, asked + _REACH) > np.searchsorted(t, asked - _REACH)
    return Trust(int((errors > allowed).sum()), float(np.sqrt(np.mean(errors**2))), float(is_covered.mean()))
