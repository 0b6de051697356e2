"""Finds how an IMU is mounted, or why it does not fit, by comparing its rates with those that the events show."""

import math
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..geometry import angle_between, best_rotation
from ..sensing.imu import GYRO, IS_CLIPPED, TIME
from .integration import LONGEST_GAP

_SIGNED = np.array(
    [np.diag(signs)[list(order)] for order in permutations(range(3)) for signs in product((1.0, -1), repeat=3)]
)
_SQUARE = _SIGNED[np.linalg.det(_SIGNED) > 0]  # the 24 ways to put a chip on a board

_DELAYS, _DELAY_SPREAD = np.arange(-20_000.0, 40_001, 2_000), 8_000.0  # microseconds
WINDOW, SPACING = 100_000, 20_000  # microseconds that each rate is the mean of, and between two rates
_FEWEST = 10  # rates
_CORRELATED = WINDOW / SPACING  # rates in a row that share their error
_LEAST_RATE = math.radians(2)  # below this, the events' rates are mostly noise
_BIAS_SPREAD = math.radians(3)  # a second, for an uncalibrated MEMS gyro
_LEAST_BIAS_SPREAD = math.radians(0.4)  # a slow drift of the hand looks like a bias
_RATE_NOISE, _PARALLAX_SHARE = 0.015, 0.25  # rad/s, and of the rate, by which a window's rate is off
_MOST_MISFIT = 0.25  # the share of the rates' power that parallax may leave unexplained
_SHIFTED_MISFIT = 0.1  # among so many shifts, unrelated smooth motions reach that
_SCALES = 0.75, 1.35  # a lever or a guessed focal length changes the events' rates by less
_LEAST_LEAD = 1.3  # of the second best axes' misfit over the best's
_ASKEW, _ASKEW_GAIN = math.radians(8), 0.4  # a free rotation must be this far from square, and fit this much better
_FEWEST_ASKEW = 40  # rates; some free rotation fits any brief motion
_SQUARE_SPREAD, _ASKEW_SPREAD = 0.01, 0.05  # of the matrix's entries


class Mounting(NamedTuple):
    axes: Array
    """From the IMU's to the optical ones."""
    model: Array
    spreads: Array
    """The model's standard deviations."""


class _Fit(NamedTuple):
    misfit: float
    scale: float
    delay: float
    """In microseconds, like its spread."""
    delay_spread: float
    seen: Array
    felt: Array
    """The events' rates and the gyro's, each less what a bias may explain of its mean."""
    rates: tuple[Array, Array]
    """Both as they were."""


def find_mounting(t: Array, rates: Array, rows: Array) -> Mounting | None:
    """`t` is on the samples' clock, and ends each rate's window. None until one mounting clearly fits."""
    fit = _fit(t, rates, rows, _DELAYS, _DELAY_SPREAD)
    if fit is None or not _is_good(fit) or not _SCALES[0] < fit.scale < _SCALES[1]:
        return None
    free, products = best_rotation(fit.felt, fit.seen), fit.seen.T @ fit.felt
    misfits = 1 - np.maximum((_SQUARE * products).sum((1, 2)), 0) ** 2 / ((fit.seen**2).sum() * (fit.felt**2).sum())
    best, second = np.argsort(misfits)[:2]
    lead = max(_LEAST_LEAD, 1 + 2 * _CORRELATED / len(fit.seen))
    axes, spread = _SQUARE[best], _SQUARE_SPREAD
    if fit.misfit < _ASKEW_GAIN * misfits[best] and angle_between(free, axes) > _ASKEW:
        # A turn about one axis leaves the other two open.
        strengths = np.linalg.svd(products, compute_uv=False)
        if len(fit.seen) < _FEWEST_ASKEW or strengths[1] < 2 * lead * fit.misfit * strengths.sum():
            return None
        axes, spread = free, _ASKEW_SPREAD
    elif misfits[best] > _MOST_MISFIT or misfits[second] < lead * misfits[best] + 1e-6:
        return None
    # Parallax grows with the rate, so the slowest windows tell most about the bias.
    weights = 1 / (_RATE_NOISE**2 + _PARALLAX_SHARE**2 * (fit.rates[0] ** 2).sum(1)) / _CORRELATED
    precision = weights.sum() + _BIAS_SPREAD**-2
    bias, bias_spread = (
        weights @ (fit.rates[1] @ axes.T - fit.rates[0]) / precision,
        max(precision**-0.5, _LEAST_BIAS_SPREAD),
    )
    spreads = np.r_[np.full(9, spread), np.full(3, bias_spread), max(fit.delay_spread * 1e-6, 0.003)]
    return Mounting(axes, np.r_[axes.ravel(), bias, fit.delay * 1e-6], spreads)


