"""The rotations of a robot's static transforms, and the chain of them between two frames."""

import numpy as np

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import rotation_matrices


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Array]] = {}
        """For each child: its parent, and the rotation from the child's axes to the parent's."""

    def add(self, parent: str, child: str, quaternion: Array) -> None:
        """One that is no rotation is left out, as tf2 leaves it out."""
        length = np.linalg.norm(quaternion)
        if 0 < length < np.inf:
            self._links[child] = parent, rotation_matrices(quaternion / length)

    def rotation(self, source: str, target: str) -> Array | None:
        """From the axes of `source` to those of `target`, if a chain joins them."""
        from_target = self._ancestors(target)
        for frame, from_source in self._ancestors(source).items():
            if frame in from_target:
                return np.asarray(from_target[frame].T @ from_source)
        return None

    def root(self, frame: str) -> str:
        return list(self._ancestors(frame))[-1]

    def _ancestors(self, frame: str) -> dict[str, Array]:
        """From the frame itself upwards, each with the rotation from the frame's axes to its own."""
        found = {frame: np.eye(3)}
        while frame in self._links:
            parent, rotation = self._links[frame]
            if parent in found:  # a loop, which a faulty robot description can make
                break
            found[parent] = rotation @ found[frame]
            frame = parent
        return found
