"""Whether a gyro turns with the camera, or why not, by comparing its rates with those that the events show."""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array
from ..sensing.imu import FLAW, GYRO, REJECTED, TIME
from .calibration import BIAS_SPREAD
from .preintegration import LONGEST_GAP

# These delays of the gyro are tried, and the usual one has this spread.
_DELAYS_US = np.arange(-20_000.0, 40_001, 4_000)
_DELAY_SPREAD_US = 8_000.0
# If none fits, these shifts of its clock are tried, so that the warning can name one.
_SHIFTS_US = np.arange(-3e6, 3e6, 2e4)
# Fewer turns fit any mounting.
_FEWEST_TURNS = 5
# Below this many rad/s, the events' rates are mostly noise.
_LEAST_RATE = math.radians(2)
# Parallax may leave this share of the rates' power unexplained. With more, the gyro does not fit.
_MOST_MISFIT = 0.2
# A shifted clock must fit this well, since unrelated smooth motions fit somewhat at one of so many shifts.
_SHIFTED_MISFIT = 0.05
# The gyro's scale must lie between these. A lever or a guessed focal length changes the events' rates by less.
_SCALES = 0.75, 1.35
# An axis is dead if it varies by less than this share of the liveliest one.
_DEAD = 0.02
# Few gyros are mirrored, so a mirror is taken only if the best rotation leaves this many times as much unexplained.
_MIRROR_LEAD = 3.0
_LAST_REVERSED = np.array([1, 1, -1])
NOT_FIXED = "the IMU does not turn with the camera; use one that is fixed to it and on its clock"


class Mounting(NamedTuple):
    axes: Array
    """The rotation or mirror from the IMU's axes to the optical ones. It is arbitrary about axes that did not turn."""
    scale: float
    delay: float
    """In microseconds."""
    misfit: float

    @property
    def is_good(self) -> bool:
        return self.misfit < _MOST_MISFIT and _SCALES[0] < self.scale < _SCALES[1]


def fit_mounting(
    turns: Array, rows: Array, delays: Array = _DELAYS_US, spread: float = _DELAY_SPREAD_US
) -> Mounting | None:
    """The best orthogonal matrix, scale and delay. None while the motion cannot tell.

    Each of `turns` is a begin, an end, and the events' mean rate between them.
    """
    rows = rows[
        slice(*np.searchsorted(rows[:, TIME], (turns[0, 0] + delays[0] - 1e5, turns[-1, 1] + delays[-1] + 1e5)))
    ]
    if len(rows) < 2:
        return None
    stamps = rows[:, TIME]
    is_flawed = (rows[:, FLAW] > 0) & (rows[:, FLAW] != REJECTED)
    steps = np.diff(stamps)
    areas = np.c_[(rows[1:, GYRO : GYRO + 3] + rows[:-1, GYRO : GYRO + 3]) / 2, (steps > LONGEST_GAP) | is_flawed[1:]]
    ends = turns[:, :2].T + delays[:, None, None]
    sums = np.stack([np.interp(ends, stamps, np.r_[0, np.cumsum(column * steps)]) for column in areas.T], -1)
    felt = (sums[:, 1] - sums[:, 0]) / (turns[:, 1] - turns[:, 0])[:, None]
    usable = (ends[:, 0] >= stamps[0]) & (ends[:, 1] <= stamps[-1]) & (felt[..., 3] == 0)
    speeds = np.linalg.norm(felt[..., :3], axis=2)
    usable &= speeds <= 10 * np.median(speeds, axis=1, keepdims=True) + 1  # a spike would outweigh all else
    if spread < math.inf:  # near delays are compared on the same turns
        usable &= usable.all(0)
    counts = usable.sum(1)
    if counts.max() < _FEWEST_TURNS:
        return None
    seen = turns[:, 2:] * usable[..., None]
    felt = felt[..., :3] * usable[..., None]
    # Take out as much of the means as a bias can explain.
    parallax = 0.02 + 0.1 * math.hypot(*turns[:, 2:].mean(0))
    removed = (1 - parallax / math.hypot(parallax, BIAS_SPREAD)) / np.maximum(counts, 1)[:, None, None]
    seen, felt = ((each - removed * each.sum(1, keepdims=True)) * usable[..., None] for each in (seen, felt))
    left, strengths, right = np.linalg.svd(seen.transpose(0, 2, 1) @ felt)
    seen_power = (seen**2).sum((1, 2)) + 1e-12
    felt_power = (felt**2).sum((1, 2)) + 1e-12
    misfits = (
        1 + 1e-6 - strengths.sum(1) ** 2 / (seen_power * felt_power) * (counts >= max(_FEWEST_TURNS, counts.max() / 3))
    )
    best = int(np.argmax(-0.5 * counts * np.log(misfits) - (delays / spread) ** 2 / 2))
    if seen_power[best] < max(counts[best], 1) * _LEAST_RATE**2:
        return None
    scale = math.sqrt(seen_power[best] / felt_power[best])
    axes = left[best] @ right[best]
    # Turns about two axes fit a mirror as well as a rotation, and the smoother cannot get from one to the other.
    rotation_misfit = 1 - (strengths[best] @ _LAST_REVERSED) ** 2 / (seen_power[best] * felt_power[best])
    if np.linalg.det(axes) < 0 and rotation_misfit < _MIRROR_LEAD * misfits[best]:
        axes = left[best] * _LAST_REVERSED @ right[best]
    return Mounting(axes, scale, delays[best], misfits[best])


def diagnose(turns: Array, rows: Array, first_time: float) -> str:
    """Why a gyro does not fit these turns, with the mend. Empty while the motion cannot tell."""
    if len(turns) < 3 * _FEWEST_TURNS or np.sqrt((turns[:, 2:] ** 2).sum(1).mean()) < 5 * _LEAST_RATE:
        return ""
    recent = rows[slice(*np.searchsorted(rows[:, TIME], (turns[-_FEWEST_TURNS, 0], turns[-1, 1]))), GYRO : GYRO + 3]
    if len(recent) > _FEWEST_TURNS and not (spreads := np.ptp(recent, axis=0)).all():
        dead = " and ".join(axis for axis, spread in zip("xyz", spreads, strict=True) if not spread)
        return f"the gyro's {dead} stands still while the camera turns; restart its driver, or check its wiring"
    fit = fit_mounting(turns, rows)
    if fit and fit.is_good:
        return ""
    if fit and fit.misfit < _MOST_MISFIT:
        if 40 < 1 / fit.scale < 80:
            return "the gyro's rates are in degrees a second; give them in radians"
        return f"the gyro's rates are {1 / fit.scale:.2g} times the camera's; check its range and the focal length"
    for origin in (first_time, 0.0):
        doubled = fit_mounting(turns * (2, 2, 1, 1, 1) - (origin, origin, 0, 0, 0), rows, 2 * _DELAYS_US, math.inf)
        if doubled and doubled.is_good and doubled.misfit < _SHIFTED_MISFIT:
            return "the IMU's clock runs at twice the events' speed, as in old libcaer_driver; update the driver"
    if (
        (shifted := fit_mounting(turns, rows, _SHIFTS_US, math.inf))
        and shifted.is_good
        and shifted.misfit < _SHIFTED_MISFIT
    ):
        return f"the IMU's clock is {shifted.delay * 1e-6:+.2f} s from the events'; stamp both with one clock"
    if len(recent) > _FEWEST_TURNS and spreads.min() < _DEAD * spreads.max() and fit:
        return f"the gyro's {'xyz'[spreads.argmin()]} may be dead, or else {NOT_FIXED}"
    return NOT_FIXED if fit else ""