def diagnose(t: Array, rates: Array, rows: Array, first_time: float) -> str:
    """Why no mounting fits, with the mend. Empty while the motion cannot tell."""
    if len(t) < 5 * _FEWEST or np.sqrt((rates**2).sum(1).mean()) < 5 * _LEAST_RATE:
        return ""
    fit = _fit(t, rates, rows, _DELAYS, _DELAY_SPREAD)
    if fit and _is_good(fit):
        if 40 < 1 / fit.scale < 80:
            return "the gyro's rates are in degrees a second; give them in radians"
        if not _SCALES[0] < fit.scale < _SCALES[1]:
            return f"the gyro's rates are {1 / fit.scale:.2g} times the camera's; check its range and the focal length"
        return ""
    for origin in (first_time, 0.0):
        if (doubled := _fit(2 * t - origin, rates, rows, 2 * _DELAYS, math.inf, 2 * WINDOW)) and _is_good(doubled):
            return "the IMU's clock runs at twice the events' speed, as in old libcaer_driver; update the driver"
    shifted = _fit(t[::2], rates[::2], rows, np.arange(-3e6, 3e6, 2e4), math.inf)
    if shifted and shifted.misfit < _SHIFTED_MISFIT and _SCALES[0] < shifted.scale < _SCALES[1]:
        return f"the IMU's clock is {shifted.delay * 1e-6:+.2f} s from the events'; stamp both with one clock"
    return "the IMU does not turn with the camera; use one that is fixed to it and on its clock" if fit else ""


def _is_good(fit: _Fit) -> bool:
    return fit.misfit < _MOST_MISFIT


def _bias_share(mean_rate: Array) -> float:
    """How much of a difference in the mean rates is the gyro's bias, and not the events' parallax."""
    return _BIAS_SPREAD**2 / (_BIAS_SPREAD**2 + (0.02 + 0.1 * math.hypot(*mean_rate)) ** 2)


def _fit(
    t: Array, rates: Array, rows: Array, delays: Array, delay_spread: float, window: float = WINDOW
) -> _Fit | None:
    """The best fit of any rotation, scale and one of the delays."""
    rows = rows[slice(*np.searchsorted(rows[:, TIME], (t[0] + delays[0] - 2 * window, t[-1] + delays[-1] + window)))]
    if len(rows) < 2:
        return None
    stamps = rows[:, TIME]
    is_faulty = (np.diff(stamps) > LONGEST_GAP) | (rows[1:, IS_CLIPPED] > 0)
    steps = np.c_[(rows[1:, GYRO : GYRO + 3] + rows[:-1, GYRO : GYRO + 3]) / 2, is_faulty] * np.diff(stamps)[:, None]
    ends = t + delays[:, None, None] * np.ones((1, 2, 1)) - np.array([[window], [0]])
    sums = np.stack([np.interp(ends, stamps, np.r_[0, np.cumsum(column)]) for column in steps.T], -1)
    felt = (sums[:, 1] - sums[:, 0]) / window
    usable = (ends[:, 0] >= stamps[0]) & (ends[:, 1] <= stamps[-1]) & (felt[..., 3] == 0)
    if delay_spread < math.inf:  # near delays are compared on the same rates
        usable &= usable.all(0)
    counts = usable.sum(1)
    if counts.max() < _FEWEST:
        return None
    seen, felt = rates * usable[..., None], felt[..., :3] * usable[..., None]
    whole = seen, felt
    means = [each.sum(1, keepdims=True) / np.maximum(counts, 1)[:, None, None] for each in (seen, felt)]
    removed = 1 - math.sqrt(1 - _bias_share(rates.mean(0)))
    seen, felt = ((each - removed * mean) * usable[..., None] for each, mean in zip((seen, felt), means, strict=True))
    products = seen.transpose(0, 2, 1) @ felt
    strengths = np.linalg.svd(products, compute_uv=False)
    shared = strengths[:, :2].sum(1) + strengths[:, 2] * np.sign(np.linalg.det(products))
    seen_power, felt_power = (seen**2).sum((1, 2)) + 1e-12, (felt**2).sum((1, 2)) + 1e-12
    misfits = np.where(counts >= max(_FEWEST, counts.max() / 3), 1 - shared**2 / (seen_power * felt_power), 1.0) + 1e-6
    evidence = -1.5 * counts / _CORRELATED * np.log(misfits) - (delays / delay_spread) ** 2 / 2
    best = int(np.argmax(evidence))
    if seen_power[best] < counts[best] * _LEAST_RATE**2 or not counts[best]:
        return None
    weights = np.exp(evidence - evidence[best])
    spread = math.sqrt(weights @ (delays - delays[best]) ** 2 / weights.sum())
    kept, scale = usable[best], math.sqrt(seen_power[best] / felt_power[best])
    return _Fit(
        misfits[best],
        scale,
        delays[best],
        spread,
        seen[best, kept],
        felt[best, kept],
        (whole[0][best, kept], whole[1][best, kept]),
    )
