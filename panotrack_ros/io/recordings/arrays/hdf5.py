"""Events in HDF5 files, which MATLAB's of version 7.3 are too."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ....core.limits import check_sensor_size
from ....errors import InputError, optional_module
from .array_reader import ArrayReader, Arrays

# This is the number of Prophesee's filter.
_ECF = 36559
# Larger groups are skipped. Some files hold a dataset for each image, and events are never among so many.
_MOST_DATASETS = 5000


class Hdf5Reader(ArrayReader):
    kind = "HDF5"

    @contextmanager
    def _open(self) -> Iterator[Arrays]:
        h5py = optional_module("h5py", "formats", "HDF5")
        optional_module("hdf5plugin", "formats", "HDF5")  # registers Blosc, which DSEC's files use
        try:
            with h5py.File(self.path, "r") as file:
                arrays = {}
                groups = [file]
                for group in groups:
                    for node in (group.get(name) for name in group) if len(group) < _MOST_DATASETS else ():
                        if isinstance(node, h5py.Dataset) and node.shape is not None:
                            arrays[node.name] = node
                        elif isinstance(node, h5py.Group) and node not in groups and len(groups) < 200:
                            groups.append(node)
                yield arrays
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{self.path} is damaged ({error}); copy or export it again") from None

    def _inspect(self, arrays: Arrays, name: str) -> None:
        datasets = [array for path, array in arrays.items() if name in (path, path.rpartition("/")[0] or "/")]
        for dataset in datasets:
            self._check_filters(dataset)
        for node in (datasets[0].file, datasets[0].parent, datasets[0]):
            self.size = _stated_size(node.attrs) or self.size
        if self.size:
            check_sensor_size(*self.size)

    def _check_filters(self, dataset: Any) -> None:
        settings = dataset.id.get_create_plist()
        h5py = optional_module("h5py", "formats", "HDF5")
        for number in (settings.get_filter(k)[0] for k in range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(number):
                name = (
                    "Prophesee's ECF filter (hdf5_ecf, part of OpenEB)" if number == _ECF else f"HDF5's filter {number}"
                )
                raise InputError(
                    f"{self.path} is compressed with {name}; install that and name its folder in HDF5_PLUGIN_PATH"
                    + (", or use the camera's .raw file" if number == _ECF else "")
                )


def _stated_size(attributes: Any) -> tuple[int, int] | None:
    if "width" in attributes and "height" in attributes:
        return int(np.ravel(attributes["width"])[0]), int(np.ravel(attributes["height"])[0])
    geometry = re.search(r"(\d+)x(\d+)", str(attributes.get("geometry", "")))
    return (int(geometry[1]), int(geometry[2])) if geometry else None
