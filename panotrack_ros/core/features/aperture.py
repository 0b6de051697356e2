"""A view of parallel edges says nothing about a turn along them: the aperture problem.

The direction of each patch's edge is a little off, so together they claim some information that way, and always for the
place at which they were sought. Left in, that would confirm whatever the front end has guessed.
"""

import math

import numpy as np

from ..numeric.compiled import Array

# Parallel edges claim up to this share of their information along themselves.
_CHANCE = 0.015
# This much of an observation's weight is always left, so that its landmark does not slide away.
_LEFT = 0.05
# A patch is half a corner if it has this share of its information along its edge.
_CORNER = 0.1


def discount_along_edges(observations: Array) -> Array:
    """Take away what edges claim by chance, and leave corners as they are.

    Returns the camera's axis about which the image shows least. Its length, up to 1, says how hidden that is.
    """
    whitening = observations["whitening"]
    informations = whitening.transpose(0, 2, 1) @ whitening
    xx, xy, _, yy = informations.reshape(-1, 4).T
    is_edge = 1 / (1 + ((xx * yy - xy**2) / (xx + yy) ** 2 / _CORNER) ** 2)
    (weak, strong), directions = np.linalg.eigh(np.tensordot(is_edge, informations, 1))
    along = directions[:, 0]
    kept = math.sqrt(max(1 - _CHANCE * strong / max(weak, 1e-12), _LEFT**2))
    observations["whitening"] = whitening @ (np.eye(2) - (1 - kept) * is_edge[:, None, None] * np.outer(along, along))
    whole = informations.sum(0)
    hiddenness = 1 / (1 + (along @ whole @ along / whole.trace() / (3 * _CHANCE)) ** 2)
    return np.asarray(hiddenness * np.array([-along[1], along[0], 0.0]))
