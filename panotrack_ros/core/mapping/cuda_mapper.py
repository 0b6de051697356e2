"""The maps on a GPU, through CuPy. Alignment reads a host copy of the field.

An update is queued on a stream, between pinned buffers that are made once, and tracking goes on meanwhile. Pictures are
drawn from pinned copies of the layers, of which another stream fetches the rows that have changed.
"""

import functools
import itertools
import math
import threading
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..numeric.compiled import Array
from . import mapper
from .mapper import Maps, Region, row_spreads

# Each block of a launch has this many threads.
_BLOCK = 256
_NO_ROWS = math.inf, -math.inf
_CONSTANTS = ("HALF_LEVEL", "PRIOR_EXPOSURE", "TRUSTED_EXPOSURE", "LEAST_EXPOSURE")


def kernel_source() -> str:
    defines = [
        f"#define NODE {mapper.NODE}\n#define EVENT_SIZE {mapper.EVENT_SIZE}\n",
        *(f"#define {name} {float(getattr(mapper, name))}f\n" for name in _CONSTANTS),
    ]
    return "".join(defines) + Path(__file__).with_name("mapper.cu").read_text()


@functools.cache
def _module(cupy: Any) -> Any:
    return cupy.RawModule(code=kernel_source())


@functools.cache
def _streams(cupy: Any) -> tuple[Any, Iterator[Any]]:
    """One for fetching, and two that the mappers take in turn, so that a redraw does not queue before tracking.

    They are shared because CuPy keeps freed memory for each stream.
    """
    fetching, *updating = (cupy.cuda.Stream(non_blocking=True) for _ in range(3))
    return fetching, itertools.cycle(updating)


