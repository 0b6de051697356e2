"""map.npz on disk. What its arrays mean is in `core.places.saved_map`."""

import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...core.limits import MAX_PANORAMA_WIDTH
from ...core.mapping.layers import damaged
from ...core.numeric.compiled import Array
from ...core.places.saved_map import ARRAY_NAMES, LAYER_NAMES, from_arrays
from ...errors import InputError
from ..npy_header import read_npy_header

# An array that is no layer holds at most the landmarks' patches.
_MOST_OTHER_BYTES = 1 << 25
_MOST_UPSAMPLING = 4


def write_map(file: Path | BinaryIO, arrays: Mapping[str, Array]) -> None:
    # np.savez_compressed has no fast level, and takes as long as tracking a short recording.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _check_sizes(arrays: Mapping[str, tuple[tuple[int, ...], int]]) -> None:
    """By each one's shape and the bytes of an entry, before any is read."""
    width = max((*arrays.get("occurrences", ((), 0))[0], 0))
    for name, (shape, entry_bytes) in arrays.items():
        if name in LAYER_NAMES and max(shape, default=0) > MAX_PANORAMA_WIDTH:
            raise InputError(f"it is wider than the limit of {MAX_PANORAMA_WIDTH} pixels; use a smaller map")
        # No layer has more than twice the finest upsampling's texels, in double precision.
        most = 8 * min(_MOST_UPSAMPLING * width, MAX_PANORAMA_WIDTH) ** 2 if name in LAYER_NAMES else _MOST_OTHER_BYTES
        if math.prod(shape) * entry_bytes > most:
            raise damaged(f"'{name}' is far too large")


def read_map(path: Path) -> dict[str, Array]:
    if not path.is_file():
        raise InputError(f"the map {path} does not exist; check the path")
    arrays = {}
    headers = {}
    try:
        with zipfile.ZipFile(path) as archive:
            present = set(archive.namelist())
            for name in (name for name in ARRAY_NAMES if f"{name}.npy" in present):
                with archive.open(f"{name}.npy") as member:
                    headers[name] = read_npy_header(member)
            _check_sizes({name: (shape, dtype.itemsize) for name, (shape, _, dtype) in headers.items()})
            for name in headers:
                with archive.open(f"{name}.npy") as member:
                    arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
        from_arrays(arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, OSError) as error:
        raise InputError(f"{path} is damaged or is no map ({error}); use a map.npz that panotrack wrote") from None
    return arrays
