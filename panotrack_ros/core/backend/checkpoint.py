"""Takes back what an image has changed, if solving it fails half way."""

import copy
from collections import deque


class Checkpoint:
    """The attributes of some objects, and the entries of the containers among them.

    Arrays are not copied, so the objects must replace an array where they would otherwise write into it.
    """

    def __init__(self, *parts: object) -> None:
        self._saved = [(part, {name: _kept(value) for name, value in vars(part).items()}) for part in parts]

    def restore(self) -> None:
        for part, attributes in self._saved:
            vars(part).clear()
            vars(part).update(attributes)


def _kept(value: object) -> object:
    return copy.copy(value) if isinstance(value, list | dict | deque) else value
