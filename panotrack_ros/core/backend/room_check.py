"""Asks of each event image which parts of the view are the room.

Tiles gather evidence by moving with the estimate, or with a rival motion. Of two such groups the more widely spread is
the room, since an object is compact. A gyro's speed decides where there is one, which needs none of its axes.
"""

import math

import numpy as np

from ..features.event_image import EventImage
from ..features.following import Search
from ..inertial.calibration import BIAS_SPREAD
from ..inertial.preintegration import felt_speed
from ..numeric.compiled import Array
from ..packets.tiles import FOREIGN, SIDE, count_around, tiles_of, tiles_of_cells
from ..seam import Clip, Finding, Verdict
from .segmentation import AGREEING, Rival, Segmentation

# A tile speaks for one of two motions only if that correlates better by this much.
_LEAD = 0.2
# The bounds of a tile's evidence, in images. A part that sways agrees with the room now and then, so it is let go
# slowly.
_MOST_FOR = 2.0
_MOST_AGAINST = 5.0
_SURE = 1.5
# A tile's evidence fades by this much in an image that says nothing about it.
_FADING = 0.04
# It fades by this much while there is a rival.
_CONTESTED_FADING = 0.15
# A rival needs this many tiles, since one or two agree with some motion by chance.
_FEWEST_TILES = 3
# One image can be blurred, so a verdict needs this many in a row.
_IMAGES_FOR_VERDICT = 2
# A rival must outweigh a track that has proved itself by this factor.
_OVERTHROW = 2.0
# A new track must outweigh its rival by this factor.
_CLEAR_LEAD = 3.0
# Followed tiles that span this share of the view are the room.
_WIDE_SHARE = 0.6
# A speed is the gyro's if they differ by less than a bias and this share.
_SPEED_SHARE = 0.25
_SPEED_SLACK = 1.5 * BIAS_SPREAD
# Segmenting costs as much as the rest of an image. It is left out while this share of the landmarks is found, and
# pauses for up to this many images while it finds no rival.
_UNSUSPICIOUS = 0.75
_LONGEST_PAUSE = 4
_PLACES = np.stack(np.divmod(np.arange(SIDE * SIDE), SIDE), 1)


