"""Asks of each frame which parts of the view are the room.

Tiles gather evidence by moving with the estimate, or with a rival motion. Of two such groups the more widely spread is the room,
since an object is compact. A gyro's speed decides where there is one, which needs none of its axes.
"""

import math

import numpy as np

from ..compiled import Array
from ..features.following import Search
from ..features.frames import Frame
from ..inertial.calibration import BIAS_SPREAD
from ..inertial.preintegration import mean_rate
from ..seam import Clip, Finding, Verdict
from ..sensing.tiles import FOREIGN, SIDE, tiles_of, tiles_of_cells
from .segmentation import AGREEING, Rival, Segmentation

# A tile speaks for one of two motions only if that correlates better by this much.
_LEAD = 0.25
# The bounds of a tile's evidence, in frames. A part that sways agrees with the room now and then, so it is let go slowly.
_MOST_FOR = 2.0
_MOST_AGAINST = 5.0
_SURE = 1.5
_FADING = 0.04  # in each frame that says nothing about a tile
# A rival needs this many tiles, since one or two agree with some motion by chance.
_FEWEST_TILES = 3
# One frame can be blurred, so a verdict needs this many in a row.
_FRAMES = 2
# A rival must outweigh a frame that has proved itself by this factor, and a new frame must outweigh its rival by the second.
_OVERTHROW = 2.0
_CLEAR_LEAD = 1.5
# Followed tiles that span this share of the view are the room.
_WIDE_SHARE = 0.6
# No part of the vehicle sways further than this share of the view's radius.
_FAR_SHARE = 0.5
# A speed is the gyro's if they differ by less than a bias and this share.
_SPEED_SHARE = 0.25
_SPEED_SLACK = 1.5 * BIAS_SPREAD
# Segmenting costs as much as the rest of a frame. It is left out while this share of the landmarks is found, and pauses for up to
# this many frames while it finds no rival.
_UNSUSPICIOUS = 0.75
_LONGEST_PAUSE = 4
_PLACES = np.stack(np.divmod(np.arange(SIDE * SIDE), SIDE), 1)


