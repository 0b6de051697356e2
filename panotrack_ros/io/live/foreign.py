"""Lets a cached kernel call machine code whose address is only known at run time."""

import ctypes
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types

from ...core.numeric.compiled import IS_INTERPRETED, Array
from ...core.numeric.lanes import typed_intrinsic

BYTES = types.Array(types.uint8, 1, "C", readonly=True)
_INTERPRETED_KERNELS: dict[int, Any] = {}


def _plain_call_c(address: int, arguments: tuple[int, ...]) -> int:
    function = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * len(arguments))(int(address))
    return int(function(*map(int, arguments)))


def _plain_call_kernel(address: int, arguments: tuple[Any, ...]) -> Any:
    return _INTERPRETED_KERNELS[address](*arguments)


def _plain_bytes_at(address: int, length: int) -> Array:
    return np.frombuffer(ctypes.string_at(int(address), int(length)), np.uint8)


@typed_intrinsic(_plain_call_c)
def call_c(_: Any, address: Any, arguments: Any) -> Any:
    """Call a C function that takes this tuple of pointers and integers, and returns an int."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        words = [context.cast(builder, value, kind, types.intp) for value, kind in zip(given, arguments, strict=True)]
        kind = ir.FunctionType(ir.IntType(32), [word.type for word in words])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)

    return types.int32(types.int64, arguments), generate


@typed_intrinsic(_plain_call_kernel)
def call_kernel(_: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at an `entry_point`, which returns two integers. By its name, it would be compiled again."""
    arguments = types.Tuple(tuple(map(types.unliteral, arguments)))
    result = types.UniTuple(types.int64, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        kinds = tuple(arguments)
        kind = context.call_conv.get_function_type(result, kinds)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, value = context.call_conv.call_function(builder, function, result, kinds, given)
        with builder.if_then(status.is_error, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        return value

    return result(types.int64, arguments), generate


def entry_point(kernel: Any, *example: Any) -> int:
    """The address of a kernel's code for arguments like these."""
    if IS_INTERPRETED:
        _INTERPRETED_KERNELS[id(kernel)] = kernel
        return id(kernel)
    kernel.compile(signature := tuple(map(numba.typeof, example)))
    compiled = kernel.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@typed_intrinsic(_plain_bytes_at)
def bytes_at(_: Any, address: Any, length: Any) -> Any:
    """Memory that C owns, as an array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(BYTES)(context, builder)
        one = context.get_constant(types.intp, 1)
        data = builder.inttoptr(values[0], array.data.type)
        context.populate_array(array, data=data, shape=[values[1]], strides=[one], itemsize=one, meminfo=None)
        return array._getvalue()

    return BYTES(types.int64, types.int64), generate
