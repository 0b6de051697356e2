"""map.npz on disk. What its arrays mean is in `core.places.saved_map`."""

import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...core.limits import MAX_PANORAMA_WIDTH
from ...core.numeric.compiled import Array
from ...core.places.saved_map import from_arrays
from ...errors import InputError
from ..npy_header import read_npy_header

# No format has as many, and a file with thousands could fill the memory.
_MOST_ARRAYS = 32


def write_map(file: BinaryIO, arrays: Mapping[str, Array]) -> None:
    # np.savez_compressed has no fast level, and takes as long as tracking a short recording.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_map(path: Path) -> dict[str, Array]:
    if not path.is_file():
        raise InputError(f"the map {path} does not exist; check the path")
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist()[:_MOST_ARRAYS]:
                with archive.open(name) as member:
                    shape, _, dtype = read_npy_header(member)
                    if math.prod(shape) * dtype.itemsize > 2 * MAX_PANORAMA_WIDTH**2:
                        raise InputError(
                            f"it is wider than the limit of {MAX_PANORAMA_WIDTH} pixels; use a smaller map"
                        )
                    member.seek(0)
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
        from_arrays(arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, OSError) as error:
        raise InputError(f"{path} is damaged or is no map ({error}); use a map.npz that panotrack wrote") from None
    return arrays
