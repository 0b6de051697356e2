"""Just enough of CuPy to run the real kernel source on the host, built with the C++ compiler."""

import ctypes
import functools
import re
import subprocess
from types import SimpleNamespace

import numpy as np

_PRELUDE = """
#include <algorithm>
#include <math.h>
#include <utility>
#define __global__
#define __device__
using std::min;
struct float2 { float x, y; };
struct float4 { float x, y, z, w; };
static float2 make_float2(float x, float y) { return {x, y}; }
static float4 make_float4(float x, float y, float z, float w) { return {x, y, z, w}; }
static thread_local struct { int x; } blockIdx, blockDim, threadIdx;
static void atomicAdd(float* place, float value) { *place += value; }
template <class T> constexpr char kind(T*) { return 'p'; }
constexpr char kind(const unsigned*) { return 'u'; }
constexpr char kind(unsigned*) { return 'u'; }
constexpr char kind(const long long*) { return 'l'; }
constexpr char kind(const bool*) { return 'b'; }
constexpr char kind(int) { return 'i'; }
constexpr char kind(float) { return 'f'; }
template <class... A, size_t... I>
static int run(void (*kernel)(A...), int blocks, int threads, void** values, const char* kinds,
               std::index_sequence<I...>) {
  if (((kinds[I] != kind(A())) || ...) || kinds[sizeof...(A)]) return 1;
  blockDim.x = threads;
  for (blockIdx.x = blocks - 1; blockIdx.x >= 0; --blockIdx.x)  // backwards, as no order may be assumed
    for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) kernel(*(A*)values[I]...);
  return 0;
}
template <class... A> static int run(void (*kernel)(A...), int blocks, int threads, void** values, const char* kinds) {
  return run(kernel, blocks, threads, values, kinds, std::index_sequence_for<A...>());
}
"""


def _on_device(function):
    """Like CuPy, it takes its own arrays and scalars, refuses the host's arrays, and gives its own."""

    def hidden(value):
        if isinstance(value, np.ndarray):
            raise TypeError("an array of the host was given to the device")
        if isinstance(value, tuple):
            return tuple(map(hidden, value))
        return value.hidden if isinstance(value, DeviceArray) else value

    def call(*arguments, **options):
        return DeviceArray(function(*hidden(arguments), **{name: hidden(each) for name, each in options.items()}))

    return call


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    """Opaque, so that device memory cannot be used as a host array."""

    def __init__(self, array):
        self.hidden = np.asarray(array)
        self.shape, self.nbytes = self.hidden.shape, self.hidden.nbytes

    def __array__(self, *_, **__):
        raise TypeError("an array of the device was used on the host")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        return _on_device(getattr(ufunc, method))(*inputs, **options)

    def set(self, array):
        self.hidden[:] = array

    def __len__(self):
        return len(self.hidden)

    def __getitem__(self, index):
        return _on_device(np.ndarray.__getitem__)(self, index)

    def __setitem__(self, index, value):
        _on_device(np.ndarray.__setitem__)(self, index, value)

    def __getattr__(self, name):
        if name not in ("astype", "copy", "ravel", "sum"):
            raise AttributeError(name)
        return _on_device(getattr(self.hidden, name))


class HostCupy:
    def __init__(self, folder, edit=lambda source: source):
        self._folder, self._edit, self._library = folder, edit, None
        self.used, self.pairs, self.on_launch = set(), [], lambda: None
        idle = SimpleNamespace(set_size=lambda _: None, free_all_blocks=lambda: None, synchronize=lambda: None)
        self.get_default_memory_pool = self.get_default_pinned_memory_pool = lambda: idle
        self.cuda = SimpleNamespace(Device=lambda: idle)
        self.add = SimpleNamespace(at=_on_device(np.add.at))
        self.fft = SimpleNamespace(
            rfft2=_on_device(np.fft.rfft2),
            irfft2=_on_device(np.fft.irfft2),
            config=SimpleNamespace(get_plan_cache=lambda: idle),
        )

    def __getattr__(self, name):
        self.used.add(name)
        return _on_device(getattr(np, name))

    def asarray(self, array, order="K"):
        return DeviceArray(np.array(array, order=order))

    array = asarray

    def asnumpy(self, array):
        return array.hidden.copy()

    def empty(self, shape, dtype):
        return DeviceArray(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 2**31 - 1).astype(dtype))

    def RawModule(self, code):
        if self._library is None:
            launchers = [
                f'extern "C" int launch_{name}(int b, int t, void** v, const char* k) {{'
                f" return run({name}, b, t, v, k); }}\n"
                for name in re.findall(r"__global__ void (\w+)", code)
            ]
            (self._folder / "kernels.cpp").write_text(_PRELUDE + self._edit(code) + "".join(launchers))
            subprocess.run(
                ["c++", "-std=c++17", "-O2", "-shared", "-fPIC", "kernels.cpp", "-o", "kernels.so"],
                cwd=self._folder,
                check=True,
            )
            self._library = ctypes.CDLL(str(self._folder / "kernels.so"))
        return SimpleNamespace(get_function=lambda name: functools.partial(self._launch, name))

    def _launch(self, name, grid, block, arguments):
        self.on_launch()
        if name == "place":
            self.pairs.append(int(arguments[0]))
        kinds = "".join(map(_kind, arguments))
        values = [np.array(a.hidden.ctypes.data if isinstance(a, DeviceArray) else a) for a in arguments]
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        mismatch = getattr(self._library, f"launch_{name}")(*grid, *block, pointers, kinds.encode())
        assert not mismatch, f"{name} was given arguments of the kinds {kinds}"


def _kind(argument):
    if isinstance(argument, DeviceArray):
        assert argument.hidden.flags.c_contiguous
        return {"float32": "p", "uint32": "u", "int64": "l", "bool": "b"}[argument.hidden.dtype.name]
    return {np.int32: "i", np.float32: "f"}[type(argument)]
