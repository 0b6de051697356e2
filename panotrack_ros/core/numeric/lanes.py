"""Short vectors for kernels, where LLVM would not find them by itself. It splits them to fit any processor.

Arrays must be contiguous, and are indexed flat. `+`, `-` and `*` work lane by lane, also with a scalar on the right.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiled import IS_INTERPRETED, Array

_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def typed_intrinsic(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declares a function by the LLVM code that it generates. `plain` does the same where nothing is compiled."""
    return lambda definition: plain if IS_INTERPRETED else intrinsic(prefer_literal=True)(definition)


def _plain_load(array: Array, at: int, count: int) -> Array:
    return array.reshape(-1)[int(at) : int(at) + count].copy()


def _plain_store(array: Array, at: int, lanes: Array) -> None:
    array.reshape(-1)[int(at) : int(at) + len(lanes)] = lanes


def _plain_at_most(lanes: Array, limit: int) -> int:
    return sum(1 << index for index, value in enumerate(lanes) if value <= limit)


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: _LanesType) -> Any:
    if given == kind:
        return value
    empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, kind.count), None))


def _pointer(context: Any, builder: Any, signature: Any, values: Any, kind: _LanesType) -> Any:
    """To the lanes at the place that the first two arguments give."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    at = context.cast(builder, values[1], signature.args[1], types.intp)
    for end in (at, builder.add(at, at.type(kind.count - 1))) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [at]), context.get_value_type(kind).as_pointer())


def _arithmetic(operations: tuple[Any, ...], for_floats: str, for_integers: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.args[0]
        other = _spread(context, builder, values[1], signature.args[1], kind)
        if isinstance(kind.dtype, types.Float):
            return getattr(builder, for_floats)(values[0], other, flags=["fast"])
        return getattr(builder, for_integers)(values[0], other)

    def result(first: Any, second: Any) -> Any:
        is_ours = isinstance(first, _LanesType) and (second == first or isinstance(second, types.Number))
        return first if is_ours else None

    for operation in operations:
        type_callable(operation)(lambda _: result)
        for second in (_LanesType, types.Number):
            lower_builtin(operation, _LanesType, second)(generate)


_arithmetic((operator.add, operator.iadd), "fadd", "add")
_arithmetic((operator.sub, operator.isub), "fsub", "sub")
_arithmetic((operator.mul, operator.imul), "fmul", "mul")


@typed_intrinsic(_plain_load)
def load(_: Any, array: Any, at: Any, count: Any) -> Any:
    """`count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral) or array.layout != "C":
        return None
    kind = _LanesType(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values, kind), align=1)

    return kind(array, at, count), generate


@typed_intrinsic(_plain_store)
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values, lanes), align=1)

    return (types.void(array, at, lanes), generate) if array.dtype == lanes.dtype and array.layout == "C" else None


@typed_intrinsic(lambda array, at: None)
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Begin to bring an entry into the cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        place = builder.bitcast(
            builder.gep(data, [context.cast(builder, values[1], at, types.intp)]), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.void(array, at), generate


@typed_intrinsic(operator.getitem)
def lane(_: Any, lanes: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(values[0], values[1])

    return lanes.dtype(lanes, types.intp), generate


@typed_intrinsic(_plain_at_most)
def at_most(_: Any, lanes: Any, limit: Any) -> Any:
    """A bit for each unsigned lane that does not exceed the limit, the first lane's being the lowest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        marks = builder.icmp_unsigned("<=", values[0], _spread(context, builder, values[1], limit, lanes))
        return builder.zext(builder.bitcast(marks, ir.IntType(lanes.count)), ir.IntType(64))

    return types.int64(lanes, limit), generate
