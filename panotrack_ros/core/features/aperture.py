"""A view of parallel edges says nothing about a turn along them: the aperture problem.

Noise still gives each patch a little information that way, and always for the place at which it was sought. Left in,
that would confirm whatever the front end has guessed.
"""

import numpy as np

from ..numeric.compiled import Array

# Images of ordinary rooms have over a fifth as much information along their weakest direction as along their strongest.
_PARALLEL = 0.15
# This much of an observation's weight is left along the edges, so that its landmark does not slide away.
_LEFT = 0.05


def hidden_direction(observations: Array) -> Array | None:
    """The direction in the image that these observations do not measure, if there is one."""
    whitening = observations["whitening"]
    strengths, directions = np.linalg.eigh(np.einsum("nij,nik->jk", whitening, whitening))
    return directions[:, 0] if strengths[0] < _PARALLEL * strengths[1] else None


def blind_along(observations: Array, direction: Array) -> None:
    observations["whitening"] = observations["whitening"] @ (np.eye(2) - (1 - _LEFT) * np.outer(direction, direction))


def axis_of(direction: Array) -> Array:
    """The camera's axis about which a turn moves the image in that direction."""
    return np.array([-direction[1], direction[0], 0.0])
