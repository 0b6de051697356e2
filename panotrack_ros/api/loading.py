"""Whatever takes a map or a mask takes its path too."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from ..core.numeric.compiled import Array
from ..io.mask_file import read_mask
from ..io.results.map_file import read_map

FilePath = str | PathLike[str]


def loaded_map(saved_map: FilePath | Mapping[str, Array] | None) -> Mapping[str, Array] | None:
    return read_map(Path(saved_map).expanduser()) if isinstance(saved_map, str | PathLike) else saved_map


def loaded_mask(mask: FilePath | ArrayLike | None) -> ArrayLike | None:
    return read_mask(Path(mask).expanduser()) if isinstance(mask, str | PathLike) else mask
