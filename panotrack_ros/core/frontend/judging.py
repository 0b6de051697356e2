"""Decides whether a packet's fit can be believed, and whether a lack of events means rest."""

import math

from ..algebra import Matrix, apply
from ..compiled import Array, f32, stage
from ..geometry import corners, to_map
from ..mapping.mapper import CONFIDENCE, SLOPE_U, SLOPE_V
from ..records import Record
from ..sensing.packet import RAY_X, RAY_Y, RAY_Z, WEIGHT, Header, has_edges
from .alignment import Fit

_SIGNIFICANT = 3.0  # standard errors of the contrast, summed over the last packets
_SIGNIFICANT_IN_NOISE = 7.0  # a resting camera fits noise a hundred times a second
_CARRIED = 0.6  # of that sum, from one packet to the next, so that sparse packets count together
_LEAST_QUALITY = 0.25  # a wrong pose in a busy scene stays below this
_QUALITY_AFTER_COASTING = 0.55  # and the best of many wrong poses below this
_SURE_GUESS, _VAGUE_GUESS = 2.0, 4.0  # texels of standard deviation
MAPPING_QUALITY = 0.35  # a marginal fit gives a pose, but would blur the map
_MEAN_OVER = 200  # packets, which is about a third of a second of fast motion
_LEAST_SIGNAL_SHARE = 0.2  # bounds the correction for noise, whose estimate is poor when noise prevails
_PROBES = 600  # pixels at which the map is read
_NOISY_SLOPE = 0.03  # of the map, for each texel
_CRAWL = 30.0  # texels a second


class Judge(Record):
    evidence: float
    usual_contrast: float
    accepted: int
    quality: float
    """The last accepted fit's contrast, relative to the usual."""


@stage
def accepts(judge: Judge, fit: Fit, header: Header, is_resting: bool, guess_texels: float) -> bool:
    """Whether the map stands out under the events, beyond chance and about as much as usual.

    `guess_texels` is how far the prediction may have been off. The further, the likelier is a fit on the wrong edges.
    """
    vagueness = min(max((guess_texels - _SURE_GUESS) / (_VAGUE_GUESS - _SURE_GUESS), 0.0), 1.0)
    least_quality = _LEAST_QUALITY + vagueness * (_QUALITY_AFTER_COASTING - _LEAST_QUALITY)
    if header.gap_us:
        judge.evidence = 0.0
    # Fitting finds some contrast in noise too.
    judge.evidence = _CARRIED * judge.evidence + fit.significance - 0.6 * math.sqrt(fit.freedom)
    contrast = fit.contrast / min(max(header.signal / max(header.count, 1), _LEAST_SIGNAL_SHARE), 1.0)
    quality = contrast / judge.usual_contrast if judge.accepted else 1.0
    needed = _SIGNIFICANT if has_edges(header) and not is_resting else _SIGNIFICANT_IN_NOISE
    is_accepted = judge.evidence > needed and quality > least_quality
    judge.evidence = min(max(judge.evidence, 0.0), needed + 1)
    if is_accepted:
        judge.accepted += 1
        judge.usual_contrast += (contrast - judge.usual_contrast) / min(judge.accepted, _MEAN_OVER)
        judge.quality = min(quality, 1.0)
    return is_accepted


@stage
def shows_rest(field: Array, pixels: Array, rotation: Matrix, header: Header) -> bool:
    """Whether the packet lacks the events that the map's edges would give at a crawl, in whichever direction."""
    uu = uv = vv = 0.0
    for k in range(_PROBES):
        pixel = pixels[(k * 2654435769 & 0xFFFFFFFF) * len(pixels) >> 32]
        x, y, z = apply(rotation, (float(pixel[RAY_X]), float(pixel[RAY_Y]), float(pixel[RAY_Z])))
        u, v = to_map(f32(x), f32(y), f32(z), field.shape[1])
        row, column, _, _, _ = corners(u, v, field.shape[1], field.shape[0])
        du, dv = field[row, column, SLOPE_U], field[row, column, SLOPE_V]
        slope = math.sqrt(du * du + dv * dv) + 1e-9
        share = pixel[WEIGHT] * field[row, column, CONFIDENCE] * max(slope - _NOISY_SLOPE, 0.0) / slope**2
        uu, uv, vv = uu + share * du * du, uv + share * du * dv, vv + share * dv * dv
    weakest = (uu + vv) / 2 - math.sqrt((uu - vv) ** 2 / 4 + uv * uv)  # events for each probe and texel of travel
    texels = _CRAWL * (header.end - header.begin) * 1e-6
    expected = weakest * len(pixels) / _PROBES * texels / max(header.thinning, 1.0)
    return expected > header.signal + 2 * math.sqrt(header.count + 1)
