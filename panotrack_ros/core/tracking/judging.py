"""Decides whether a packet's fit can be believed."""

import math

from ..sensing.packet import Packet
from .alignment import Fit

# A fit's contrast must exceed zero by this many standard errors.
SIGNIFICANT = 4.0  # an alignment of pure noise reaches 3
SIGNIFICANT_IN_NOISE = 7.0  # a resting camera fits noise a hundred times a second, so even 4 comes by chance
_SIGNIFICANT_AFTER_GOOD_FIT = 3.0  # the prediction is then tight, which leaves chance little room
_CLUSTERED = 3.0  # standard deviations of a packet's count, above which its clusters are edges and not noise

# Quality is the contrast relative to its running mean.
_LEAST_QUALITY = 0.25  # a wrong pose in a busy scene stays below this
_LEAST_QUALITY_FROM_REST = 0.4  # no motion model backs the first fit
_POOR_QUALITY = 0.5  # a texel off halves the contrast
_MAPPING_QUALITY = 0.35  # a marginal fit gives a pose, but would blur the map
_MEAN_OVER = 100  # packets, which is about a tenth of a second of fast motion
_LEAST_SIGNAL_SHARE = 0.2  # bounds the correction for noise, whose estimate is poor when noise prevails


class Judge:
    """Accepts a fit if the map stands out under its events, beyond chance and about as much as usual."""

    def __init__(self) -> None:
        self._mean_contrast, self._accepted = 0.0, 0
        self.quality = 1.0
        """Of the last fit that was accepted, from 0 to 1."""
        self.significance = 0.0
        """Of that fit, in standard errors."""

    @property
    def is_fit_to_map(self) -> bool:
        return self.quality > _MAPPING_QUALITY

    def is_poor(self, fit: Fit) -> bool:
        return fit.contrast < _POOR_QUALITY * self._mean_contrast

    def accepts(self, fit: Fit, packet: Packet, from_rest: bool, after_miss: bool) -> bool:
        signal_share = min(max(packet.signal / max(packet.size, 1), _LEAST_SIGNAL_SHARE), 1)
        contrast = fit.contrast / signal_share  # noise dilutes it
        quality = contrast / self._mean_contrast if self._accepted else 1.0
        if fit.significance < self._needed_significance(packet, from_rest or after_miss):
            return False
        if quality < (_LEAST_QUALITY_FROM_REST if from_rest else _LEAST_QUALITY):
            return False
        self._accepted += 1
        self._mean_contrast += (contrast - self._mean_contrast) / min(self._accepted, _MEAN_OVER)
        self.quality, self.significance = min(quality, 1.0), fit.significance
        return True

    def _needed_significance(self, packet: Packet, interrupted: bool) -> float:
        if packet.signal < _CLUSTERED * math.sqrt(packet.size):
            return SIGNIFICANT_IN_NOISE
        return SIGNIFICANT if interrupted or self.significance < SIGNIFICANT else _SIGNIFICANT_AFTER_GOOD_FIT
