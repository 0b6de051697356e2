"""The lever that a run has found, as an entry of its calibration.yaml."""

from typing import Any

from ...core.rig import Lever
from .trees import Incomplete, Tree, entry

_KEY = "lever"
# A longer lever, in depths, would reach into the scene. It is more likely in centimetres.
_LONGEST = 1.0


def lever_of(branch: Tree) -> Lever | None:
    own = branch.get(_KEY)
    if not (isinstance(own, dict) and "lens_from_pivot" in own):
        return None
    offset = entry(own, "lens_from_pivot", 3)
    deviations = entry(own, "lens_from_pivot_sd", 3)
    if not all(abs(value) < _LONGEST for value in offset + deviations):
        raise Incomplete("the lever must be in units of the scene's depth, and so below 1")
    return Lever(tuple(offset), tuple(deviations))


def lever_as_tree(lever: Lever) -> dict[str, Any]:
    return {
        _KEY: {
            "lens_from_pivot": [round(value, 5) for value in lever.offset],
            "lens_from_pivot_sd": [round(value, 5) for value in lever.deviations],
        }
    }
