"""Finds how much of a fit's information about its weakest axis is real, and takes the rest away.

The Hessian counts every slope of the map, and along parallel edges those are only noise. The events know nothing of
that noise, so the cost that they really give does not rise there.
"""

import math

from ..numeric.algebra import (
    Matrix,
    Vector,
    apply,
    diagonal,
    dot,
    inverse,
    matrix,
    norm,
    outer,
    plus,
    scaled,
    set_matrix,
    set_vector,
    total,
    trace,
    vector,
)
from ..numeric.compiled import Array, helper, lean_kernel
from .alignment import Aligner, rise_of_cost

# An axis with more than this share of the three's mean information is not tested, since noise gives far less.
_UNSUSPICIOUS = 0.45
# One packet's test is noisy, so each keeps this share of the last.
_KEPT = 0.85
# A test costs more than the fit itself, so only one packet of this many has one.
_PERIOD = 3


@lean_kernel
def discount_noise(aligner: Aligner, field: Array, count: int, guess: Matrix, roll_lever: float) -> None:
    """Call it after `align`. A roll moves the image by `roll_lever` times as much as a pan does."""
    fit = aligner.fit
    information = total(matrix(fit.information), diagonal(1e-6), 1.0)
    ahead = apply(guess, (0.0, 0.0, 1.0))
    image_motion = total(diagonal(1.0), outer(ahead, ahead), roll_lever**2 - 1)
    covariance = inverse(information)
    weak = strong = 0.5, 0.6, 0.7
    for _ in range(6):
        weak = _unit(apply(covariance, apply(image_motion, weak)))
        strong = _unit(apply(information, strong))
    weak = scaled(weak, 1 / math.sqrt(dot(weak, apply(image_motion, weak))))
    along = apply(information, weak)
    claimed = dot(weak, along)
    mean = (trace(information) + dot(ahead, apply(information, ahead)) * (roll_lever**-2 - 1)) / 3
    is_suspect = claimed <= _UNSUSPICIOUS * mean
    fit.suspects = fit.suspects + 1 if is_suspect else 0
    if not is_suspect:
        fit.rises[0] *= _KEPT
        fit.rises[1] *= _KEPT
        return
    if fit.suspects % _PERIOD == 1:
        expected = rise_of_cost(aligner, field, count, strong) * claimed / dot(strong, apply(information, strong))
        fit.rises[0] = _KEPT * fit.rises[0] + rise_of_cost(aligner, field, count, weak)
        fit.rises[1] = _KEPT * fit.rises[1] + expected
    share = min(max(fit.rises[0] / (abs(fit.rises[1]) + 1e-9), 0.0), 1.0)
    # The pull keeps all its noise, so its weight falls with the square of what is real.
    pull = vector(fit.pull, 0)
    set_matrix(fit.information, total(information, outer(along, along), (share**2 - 1) / claimed))
    set_vector(fit.pull, 0, plus(pull, along, (share - 1) * dot(weak, pull) / claimed))


@helper
def _unit(direction: Vector) -> Vector:
    return scaled(direction, 1 / (norm(direction) + 1e-30))
