"""The CPU and the GPU behind one interface: a module of arrays, and the kernels that go over every pair."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..numeric.compiled import Array, f32
from . import cpu
from .gaze import MESH_COLUMNS, MESH_ROWS, Gaze
from .pairs import Pairs
from .window import Window

# Each block of a launch has this many threads.
_BLOCK = 256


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
        """Give back the memory of arrays that are gone."""

    def uploaded(self, pairs: Pairs) -> Pairs:
        return Pairs(*map(self.xp.asarray, pairs[:-1]), pairs.width)  # type: ignore[call-arg]

    def place(self, pairs: Pairs, gaze: Gaze, window: Window) -> Placed:
        """The pairs must be `uploaded`. The gaze is on the host, and has two knots at least."""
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

    def _run(self, name: str, sizes: tuple[int, ...], *arguments: Any) -> None:
        """`sizes` are those that a CUDA kernel cannot read from its arrays. The first is the number of pairs."""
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
        self.xp.fft.config.get_plan_cache().clear()
        self.xp.get_default_memory_pool().free_all_blocks()
        self.xp.get_default_pinned_memory_pool().free_all_blocks()

    def _run(self, name: str, sizes: tuple[int, ...], *arguments: Any) -> None:
        narrowed: dict[type, Any] = {int: np.int32, float: np.float32}
        values = tuple(narrowed[type(each)](each) if type(each) in narrowed else each for each in (*sizes, *arguments))
        if sizes[0]:
            self._module.get_function(name)((-(-sizes[0] // _BLOCK),), (_BLOCK,), values)


def kernel_source() -> str:
    constants = {"MESH_ROWS": MESH_ROWS, "MESH_COLUMNS": MESH_COLUMNS, "MARGIN": f"{cpu.MARGIN}f"}
    defines = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    return defines + Path(__file__).with_name("kernels.cu").read_text()
