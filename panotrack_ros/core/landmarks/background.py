"""Where landmarks split into two groups that move apart, decides which is the room.

Counting would not do, since a person nearby can hold most of the texture in view. The room is the group that is
spread more widely, because an object is compact and the room lies round it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from .pose_filter import Solution

INLIER = 4.0**2  # squared standard deviations
_FEWEST = 4  # landmarks of a second group; fewer agree by chance
_STARTLING = 40.0  # squared standard deviations from what the gyro expects, which a compact group cannot vouch for
_TORN = 0.7  # the packet tracker's dissent, above which one landmark less will do
ENOUGH = 6  # landmarks that can overrule the rest, or show an object's extent
_APART = 5.0**2  # squared standard deviations by which its members typically miss the first group's pose
_MINGLED = 20.0  # cells to the nearest of the first group; a group that lies among another is no other object
_CLEARLY_WIDER = 1.25  # the spread of a dozen landmarks varies by less
NARROW = 0.29  # of the view's radius; landmarks that spread less could all be on one person
_WIDE = 0.4  # of the view's radius; landmarks all over the view have 0.55, and a person 0.3


class Choice(NamedTuple):
    solution: Solution
    is_clear: bool = True
    room: Array | None = None
    """Where there are two groups, the landmarks that fit the solution and not the other one."""
    others: Array | None = None
    """And those that fit only the other one."""


class Voters(NamedTuple):
    votes: Array
    cells: Array
    agreed: Array
    """Only those that agreed a moment ago can dissent. One that comes into view out of place shows drift."""
    is_old: Array


def choose(solve: Callable[[Array], Solution], voters: Voters, radius: float, dissent: float) -> Choice:
    """The room's solution. `radius` is the view's, in cells."""
    (votes, cells, agreed, is_old), fewest = voters, _FEWEST - (dissent > _TORN)
    first = solve(votes)
    if first.surprise > _STARTLING and (dissent > _TORN / 2 or not is_old.all()):
        compact = first.errors < INLIER
        second = solve(votes * ~compact)
        others = compact & (second.errors >= INLIER)
        if others.sum() >= _FEWEST and spread(cells[others]) < _WIDE * radius and second.surprise < first.surprise / 4:
            return Choice(second, True, ~compact & (second.errors < INLIER), others)
    outliers = (first.errors >= INLIER) & agreed & (votes > 0)
    if outliers.sum() < fewest or outliers.all():
        return Choice(first)
    second = solve(votes * outliers)
    ours, theirs = (first.errors < INLIER) & (second.errors >= INLIER), outliers & (second.errors < INLIER)
    if ours.sum() < _FEWEST or theirs.sum() < fewest or np.median(first.errors[theirs]) < _APART:
        return Choice(first)
    if np.median(distances(cells[theirs], cells[ours])) < _MINGLED:
        return Choice(first)
    if abs(first.surprise - second.surprise) > _STARTLING / 2:  # the gyro can tell
        return (
            Choice(first, True, ours, theirs)
            if first.surprise < second.surprise
            else Choice(second, True, theirs, ours)
        )
    our_spread, their_spread = spread(cells[first.errors < INLIER]), spread(cells[theirs])
    is_upstart = 2 * is_old[theirs].sum() < theirs.sum() and is_old[ours].sum() >= _FEWEST
    if is_upstart or our_spread > min(_WIDE * radius, max(NARROW * radius, _CLEARLY_WIDER * their_spread)):
        return Choice(first, True, ours, theirs)
    if their_spread > _CLEARLY_WIDER * spread(cells[ours]) and theirs.sum() >= ENOUGH:
        return Choice(second, True, theirs, ours)
    # A few that stray while the packets fit well are more likely parallax.
    return Choice(first) if theirs.sum() < 2 * ENOUGH and dissent < _TORN else Choice(first, False, ours, theirs)


def distances(cells: Array, others: Array) -> Array:
    """From each cell to the nearest of the others."""
    return np.asarray(np.linalg.norm(cells[:, None] - others, axis=2).min(1, initial=np.inf))


def spread(cells: Array) -> float:
    """The median distance from the mean, which a few chance members hardly move."""
    distances = np.sort(np.linalg.norm(cells - cells.mean(0), axis=1))
    return float(distances[len(distances) // 2])
