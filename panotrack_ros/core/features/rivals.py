"""Notices when landmarks that have long agreed split into two groups, as when someone who stood still sets off.

The front end then follows whichever gives more events. That may be the object, unless it is all over the view.
"""

import numpy as np

from ..compiled import Array

_FEWEST = 6  # landmarks that do not agree by chance
_LEAST_SHARE = 0.18  # of the winners' number, likewise
_WIDER = 2.0  # the squared area that rivals must add to the winners'
_WORTH_A_LOOK = 1.15  # likewise; it is less, since edges along the motion still count among the winners


def could_dispute(places: Array, is_winner: Array, is_rival: Array) -> bool:
    return bool(is_rival.sum() >= _FEWEST) and _widens(places[is_winner], places[is_rival], _WORTH_A_LOOK)


def do_dispute(places: Array, is_winner: Array, is_rival: Array, is_veteran: Array) -> bool:
    """A landmark that agrees with both groups speaks for neither."""
    is_winner, is_rival = is_winner & ~is_rival, is_rival & ~is_winner
    if is_rival.sum() < max(_FEWEST, _LEAST_SHARE * is_winner.sum()) or (is_rival & is_veteran).sum() < _FEWEST // 3:
        return False
    return _widens(places[is_winner], places[is_rival], _WIDER)


def _widens(winners: Array, rivals: Array, factor: float) -> bool:
    return len(winners) > 2 and _spread(np.r_[winners, rivals]) > factor * _spread(winners)


def _spread(places: Array) -> float:
    centred = places - places.mean(0)
    (xx, xy), (_, yy) = (centred.T @ centred / len(places)).tolist()
    return float(xx * yy - xy * xy)
