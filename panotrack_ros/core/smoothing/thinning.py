"""Chooses the keyframes that the window can best do without."""

import numpy as np

from ..numeric.compiled import Array
from .window import Window

# This many of the newest keyframes always stay, since they give the velocity.
_NEWEST = 3
# Two places this far apart see the scene differently.
_BASELINE_DEPTHS = 0.05
# This many shared landmarks tie two keyframes.
_LINK = 6
# A keyframe that alone ties its two neighbours gains this worth.
_BRIDGE = 0.5
# A keyframe that alone fills as much time as its own age gains this worth.
_GAP = 0.5


def keyframes_to_keep(window: Window, count: int, radius: float, pinned_time: int) -> Array:
    """A keyframe is worth as much as it differs from its likest: in what it sees, and from where.

    `radius` is the view's. The oldest defines the frame, and goes only once nothing else is redundant.
    """
    keyframes = window.keyframes
    observations = window.observations
    times = keyframes["t"]
    axes = keyframes["rotation"][:, :, 2]
    positions = window.positions * window.inverse_depth
    sees = np.zeros((len(times), len(window.landmarks)), np.float32)
    sees[observations["keyframe"], observations["landmark"]] = 1
    sees = sees[:, sees.sum(0) > 1]
    shared = sees @ sees.T
    is_linked = shared >= _LINK
    own = shared.diagonal()[:, None]
    unlike = (own - shared) / (own + 3) + np.linalg.norm(axes[:, None] - axes, axis=2) / radius
    unlike += np.minimum(np.linalg.norm(positions[:, None] - positions, axis=2) / _BASELINE_DEPTHS, 1) / 4
    unlike *= own / (own + 3)
    np.fill_diagonal(unlike, np.inf)
    is_kept = np.ones(len(times), bool)
    is_pinned = times == pinned_time
    is_pinned[-_NEWEST:] = True
    for _ in range(len(times) - count):
        kept = np.flatnonzero(is_kept)
        gaps = np.r_[np.inf, (times[kept[2:]] - times[kept[:-2]]) / (times[-1] - times[kept[1:-1]] + 2e6), 0]
        among = np.ix_(kept, kept)
        # Where nothing else joins its neighbours, the chain of landmarks would break.
        links = is_linked[among]
        is_bridge = links.diagonal(1)[:-1] & links.diagonal(1)[1:] & ((links[:-2] & links[2:]).sum(1) <= 1)
        worths = unlike[among].min(1) + _GAP * gaps + np.r_[0, _BRIDGE * is_bridge, 0]
        worths[is_pinned[kept]] = np.inf
        is_kept[kept[worths.argmin() if worths.min() < 1 + _BRIDGE else 0]] = False
    return is_kept
