"""Reads the argument types in kernels.txt."""

import functools
from typing import Any

import numba
import numpy as np
from numba import types

from ..core.pipeline import Pipeline
from ..core.records import Record
from ..core.sensing.camera import Camera
from ..core.settings import Settings

_VECTOR = types.UniTuple(types.float64, 3)
PLAIN = {
    "Vector": _VECTOR,
    "Matrix": types.UniTuple(_VECTOR, 3),
    "Bytes": types.Array(types.uint8, 1, "C", readonly=True),
}


def records() -> dict[str, Any]:
    return {kind.__name__: numba.from_dtype(np.dtype(kind.dtype)) for kind in Record.__subclasses__()}


@functools.cache
def tuples() -> dict[str, Any]:
    """The front end's state and its parts. Their arrays' types are not declared, so they are read from an example."""
    front = Pipeline(Camera(16, 16, 16, 16, 8, 8), Settings(backend="cpu"), None, None, None).front
    parts = front.box, front.state, *(part for part in front.state if isinstance(part, tuple))
    return {type(part).__name__: numba.typeof(part) for part in parts}


class _Names(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        return (PLAIN | records()).get(name) or getattr(types, name, None) or tuples()[name]


def parse(signature: str) -> tuple[Any, ...]:
    """As in Numba's own signatures, and with the names of our records and tuples."""
    return tuple(eval(f"({signature},)", {"__builtins__": {}}, _Names()))
