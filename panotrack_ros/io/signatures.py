"""Reads the argument types in kernels.txt."""

import functools
from typing import Any

import numba
import numpy as np
from numba import types

from ..core.numeric.records import Record, box_type
from ..core.pipeline import Pipeline
from ..core.rig import Rig
from ..core.sensing.camera import Camera, Optics
from ..core.settings import Settings

_VECTOR = types.UniTuple(types.float64, 3)
PLAIN = {
    "Vector": _VECTOR,
    "Matrix": types.UniTuple(_VECTOR, 3),
    "Bytes": types.Array(types.uint8, 1, "C", readonly=True),
}


@functools.cache
def records() -> dict[str, Any]:
    return {kind.__name__: numba.from_dtype(np.dtype(kind.dtype)) for kind in Record.__subclasses__()}


@functools.cache
def tuples() -> dict[str, Any]:
    """The kernels' states and their parts. Their arrays' types are not declared, so they are read from examples."""
    front = Pipeline(Optics(Camera(16, 16, 16, 16, 8, 8)), Settings(backend="cpu"), None, Rig(), None).front.state
    parts = front, *(part for part in front if isinstance(part, tuple))
    kinds = {type(part).__name__: numba.typeof(part) for part in parts}
    return kinds | {"BoxedFront": box_type(kinds["Front"])}


class _Names(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        return (PLAIN | records()).get(name) or getattr(types, name, None) or tuples()[name]


def parse(signature: str) -> tuple[Any, ...]:
    """As in Numba's own signatures, and with the names of our records and tuples."""
    return tuple(eval(f"({signature},)", {"__builtins__": {}}, _Names()))