class RoomCheck:
    def __init__(self) -> None:
        self._is_proven = False
        self._is_far = False
        self._first_axis: Array | None = None
        self._turned_by = 0.0
        self._outvoted = 0
        self._leading = 0
        self._pause = 0
        self._waited = 0

    @property
    def possible_error(self) -> float:
        """Radians by which the poses are off if all that was followed so far is a part that sways."""
        return 0.0 if self._is_proven or self._is_far else self._turned_by

    def add(self, clip: Clip, frame: Frame, search: Search, samples: Array) -> Finding:
        """`samples` are the gyro's."""
        if self._first_axis is None:
            self._first_axis = frame.odometry[:, 2]
        self._turned_by = math.dist(self._first_axis, frame.odometry[:, 2])
        self._is_far |= self._turned_by > _FAR_SHARE * frame.optics.radius
        is_own = _tiles_of_inliers(frame, search)
        is_rivals = np.zeros(len(is_own), bool)
        rival = segmentation = None
        if self._is_due(clip, search):
            segmentation = Segmentation(clip, frame)
            is_own, is_rivals, rival = _split(segmentation, is_own, clip.evidence <= FOREIGN)
            self._pause = 0 if rival else min(self._pause + 1, _LONGEST_PAUSE)
        faded = clip.evidence - np.clip(clip.evidence, -_FADING, _FADING)
        evidence = np.select([is_own, is_rivals], [clip.evidence + 1, np.minimum(clip.evidence, 0) - 1], faded)
        evidence = evidence.clip(-_MOST_AGAINST, _MOST_FOR)
        if not segmentation:
            return Finding(Verdict.ROOM if self._is_proven else Verdict.OPEN, evidence)
        felt, has_gyro = mean_rate(samples, float(clip.packets["t"][0]), float(clip.packets["t"][-1]))
        return self._judge(frame, evidence, segmentation.rate, rival, math.hypot(*felt) if has_gyro else None)

    def _is_due(self, clip: Clip, search: Search) -> bool:
        if not clip.events.size:
            return False
        if not self._is_proven or clip.evidence.min() <= FOREIGN:
            return True
        self._waited += 1
        if self._waited <= self._pause or search.is_inlier.sum() >= _UNSUSPICIOUS * len(search.ids):
            return False
        self._waited = 0
        return True

    def _judge(self, frame: Frame, evidence: Array, rate: Array, rival: Rival | None, felt: float | None) -> Finding:
        is_own = _clustered(evidence >= _SURE)
        is_rivals = _clustered(evidence <= -_SURE)
        own = is_own.sum() * _extent(is_own)
        other = is_rivals.sum() * _extent(is_rivals)
        is_in_view = np.bincount(tiles_of_cells(frame.view, frame.optics), frame.view.coverage.ravel(), SIDE * SIDE)
        is_wide = _extent(is_own) > _WIDE_SHARE * _extent(is_in_view > is_in_view.max() / 4)
        is_felt = felt is not None and _is_alike(rate, felt)
        if rival and felt is not None and is_felt != _is_alike(rival.rate, felt):
            is_outvoted = not is_felt
            is_leading = is_felt
        elif rival:
            is_outvoted = other > own * (_OVERTHROW if self._is_proven else 1.0)
            is_leading = is_wide and own > _CLEAR_LEAD * other
        else:  # before a still camera, an object has no rival
            is_gyro_still = felt is not None and felt < _SPEED_SLACK and not is_felt
            is_outvoted = is_gyro_still and not (is_wide or self._is_proven)
            is_leading = is_wide and not is_gyro_still
        self._outvoted = self._outvoted + 1 if is_outvoted else 0
        self._leading = self._leading + 1 if is_leading else 0
        if self._outvoted >= _FRAMES:
            self._outvoted = 0
            return Finding(Verdict.OBJECT, np.where(is_own, -_MOST_AGAINST, _MOST_FOR * is_rivals))
        self._is_proven |= self._leading >= _FRAMES
        return Finding(Verdict.ROOM if self._is_proven else Verdict.OPEN, evidence)


def _tiles_of_inliers(frame: Frame, search: Search) -> Array:
    """The tiles in which most landmarks were found. The smoother has explained their parallax."""
    tiles = tiles_of(frame.rays(search.placements[:, :2]), frame.optics)
    return np.asarray(np.bincount(tiles, search.is_inlier - 0.6, SIDE * SIDE) > 0.5)


def _split(segmentation: Segmentation, has_inliers: Array, was_foreign: Array) -> tuple[Array, Array, Rival | None]:
    """The tiles that speak for the estimate, those that speak for a rival, and that rival."""
    own = segmentation.correlations
    is_own = has_inliers | (own > AGREEING)
    if rival := segmentation.rival(is_own & ~was_foreign):
        is_rivals = (rival.correlations > AGREEING) & (rival.correlations > own + _LEAD) & ~has_inliers
        if is_rivals.sum() >= _FEWEST_TILES:
            return is_own & (own > rival.correlations + _LEAD), is_rivals, rival
    return is_own, np.zeros(len(own), bool), None


def _clustered(is_chosen: Array) -> Array:
    """Without the tiles that have fewer than two chosen neighbours, as those of chance do."""
    padded = np.pad(is_chosen.reshape(SIDE, SIDE), 1).astype(int)
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return np.asarray(is_chosen & (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:] > 2).ravel())


def _extent(is_chosen: Array) -> float:
    """The area, in tiles, of the rectangle that is as widely spread as the chosen tiles."""
    if not is_chosen.any():
        return 0.0
    centred = _PLACES[is_chosen] - _PLACES[is_chosen].mean(0)
    (xx, xy), (_, yy) = (12 * centred.T @ centred / len(centred)).tolist()
    return math.sqrt(max((xx + 1) * (yy + 1) - xy * xy, 0.0))


def _is_alike(rate: Array, speed: float) -> bool:
    return abs(math.hypot(*rate) - speed) < _SPEED_SLACK + _SPEED_SHARE * speed
