"""The maps on a GPU, through CuPy. Alignment reads a host copy of the field."""

from pathlib import Path
from typing import Any

import numpy as np

from ..compiled import Array
from . import mapper
from .mapper import Maps, Region, row_spreads

_BLOCK = 256
_CONSTANTS = ("HALF_LEVEL", "PRIOR_EXPOSURE", "TRUSTED_EXPOSURE", "LEAST_EXPOSURE")


def kernel_source() -> str:
    defines = [
        f"#define NODE {mapper.NODE}\n",
        *(f"#define {name} {float(getattr(mapper, name))}f\n" for name in _CONSTANTS),
    ]
    return "".join(defines) + Path(__file__).with_name("mapper.cu").read_text()


class CudaMapper:
    name = "cuda"

    def __init__(self, cupy: Any, maps: Maps, coverage: Array, grid: Array) -> None:
        self._cupy, self._module = cupy, cupy.RawModule(code=kernel_source())
        self._height = len(maps.occurrences)
        self._layers = [
            (cupy.asarray(layer), cupy.asarray(row_spreads(len(layer))))
            for layer in (maps.occurrences, maps.detail)
            if layer is not None
        ]
        self._exposure = cupy.asarray(maps.exposure)
        self._coverage = (cupy.asarray(coverage), *coverage.shape, *grid)
        self.field = np.zeros((*maps.occurrences.shape, 4), np.float32)

    def update(self, events: Array, sweeps: Array, region: Region) -> None:
        batch = self._cupy.asarray(np.concatenate([sweeps.ravel(), events.ravel()]))
        for layer, spreads in self._layers:
            self._launch(
                "count", len(events), batch, sweeps.size, len(layer) / self._height, spreads, layer, len(layer)
            )
        nodes = region.rows * region.columns // mapper.NODE**2
        self._launch("expose", nodes, batch, len(sweeps), *self._coverage, *region, self._exposure, self._height)
        level = self._cupy.empty((region.rows + 2, region.columns + 2), np.float32)
        patch = self._cupy.empty((region.rows, region.columns, 4), np.float32)
        self._launch("normalise", level.size, self._layers[0][0], self._exposure, self._height, *region, level)
        self._launch("differentiate", patch.size // 4, level, self._exposure, self._height, *region, patch)
        patch = self._cupy.asnumpy(patch)
        rows = self.field[region.top : region.top + region.rows]
        unwrapped = min(region.columns, 2 * self._height - region.left)
        rows[:, region.left : region.left + unwrapped] = patch[:, :unwrapped]
        rows[:, : region.columns - unwrapped] = patch[:, unwrapped:]

    def fade(self, most_exposure: float) -> None:
        for layer, _ in self._layers:
            self._launch("fade", layer.size, self._exposure, self._height, float(most_exposure), layer, len(layer))
        self._launch("cap", self._exposure.size, self._exposure, float(most_exposure))

    def maps(self) -> Maps:
        occurrences, *detail = (self._cupy.asnumpy(layer) for layer, _ in self._layers)
        return Maps(occurrences, self._cupy.asnumpy(self._exposure), detail[0] if detail else None)

    def _launch(self, name: str, threads: int, *arguments: Any) -> None:
        if threads:
            typed = tuple(
                np.int32(a) if isinstance(a, int) else np.float32(a) if isinstance(a, float) else a
                for a in (threads, *arguments)
            )
            self._module.get_function(name)((-(-threads // _BLOCK),), (_BLOCK,), typed)
