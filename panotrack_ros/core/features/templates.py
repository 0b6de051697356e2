"""The landmarks' patches, in the same rows as the window's landmarks."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..numeric.compiled import Array, f32
from .patches import SIDE


class Templates:
    """They are too many to copy for each image, so only the rows that an image changes are set aside."""

    def __init__(self, count: int, saved: Array | None = None) -> None:
        """There is room for `count` new ones, after those of a saved map."""
        self.patches = np.zeros((count, SIDE, SIDE), f32)
        if saved is not None:
            self.patches = np.concatenate([saved, self.patches])
        self._replaced: list[tuple[Array, Array]] = []

    def writable(self, rows: Array) -> Array:
        """All patches, of which the caller is about to change these."""
        self._replaced.append((rows, self.patches[rows]))
        return self.patches

    @contextmanager
    def restored_on_error(self) -> Iterator[None]:
        self._replaced = []
        try:
            yield
        except BaseException:
            for rows, patches in reversed(self._replaced):
                self.patches[rows] = patches
            raise
