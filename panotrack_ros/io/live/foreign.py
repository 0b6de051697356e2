"""Lets a cached kernel call machine code whose address is only known at run time."""

from typing import Any

import numba
from llvmlite import ir
from numba import types

from ...core.numeric.lanes import typed_intrinsic

BYTES = types.Array(types.uint8, 1, "C", readonly=True)


@typed_intrinsic
def call_c(_: Any, address: Any, arguments: Any) -> Any:
    """Call a C function that takes this tuple of pointers and integers, and returns an int."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        words = [context.cast(builder, value, kind, types.intp) for value, kind in zip(given, arguments, strict=True)]
        kind = ir.FunctionType(ir.IntType(32), [word.type for word in words])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)

    return types.int32(types.int64, arguments), generate


@typed_intrinsic
def call_kernel(_: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at an `entry_point`, which returns two integers. By its name, it would be compiled again."""
    arguments = types.Tuple(tuple(map(types.unliteral, arguments)))
    result = types.UniTuple(types.int64, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, kinds = [builder.extract_value(values[1], k) for k in range(len(arguments))], tuple(arguments)
        kind = context.call_conv.get_function_type(result, kinds)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, value = context.call_conv.call_function(builder, function, result, kinds, given)
        with builder.if_then(status.is_error, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        return value

    return result(types.int64, arguments), generate


def entry_point(kernel: Any, *example: Any) -> int:
    """The address of a kernel's code for arguments like these."""
    kernel.compile(signature := tuple(map(numba.typeof, example)))
    compiled = kernel.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@typed_intrinsic
def bytes_at(_: Any, address: Any, length: Any) -> Any:
    """Memory that C owns, as an array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, one = context.make_array(BYTES)(context, builder), context.get_constant(types.intp, 1)
        data = builder.inttoptr(values[0], array.data.type)
        context.populate_array(array, data=data, shape=[values[1]], strides=[one], itemsize=one, meminfo=None)
        return array._getvalue()

    return BYTES(types.int64, types.int64), generate
