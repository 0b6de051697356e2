"""Just enough of CuPy to run the real kernel source on the host, built with the C++ compiler."""

import ctypes
import re
import subprocess
from types import SimpleNamespace

import numpy as np

_PRELUDE = """
#include <math.h>
#include <utility>
#define __global__
#define __device__
static struct { int x; } blockIdx, blockDim, threadIdx;
static void atomicAdd(float* place, float value) { *place += value; }
template <class T> constexpr char kind(T*) { return 'p'; }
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


class DeviceArray:
    """Opaque, so that the mapper cannot use device memory as a host array."""

    def __init__(self, array, cupy):
        assert array.dtype == np.float32
        self.hidden, self.size, self._cupy = array, array.size, cupy

    def __len__(self):
        return len(self.hidden)

    def __getitem__(self, part):
        return DeviceArray(self.hidden[part], self._cupy)

    def set(self, arr, stream=None):
        assert (arr.shape, arr.dtype) == (self.hidden.shape, self.hidden.dtype)
        self._cupy.uploads.append(arr.nbytes)
        stream.queue.append(lambda: np.copyto(self.hidden, arr))

    def get(self, stream=None, order="C", out=None, blocking=True):
        out = np.empty_like(self.hidden) if out is None else out
        assert (out.shape, out.dtype) == (self.hidden.shape, self.hidden.dtype)
        assert out.flags.c_contiguous and self.hidden.flags.c_contiguous
        self._cupy.downloads.append(out.nbytes)
        stream.queue.append(lambda: np.copyto(out, self.hidden))
        if blocking:
            stream.synchronize()
        return out


class Stream:
    """It does its work as late as a real one may, so that a missing wait shows."""

    def __init__(self, cupy):
        self._cupy, self.queue = cupy, []
        cupy.stream_count += 1

    def __enter__(self):
        self._cupy.streams.append(self)

    def __exit__(self, *_):
        self._cupy.streams.pop()

    def synchronize(self):
        self._cupy.on_wait()
        while self.queue:
            self.queue.pop(0)()

    def record(self):
        reached = []
        self.queue.append(lambda: reached.append(True))
        return self, reached

    def wait_event(self, event):
        other, reached = event

        def wait():
            while not reached:
                other.queue.pop(0)()

        self.queue.append(wait)


class HostCupy:
    def __init__(self, folder, edit=lambda source: source):
        self._folder, self._edit, self._library = folder, edit, None
        self.uploads, self.downloads, self.streams, self.allocations = [], [], [], 0
        self.stream_count, self.on_wait = 0, lambda: None
        self.cuda = SimpleNamespace(Stream=lambda non_blocking: Stream(self), alloc_pinned_memory=bytearray)

    def asarray(self, array):
        self.allocations += 1
        return DeviceArray(np.array(array, order="C"), self)

    def empty(self, shape, dtype):
        return self.asarray(np.full(shape, np.nan, dtype))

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
        return self

    def get_function(self, name):
        def run(grid, block, arguments):
            kinds = "".join(
                {DeviceArray: "p", np.int32: "i", np.float32: "f"}[type(argument)] for argument in arguments
            )
            values = [np.array(a.hidden.ctypes.data if isinstance(a, DeviceArray) else a) for a in arguments]
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            mismatch = getattr(self._library, f"launch_{name}")(*grid, *block, pointers, kinds.encode())
            assert not mismatch, f"{name} was given arguments of the kinds {kinds}"

        return lambda *launch: self.streams[-1].queue.append(lambda: run(*launch))