class RoomCheck:
    def __init__(self, may_trust_gyro: bool) -> None:
        """Without `may_trust_gyro`, one that stays still refutes no motion."""
        self._may_trust_gyro = may_trust_gyro
        self._is_proven = False
        self._is_contested = False
        self._first_axis: Array | None = None
        self._turned_by = 0.0
        self._outvoted = 0
        self._leading = 0
        self._pause = 0
        self._waited = 0

    def add(self, clip: Clip, event_image: EventImage, search: Search, samples: Array) -> Finding:
        """`samples` are the gyro's."""
        if self._first_axis is None:
            self._first_axis = event_image.odometry[:, 2]
        self._turned_by = max(self._turned_by, math.dist(self._first_axis, event_image.odometry[:, 2]))
        is_own = _tiles_of_inliers(event_image, search)
        is_rivals = np.zeros(len(is_own), bool)
        rival = segmentation = None
        if self._is_due(clip, search):
            segmentation = Segmentation(clip, event_image)
            is_own, is_rivals, rival = _split(segmentation, is_own, clip.evidence <= FOREIGN)
            self._pause = 0 if rival else min(self._pause + 1, _LONGEST_PAUSE)
        faded = clip.evidence - np.clip(clip.evidence, -_FADING, _CONTESTED_FADING if rival else _FADING)
        evidence = np.select([is_own, is_rivals], [clip.evidence + 1, np.minimum(clip.evidence, 0) - 1], faded)
        evidence = evidence.clip(-_MOST_AGAINST, _MOST_FOR)
        if not segmentation:
            return self._finding(evidence)
        return self._judge(
            event_image, evidence, segmentation.rate, rival, felt_speed(samples, *clip.packets["t"][[0, -1]])
        )

    def _finding(self, evidence: Array) -> Finding:
        if self._is_proven:
            return Finding(Verdict.ROOM, evidence)
        if self._is_contested:
            return Finding(Verdict.CONTESTED, evidence, self._turned_by)
        return Finding(Verdict.OPEN, evidence)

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

    def _judge(
        self, event_image: EventImage, evidence: Array, rate: Array, rival: Rival | None, felt: float | None
    ) -> Finding:
        is_own = _clustered(evidence >= _SURE)
        is_rivals = _clustered(evidence <= -_SURE)
        own = is_own.sum() * _extent(is_own)
        other = is_rivals.sum() * _extent(is_rivals)
        is_in_view = np.bincount(
            tiles_of_cells(event_image.view, event_image.optics), event_image.view.coverage.ravel(), SIDE * SIDE
        )
        span = _extent(is_own) / _extent(is_in_view > is_in_view.max() / 4)
        is_wide = span > _WIDE_SHARE
        self._is_contested = own < _CLEAR_LEAD * other
        is_felt = felt is not None and _is_alike(rate, felt)
        if rival and felt is not None and is_felt != _is_alike(rival.rate, felt):
            is_outvoted = not is_felt
            is_leading = is_felt
        elif rival:
            is_outvoted = other > own * (_OVERTHROW if self._is_proven else 1.0)
            is_leading = is_wide and not self._is_contested
        else:  # before a still camera, an object has no rival
            is_gyro_still = felt is not None and felt < _SPEED_SLACK + _SPEED_SHARE * math.hypot(*rate) and not is_felt
            is_outvoted = is_gyro_still and not self._is_proven and self._may_trust_gyro
            is_gyro_turning = felt is not None and felt > 2 * _SPEED_SLACK and is_felt
            is_leading = (is_wide or is_gyro_turning) and not (is_gyro_still or self._is_contested)
        self._outvoted = self._outvoted + 1 if is_outvoted else 0
        self._leading = self._leading + 1 if is_leading else 0
        if self._outvoted >= _IMAGES_FOR_VERDICT:
            self._outvoted = 0
            verdict = Verdict.OVERTAKEN if self._is_proven else Verdict.OBJECT
            is_object = is_own & (rival is not None or not is_wide)  # what fills the view has no tiles of its own
            return Finding(verdict, np.where(is_object, -_MOST_AGAINST, _MOST_FOR * is_rivals))
        self._is_proven |= self._leading >= _IMAGES_FOR_VERDICT
        return self._finding(evidence)


def _tiles_of_inliers(event_image: EventImage, search: Search) -> Array:
    """The tiles in which most landmarks were found. The smoother has explained their parallax."""
    tiles = tiles_of(event_image.rays(search.placements[:, :2]), event_image.optics)
    return np.asarray(np.bincount(tiles, search.is_inlier - 0.5, SIDE * SIDE) > 0)


def _split(segmentation: Segmentation, has_inliers: Array, was_foreign: Array) -> tuple[Array, Array, Rival | None]:
    """The tiles that speak for the estimate, those that speak for a rival, and that rival.

    Foreign tiles have no landmarks, so they come back by their correlation alone.
    """
    if rival := segmentation.rival(has_inliers):
        own = segmentation.correlations
        is_rivals = (rival.correlations > np.maximum(AGREEING, own + _LEAD)) & ~has_inliers
        if is_rivals.sum() >= _FEWEST_TILES:
            is_own = (own > np.maximum(AGREEING, rival.correlations + _LEAD)) | (
                has_inliers & (own > rival.correlations)
            )
            return is_own, is_rivals, rival
    is_back = was_foreign & (segmentation.correlations > AGREEING) if was_foreign.any() else was_foreign
    return has_inliers | is_back, np.zeros(len(is_back), bool), None


def _clustered(is_chosen: Array) -> Array:
    """Without the tiles that have fewer than two chosen neighbours, as those of chance do."""
    return np.asarray(is_chosen & (count_around(is_chosen.reshape(SIDE, SIDE)) > 2).ravel())


def _extent(is_chosen: Array) -> float:
    """The area, in tiles, of the rectangle that is as widely spread as the chosen tiles."""
    if not is_chosen.any():
        return 0.0
    centred = _PLACES[is_chosen] - _PLACES[is_chosen].mean(0)
    (xx, xy), (_, yy) = (12 * centred.T @ centred / len(centred)).tolist()
    return math.sqrt(max((xx + 1) * (yy + 1) - xy * xy, 0.0))


def _is_alike(rate: Array, speed: float) -> bool:
    return abs(math.hypot(*rate) - speed) < _SPEED_SLACK + _SPEED_SHARE * speed
