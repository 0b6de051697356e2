"""The CPU and the GPU behind one interface: a module of arrays, and the kernels that go over every event."""

import ctypes
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..numeric.compiled import Array, f32
from ..sensing.camera import Optics
from ..sensing.packet import WEIGHT
from ..sensing.timeline import POLARITY_BITS
from . import cpu
from .gaze import MESH_COLUMNS, MESH_ROWS, Gaze
from .pairs import LEAST_SHARE, Pairs, Spans, is_sound
from .window import Window

# Each block of a launch has this many threads.
_BLOCK = 256
# The kernels that scatter have a thread for each texel round an end.
_CORNERS = 4
_THREADS_PER_PAIR = {"scatter": _CORNERS, "pull": _CORNERS}
# A fit has two plans for Fourier's transform. Making them takes longer than the fit, so the next one finds them.
_KEPT_PLANS = 4


class Placed(NamedTuple):
    """Pairs in a window, in a processor's memory."""

    ends: Array
    steps: Array
    weights: Array


class Processor:
    """The CPU. Its methods take arrays of `xp`, which must be contiguous."""

    name = "cpu"
    xp: Any = np

    def to_host(self, array: Array) -> Array:
        return array

    def release(self) -> None:
        """Give back the memory of arrays that are gone. glibc would keep that of the largest fit for good."""
        if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)

    def pair(self, t: Array, pixel: Array, knots: Array, optics: Optics) -> Pairs:
        """Of events as the timeline has them. All of this is on the host."""
        xp = self.xp
        spans = Spans.of(knots, t)
        count = spans.pair_count
        moments, pixels, steps = xp.empty((count, 2), f32), xp.empty(count, np.uint32), xp.empty(count, f32)
        pairs = Pairs(moments, pixels, steps, xp.array(optics.pixels), int(optics.camera.width))
        if count:
            pairs.rays[:, WEIGHT] *= is_sound(xp, self._join(t, pixel, spans, pairs))
        return pairs

    def place(self, pairs: Pairs, gaze: Gaze, window: Window) -> Placed:
        """The gaze is on the host, and has two knots at least."""
        xp = self.xp
        axes = np.zeros((len(gaze.knots), 3, 4), f32)
        axes[..., :3] = gaze.knots["rotation"].transpose(0, 2, 1)
        path = xp.asarray(axes), xp.asarray(gaze.mesh_places()), xp.asarray(gaze.meshes)
        count = len(pairs.steps)
        placed = Placed(xp.empty((count, 4), f32), pairs.steps, xp.empty(count, f32))
        sizes = count, len(pairs.rays), len(axes), len(gaze.meshes)
        sensor = pairs.rays, pairs.width
        self._run("place", sizes, pairs.moments, pairs.pixels, *sensor, *path, *window, placed.ends, placed.weights)
        return placed

    def gather(self, image: Array, ends: Array, earlier: float) -> Array:
        """The image at each later end, plus `earlier` times the image at the earlier one."""
        out = self.xp.empty(len(ends), f32)
        self._run("gather", (len(ends), image.shape[1]), image, ends, earlier, out)
        return out

    def scatter(self, values: Array, ends: Array, earlier: float, out: Array) -> Array:
        """Add the transpose of `gather` to `out`."""
        self._run("scatter", (len(ends), out.shape[1]), values, ends, earlier, out)
        return out

    def pull(self, image: Array, ends: Array, weights: Array, out: Array) -> Array:
        """Add the pairs' normal matrix times the image to `out`."""
        self._run("pull", (len(ends), out.shape[1]), image, ends, weights, out)
        return out

    def _join(self, t: Array, pixel: Array, spans: Spans, pairs: Pairs) -> Array:
        """Fill in the pairs. Returns each pixel's number of them."""
        history = np.zeros((len(pairs.rays), 2), f32)
        history[:, 0] = -len(spans.times)
        cpu.join(t, pixel, *spans, history, pairs.moments, pairs.pixels, pairs.steps)
        return history[:, 1]

    def _run(self, name: str, sizes: tuple[int, ...], *arguments: Any) -> None:
        """`sizes` are those that a CUDA kernel cannot read from its arrays. The first is the number of its items."""
        getattr(cpu, name)(*arguments)


class CudaProcessor(Processor):
    name = "cuda"

    def __init__(self, cupy: Any) -> None:
        self.xp = cupy
        self._module = cupy.RawModule(code=kernel_source())

    def to_host(self, array: Array) -> Array:
        return self.xp.asnumpy(array)

    def release(self) -> None:
        """Each fit has arrays of other sizes, and CuPy would keep them all. A Jetson shares that memory."""
        self.xp.fft.config.get_plan_cache().set_size(_KEPT_PLANS)
        self.xp.get_default_memory_pool().free_all_blocks()
        self.xp.get_default_pinned_memory_pool().free_all_blocks()

    def _join(self, t: Array, pixel: Array, spans: Spans, pairs: Pairs) -> Array:
        xp = self.xp
        knot_count = len(spans.times)
        events = xp.empty((len(t), 4), f32)
        places = xp.empty(len(t), np.uint32)
        counts = xp.zeros(len(pairs.rays), f32)
        given = map(self._uploaded, (t, pixel, *spans))
        self._run("date", (len(t), len(counts), knot_count), *given, events, places, counts)
        order = xp.argsort(places, kind="stable")
        self._run("join", (len(pairs.steps), knot_count), order, events, pairs.moments, pairs.pixels, pairs.steps)
        return counts

    def _uploaded(self, array: Array) -> Array:
        """`asarray` would first pin as much of the host's memory, which takes several times as long as the copy."""
        copy = self.xp.empty(array.shape, array.dtype)
        copy.set(array)
        return copy

    def _run(self, name: str, sizes: tuple[int, ...], *arguments: Any) -> None:
        threads = sizes[0] * _THREADS_PER_PAIR.get(name, 1)
        narrowed: dict[type, Any] = {int: np.int32, float: np.float32}
        given = threads, *sizes[1:], *arguments
        values = tuple(narrowed[type(each)](each) if type(each) in narrowed else each for each in given)
        if threads:
            self._module.get_function(name)((-(-threads // _BLOCK),), (_BLOCK,), values)


def kernel_source() -> str:
    constants = {
        "CORNERS": _CORNERS,
        "LEAST_SHARE": f"{LEAST_SHARE}f",
        "MARGIN": f"{cpu.MARGIN}f",
        "MESH_COLUMNS": MESH_COLUMNS,
        "MESH_ROWS": MESH_ROWS,
        "POLARITY_BITS": POLARITY_BITS,
    }
    defines = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    return defines + Path(__file__).with_name("kernels.cu").read_text()
