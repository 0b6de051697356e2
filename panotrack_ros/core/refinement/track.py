"""A run's poses, corrected by its smoothed frames."""

from array import array
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.spatial.transform import Rotation, Slerp

from ..compiled import Array
from ..structure.history import Journal, Past
from .smoothing import Path

_AFTER_LAST_FRAME = 20_000  # microseconds; later poses before a loss were never vouched for


class Track(NamedTuple):
    t: Array
    """Steady time."""
    source_t: Array
    rotations: Rotation


def corrected(journal: Journal, frames: list[Past], path: Path) -> Track:
    """Between frames, the gyro's poses or else the image's motion give the detail."""
    (t, source_t, published), apparent = track_of(journal.published), track_of(journal.apparent)
    solved, stamps = Rotation.from_matrix(path.rotations), path.t.clip(t[0], t[-1])
    by_published = Slerp(path.t, solved * Slerp(t, published)(stamps).inv())
    quaternions = (by_published(t.clip(path.t[0], path.t[-1])) * published).as_quat()
    following = np.searchsorted(path.t, t).clip(max=len(frames) - 1)
    is_felt = np.array([frame.span is not None for frame in frames])[following]
    places = np.searchsorted(apparent.t, t).clip(max=len(apparent.t) - 1)
    is_seen, kept = (apparent.t[places] == t) & ~is_felt, np.ones(len(t), bool)
    offsets = solved * Rotation.from_matrix([frame.apparent for frame in frames]).inv()
    breaks = [k for k, frame in enumerate(frames) if k and not frame.is_continuous]
    for begin, end in pairwise([0, *breaks, len(frames)]):
        first, last = path.t[begin], path.t[end - 1]
        if end < len(frames):
            kept &= is_felt | (t < last + _AFTER_LAST_FRAME) | (t > path.t[end] - 5 * _AFTER_LAST_FRAME)
        inside = is_seen & (t >= first) & (t <= last)
        if end - begin > 2 and inside.any():
            own = offsets[begin:end].as_quat()
            own *= np.cumprod(np.r_[1, np.sign((own[1:] * own[:-1]).sum(1))])[:, None]
            between = Rotation.from_quat(Akima1DInterpolator(path.t[begin:end], own)(t[inside]))
            quaternions[inside] = (between * apparent.rotations[places[inside]]).as_quat()
    rotations = Rotation.from_quat(quaternions[kept])
    return Track(t[kept], source_t[kept], rotations)


def track_of(values: "array[float]") -> Track:
    rows = np.array(values).reshape(-1, 6)
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    return Track(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), Rotation.from_quat(rows[:, 2:]))
