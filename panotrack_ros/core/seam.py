"""The two messages between the front end and the back end. Neither is changed once it is sent.

The epoch rises at each loss, reset, freeze and change of map. A correction of an earlier epoch is dropped whole.
"""

import math
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from .mapping.panorama import Panorama
from .mapping.parallax import DepthGrid, Path
from .numeric.compiled import Array
from .photometry.grey_map import Bend
from .rig import Rig
from .sensing.camera import Optics
from .sensing.lens_check import LensEstimate


class DrawnMap(NamedTuple):
    """A panorama, and how it was drawn."""

    panorama: Panorama
    optics: Optics
    drawn_at: int
    centre_time: int
    centre_rotation: Array
    """It is seen from the pivot's place at that time, plus this matrix times the lever."""
    is_saved: bool = False
    """Whether it is in the frame of a saved map."""
    is_redrawn: bool = False
    centre: Array | None = None
    """Where a loaded panorama is seen from. It belongs to no keyframe of this run."""
    bend: Bend | None = None
    """How things have moved from the panorama that this one replaces."""


class Clip(NamedTuple):
    epoch: int
    packets: Array
    """A table of tracked packets."""
    events: Array
    """Theirs, one after the other."""
    covariance: Array
    """Of the odometry's turn since the clip before."""
    image_variance: float
    """Of the image's turn since then, which leaves open how much of it was parallax."""
    is_measured: bool
    """Whether the events gave all of that turn."""
    world_from_odometry: Array
    map_from_image: Array
    followed: DrawnMap
    """What the packets were fitted to: the `drawn_map`, or after a loss a provisional one."""
    drawn_map: DrawnMap
    may_redraw: bool
    quality: float
    """How well the last packet fitted, as a share of the usual."""
    is_held: bool
    """Whether the frame's poses have yet to go out."""
    samples: Array
    """The IMU's since the clip before, on steady time."""
    rejected: tuple[int, int]
    """Between these times the gyro disagreed with the events."""
    is_gyro_set_aside: bool
    evidence: Array
    """For each tile of the view, that it shows the room."""


class Verdict(Enum):
    OPEN = auto()
    """There is nothing against it yet."""
    CONTESTED = auto()
    """Something else in view moves otherwise, and neither is clearly the room."""
    ROOM = auto()
    OBJECT = auto()
    """Something else in view is the room, and always was."""
    OVERTAKEN = auto()
    """The room was followed, and now something else is."""


class Finding(NamedTuple):
    verdict: Verdict
    evidence: Array
    """For each tile of the view, that it shows the room."""
    possible_error: float = 0.0
    """Radians by which the poses are off if all that was followed so far is a part that sways."""


class Correction(NamedTuple):
    epoch: int
    world_from_odometry: Array
    revisions: Array
    """Rows of a time and that as a rotation vector. While poses are held, the earlier keyframes come first."""
    covariance: Array
    """Of the newest keyframe, against the oldest keyframe and for a known calibration."""
    drift: Array
    """The rest of its covariance in the fixed frame."""
    path: Path
    grid: DepthGrid
    rig: Rig
    lens: LensEstimate
    faults: dict[str, str]
    loops_closed: int
    is_refuted: bool
    """Whether image after image has lacked the landmarks that should be in it."""
    is_view_divided: bool
    """Whether something in view moves, so that the events are no witness against the gyro."""
    finding: Finding
    """Whether what the front end follows is the room."""
    period: int
    """Microseconds until the next clip is wanted."""
    drawn_map: DrawnMap | None
    """A map to go on in."""
    map_from_image: Array

    @property
    def is_finite(self) -> bool:
        """One NaN would spoil the attitude filter for good, and the kernels' fast arithmetic cannot test for it."""
        path = self.path
        numbers: list[Any] = [
            *(self.world_from_odometry, self.covariance, self.drift, self.map_from_image),
            *(path.pivot, path.velocity, path.lever, path.diffusion, path.gain_error),
            *(self.grid.inverse_depths, self.grid.trust, self.grid.rotation, self.grid.mean_inverse_depth),
            *(self.rig.gyro or ()),
            self.lens.lens,
        ]
        return math.isfinite(np.concatenate(numbers, axis=None).sum())
