"""The prior on a landmark's inverse depth: Student's distribution about the relief.

Its squared scale is the scene's roughness. Walls lie close to the relief, and furniture anywhere. The roughness is
learnt, because translation and roughness trade against each other in the images. With too large a one, the smoother
finds too little translation, and reads the rest as a turn.
"""

import math

import numpy as np

from ..numeric.compiled import Array, helper

# The roughness begins at this, and only falls. The heavy tails allow for rougher scenes. If it could rise, it would
# confirm a translation that is too small.
FIRST_ROUGHNESS = 0.09**2
# The distribution has this many degrees of freedom.
_HEAVINESS = 0.5
# The first roughness counts as much as this many landmarks whose depth is known.
_FIRST_WEIGHT = 2.0
# With a smaller one, no landmark could leave the relief.
_LEAST_ROUGHNESS = 0.009**2


@helper
def prior_variance(surplus: float, variance: float, roughness: float) -> float:
    """Of the Gaussian that stands in for Student's distribution.

    `surplus` is the inverse depth less the relief, and `variance` is its own, both by the observations alone.
    """
    prior = roughness + max(surplus**2 - 9 * variance, 0.0)
    for _ in range(2):
        gain = prior / (prior + variance)
        prior = (_HEAVINESS * roughness + (gain * surplus) ** 2 + gain * variance) / (_HEAVINESS + 1)
    return prior


@helper
def width_cost(precision: float, roughness: float) -> float:
    """What it costs to give a landmark's Gaussian this precision."""
    return _HEAVINESS / 2 * (roughness * precision - 1 - math.log(roughness * precision))


def learnt_roughness(landmarks: Array, roughness: float) -> float:
    """MacKay's update, from the observed landmarks of a solution that had this `roughness`."""
    landmarks = landmarks.compress(~landmarks["is_saved"])  # their depths are held by priors of their own
    priors = landmarks["prior_variance"]
    posteriors = landmarks["variance"]
    squared_surpluses = np.maximum((_HEAVINESS + 1) * priors - _HEAVINESS * roughness - posteriors, 0)
    found = roughness * (squared_surpluses / priors).sum() + _FIRST_WEIGHT * FIRST_ROUGHNESS
    determined = np.maximum(1 - posteriors / priors, 0).sum() + _FIRST_WEIGHT
    return float(min(max(found / determined, _LEAST_ROUGHNESS), FIRST_ROUGHNESS))
