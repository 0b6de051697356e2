"""Decides whether a packet's fit can be believed. The step asks after each alignment."""

import math

from ..numeric.compiled import stage
from ..numeric.records import Record
from ..sensing.packet import Header, has_edges
from .alignment import Fit

# The contrast, summed over the last packets, must reach this many standard errors.
_SIGNIFICANT = 3.0
# At rest it must reach this many, since a resting camera fits noise a hundred times a second.
_SIGNIFICANT_IN_NOISE = 7.0
# This share of that sum is carried to the next packet, so that sparse packets count together.
_CARRIED = 0.6
# The quality of a wrong pose in a busy scene stays below this.
_LEAST_QUALITY = 0.25
# A vague guess may find the best of many wrong poses, whose quality stays below this.
_QUALITY_AFTER_COASTING = 0.55
# A guess with this standard deviation is sure, and needs the least quality.
_SURE_GUESS_TEXELS = 2.0
# One with this is vague. In between, the needed quality rises evenly.
_VAGUE_GUESS_TEXELS = 4.0
# A poorer fit still gives a pose, but is not mapped, since it would blur the map.
MAPPING_QUALITY = 0.35
# After a loss, this share of the usual contrast is expected, with the weight of this many packets.
_FAINTER = 0.8
_REMEMBERED_PACKETS = 40
# The usual contrast is the mean of this many packets, which is about a third of a second of fast motion.
_MEAN_OVER_PACKETS = 200
# The contrast is corrected for noise down to this share of signal. Below it, that share is too poorly known.
_LEAST_SIGNAL_SHARE = 0.2


class Judge(Record):
    evidence: float
    usual_contrast: float
    follows_gap: bool
    accepted: int
    quality: float
    """The last accepted fit's contrast, relative to the usual."""


def expect_new_map(judge: Judge) -> None:
    """The view may be fainter than the lost one, but the first fits may be wrong, and must not set the standard."""
    judge.usual_contrast *= _FAINTER
    judge.accepted = min(judge.accepted, _REMEMBERED_PACKETS)
    judge.quality = 1.0


@stage
def accepts(judge: Judge, fit: Fit, header: Header, is_resting: bool, guess_texels: float) -> bool:
    """Whether the map stands out under the events, beyond chance and about as much as usual.

    `guess_texels` is how far the prediction may have been off. The further, the likelier is a fit on the wrong edges.
    """
    vagueness = min(max((guess_texels - _SURE_GUESS_TEXELS) / (_VAGUE_GUESS_TEXELS - _SURE_GUESS_TEXELS), 0.0), 1.0)
    if header.gap_us:
        judge.evidence = 0.0
        judge.follows_gap = True
    # A hand can jerk during a gap by far more than the motion model allows.
    if judge.follows_gap:
        vagueness = 1.0
    least_quality = _LEAST_QUALITY + vagueness * (_QUALITY_AFTER_COASTING - _LEAST_QUALITY)
    # Fitting finds some contrast in noise too.
    judge.evidence = _CARRIED * judge.evidence + fit.significance - 0.6 * math.sqrt(fit.freedom)
    contrast = fit.contrast / min(max(header.signal / max(header.count, 1), _LEAST_SIGNAL_SHARE), 1.0)
    quality = contrast / judge.usual_contrast if judge.accepted else 1.0
    needed = _SIGNIFICANT if has_edges(header) and not is_resting else _SIGNIFICANT_IN_NOISE
    is_accepted = judge.evidence > needed and quality > least_quality
    judge.evidence = min(max(judge.evidence, 0.0), needed + 1)
    if is_accepted:
        judge.follows_gap = False
        judge.accepted += 1
        judge.usual_contrast += (contrast - judge.usual_contrast) / min(judge.accepted, _MEAN_OVER_PACKETS)
        judge.quality = min(quality, 1.0)
    return is_accepted
