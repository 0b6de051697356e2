"""Events in HDF5 files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.compiled import Array
from ...errors import InputError, optional_module
from ..events import CHUNK, Events
from ..time_units import POWERS, unit_of_event_times
from .columns import column_names, events_from
from .recording import Recording


class Hdf5Recording(Recording):
    kind = "HDF5"

    def __init__(self, path: Path, time_unit: str | None) -> None:
        super().__init__(path)
        self._h5py = optional_module("h5py", "formats", "HDF5")
        optional_module("hdf5plugin", "formats", "HDF5")  # registers Blosc, which DSEC's files use
        try:
            with self._h5py.File(path, "r") as file:
                found: tuple[str, list[str]] | None = self._find(file) or file.visititems(
                    lambda _, node: self._find(node)
                )
                if not found:
                    raise InputError(
                        f"{path} has no group or table with t, x, y and p; save the events under those names"
                    )
                self._group, self._names = found
                node = file[self._group]
                self._power = POWERS[time_unit or unit_of_event_times(self._read(node, 0)[0][:2000], path)]
                self._offset = int(np.ravel(file["t_offset"])[0]) if "t_offset" in file else 0
                for attributes in (file.attrs, node.attrs):
                    if "width" in attributes and "height" in attributes:
                        self.size = int(attributes["width"]), int(attributes["height"])
        except OSError as error:
            raise InputError(
                f"{path} is damaged, or compressed with a missing filter ({error}); copy or export it again"
            ) from None

    def _find(self, node: Any) -> tuple[str, list[str]] | None:
        names = column_names(node if isinstance(node, self._h5py.Group) else node.dtype.names or ())
        return (node.name, names) if names else None

    def _read(self, node: Any, start: int) -> list[Array]:
        if isinstance(node, self._h5py.Group):
            return [node[name][start : start + 4 * CHUNK] for name in self._names]
        records = node[start : start + 4 * CHUNK]
        return [records[name] for name in self._names]

    def chunks(self) -> Iterator[Events]:
        with self._h5py.File(self.path, "r") as file:
            node = file[self._group]
            count = len(node[self._names[0]] if isinstance(node, self._h5py.Group) else node)
            for done in range(0, count, 4 * CHUNK):
                try:
                    events = events_from(self._read(node, done), self._power, self.path)
                except OSError:
                    self.warn_cut_short()
                    return
                self.progress = (done + events.size) / count
                yield events._replace(t=events.t + self._offset)