class CudaMapper:
    name = "cuda"

    def __init__(self, cupy: Any, maps: Maps, coverage: Array, grid: Array) -> None:
        assert maps.rises is not None and maps.paths is not None
        self._fetching, updating = _streams(cupy)
        self._cupy = cupy
        self._stream = next(updating)
        self._function = functools.cache(_module(cupy).get_function)
        self._lock = threading.RLock()  # pictures and the back end read the maps from other threads
        self._height = height = len(maps.occurrences)
        self._pending: Region | None = None
        self.field = np.zeros((*maps.occurrences.shape, 4), np.float32)
        batch_size = mapper.MOST_SWEEPS * mapper.SWEEP_SIZE + mapper.MOST_EVENTS * mapper.EVENT_SIZE
        self._host_batch = self._pinned(batch_size)
        self._host_patch = self._pinned(self.field.size)
        given = {name: layer for name, layer in maps._asdict().items() if layer is not None}
        self._host = {name: self._pinned(layer.size).reshape(layer.shape) for name, layer in given.items()}
        self._changed = dict.fromkeys(given, _NO_ROWS)
        for name, layer in given.items():
            self._host[name][:] = layer
        with self._stream:
            self._device = device = {name: cupy.asarray(layer) for name, layer in given.items()}
            self._layers = [
                (device[name], cupy.asarray(row_spreads(len(given[name]))))
                for name in ("occurrences", "detail")
                if name in given
            ]
            self._exposure = device["exposure"]
            self._rises = device["rises"]
            self._paths = device["paths"]
            self._coverage = (cupy.asarray(coverage), *coverage.shape, *grid)
            sizes = batch_size, (height + 2) * (2 * height + 2), self.field.size, maps.exposure.size
            self._batch, self._level, self._patch, self._travel = (cupy.empty(size, np.float32) for size in sizes)
        self._stream.synchronize()

    def update(self, events: Array, sweeps: Array, region: Region, has_polarity: bool, refreshes: bool = True) -> None:
        batch = self._batch
        height = self._height
        occurrences, spreads = self._layers[0]
        size = sweeps.size + events.size
        texels = region.rows * region.columns
        with self._lock, self._stream:
            self.collect()  # which also frees the pinned buffers
            self._host_batch[: sweeps.size] = sweeps.ravel()
            self._host_batch[sweeps.size : size] = events.ravel()
            if size:
                batch[:size].set(self._host_batch[:size], stream=self._stream)
            for layer, own_spreads in self._layers:
                self._launch(
                    "count", len(events), batch, sweeps.size, len(layer) / height, own_spreads, layer, len(layer)
                )
            self._launch("rise", len(events) if has_polarity else 0, batch, sweeps.size, spreads, self._rises, height)
            exposures = self._exposure, self._paths, int(has_polarity), height
            self._launch("expose", texels // mapper.NODE**2, batch, len(sweeps), *self._coverage, *region, *exposures)
            bordered = (region.rows + 2) * (region.columns + 2)
            self._launch("normalise", bordered, occurrences, self._exposure, height, *region, self._level)
            self._launch("differentiate", texels, self._level, self._exposure, height, *region, self._patch)
            self._patch[: 4 * texels].get(stream=self._stream, out=self._host_patch[: 4 * texels], blocking=False)
            self._pending = region
            rows = events[:, mapper.EVENT_V]
            top = rows.min(initial=region.top)
            bottom = rows.max(initial=region.top + region.rows)
            self._note_change(float(top) - mapper.NODE, float(bottom) + mapper.NODE)

    def collect(self) -> None:
        with self._lock:
            region = self._pending
            self._pending = None
            if region is None:
                return
            self._stream.synchronize()
            patch = self._host_patch[: 4 * region.rows * region.columns].reshape(region.rows, region.columns, 4)
            rows = self.field[region.top : region.top + region.rows]
            unwrapped = min(region.columns, 2 * self._height - region.left)
            rows[:, region.left : region.left + unwrapped] = patch[:, :unwrapped]
            rows[:, : region.columns - unwrapped] = patch[:, unwrapped:]

    def fade(self, most_exposure: float) -> None:
        most = float(most_exposure)
        height = self._height
        with self._lock, self._stream:
            for layer, _ in self._layers:
                self._launch("fade", layer.size, self._exposure, height, most, layer, len(layer))
            self._launch("cap", self._exposure.size, self._exposure, most)
            self._launch("shorten", self._travel.size, self._paths, self._travel, most)
            self._launch("fade", self._rises.size, self._travel, height, most, self._rises, height)
            self._note_change(0, height)

    def maps(self, fresh: Collection[str] = Maps._fields) -> Maps:
        with self._lock:
            self._fetching.wait_event(self._stream.record())
            for name in self._host.keys() & fresh:
                self._fetch(name)
        self._fetching.synchronize()  # outside the lock, which tracking needs
        return Maps(*map(self._host.get, Maps._fields))  # type: ignore[arg-type]

    def _note_change(self, top: float, bottom: float) -> None:
        self._changed = {name: (min(top, a), max(bottom, b)) for name, (a, b) in self._changed.items()}

    def _fetch(self, name: str) -> None:
        top, bottom = self._changed[name]
        self._changed[name] = _NO_ROWS
        if top < bottom:
            host = self._host[name]
            device = self._device[name]
            zoom = host.shape[-2] / self._height
            rows = slice(max(math.floor(top * zoom), 0), math.ceil(bottom * zoom))
            for plane in np.ndindex(host.shape[:-2]):
                device[(*plane, rows)].get(stream=self._fetching, out=host[plane][rows], blocking=False)

    def _pinned(self, size: int) -> Array:
        return np.frombuffer(self._cupy.cuda.alloc_pinned_memory(4 * size), np.float32, size)

    def _launch(self, name: str, threads: int, *arguments: Any) -> None:
        if threads:
            typed = tuple(
                np.int32(a) if isinstance(a, int) else np.float32(a) if isinstance(a, float) else a
                for a in (threads, *arguments)
            )
            self._function(name)((-(-threads // _BLOCK),), (_BLOCK,), typed)
