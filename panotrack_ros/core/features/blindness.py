"""The error that the frame may have gathered while the view showed only parallel edges.

The smoother forgets it, since patches on those edges are sought where the guess puts them, and then confirm the guess.
"""

import math

import numpy as np

from ..numeric.compiled import Array
from .aperture import discount_along_edges
from .following import Search

# Faint cross edges are enough, so the hiddenness counts as blindness only very near one.
_POWER = 12
# A smaller error comes from an image or two, which the front end mostly bridges. Any cross edges then end the doubt.
_BRIDGED = math.radians(8)


class Blindness:
    def __init__(self) -> None:
        self.covariance = np.zeros((3, 3))
        self._newest_serial = -1

    def add(self, search: Search, landmarks: Array, hiddenness: float, guessed: Array) -> None:
        """`guessed` is the covariance of the image's turn along the edges."""
        kept = hiddenness
        if self.covariance.trace() < _BRIDGED**2:
            self._newest_serial = int(landmarks["serial"].max())
        else:  # cross edges help only if they were known before
            witnesses = search.observations[search.is_inlier & (landmarks["serial"][search.ids] <= self._newest_serial)]
            kept = math.hypot(*discount_along_edges(witnesses)) if len(witnesses) else 1.0
        self.covariance = kept**_POWER * self.covariance + hiddenness**_POWER * guessed
