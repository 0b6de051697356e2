"""State with named fields that Python and the kernels share."""

from operator import itemgetter
from types import SimpleNamespace
from typing import Annotated, Any, TypeVar, cast, get_args

import numpy as np
from numba.core import types
from numba.experimental import structref

from .compiled import IS_INTERPRETED, Array, brief_kernel

VectorField = Annotated[Array, (3,)]
MatrixField = Annotated[Array, (3, 3)]
Self = TypeVar("Self", bound="Record")


class Record:
    """Declares a NumPy record by annotations: int, float, bool, or `Annotated[Array, shape]`.

    Calling the class gives one record of zeros, and `table` gives an array of them.
    """

    dtype: np.dtype[Any]
    Scalar: type

    def __init_subclass__(cls) -> None:
        fields = [
            (name, float, get_args(kind)[1]) if get_args(kind) else (name, kind)
            for name, kind in cls.__annotations__.items()
        ]
        # NumPy's own record type looks each field up in Python, which takes ten times as long as a property.
        scalar = type(cls.__name__, (np.void,), {name: _field(name) for name in cls.__annotations__})
        scalar.__module__ = cls.__module__  # so that tables can be pickled
        scalar.__qualname__ = f"{cls.__qualname__}.Scalar"
        cls.Scalar = scalar
        cls.dtype = np.dtype((scalar, np.dtype(fields, align=True)))

    def __new__(cls: type[Self]) -> Self:
        return cls.table(1)[0]

    @classmethod
    def table(cls, count: int) -> Array:
        return np.zeros(count, cls.dtype)


def _field(name: str) -> property:
    return property(itemgetter(name), lambda record, value: record.__setitem__(name, value))


def assign(record: Any, source: Any) -> None:
    """Overwrite a record in place, so that a box which holds it need not be made anew."""
    record.base.view(np.uint8)[:] = source.base.view(np.uint8)


def joined(*tables: Array) -> Array:
    """Tables as one. NumPy would copy them field by field, at ten times the cost."""
    return np.frombuffer(bytearray().join(map(np.ndarray.tobytes, tables)), tables[0].dtype)


def copied(table: Array) -> Array:
    return np.frombuffer(bytearray(table.tobytes()), table.dtype)


@structref.register
class _BoxType(types.StructRef):
    pass


class Box(structref.StructRefProxy):
    """Passing a tuple of many arrays and records to a kernel takes 50 microseconds, and passing its box takes one.

    The box does not keep the records alive, so its owner must keep the tuple too.
    """

    value: Any


structref.define_proxy(Box, _BoxType, ["value"])


def box_type(kind: Any) -> Any:
    return _BoxType([("value", kind)])


@brief_kernel
def boxed(value: Any) -> Box:
    return Box(value)


if IS_INTERPRETED:  # a real box can only be made by compiled code
    boxed = cast(Any, lambda value: SimpleNamespace(value=value))
