"""The header of a .npy array, which tells its size before anything is allocated."""

from typing import Any

import numpy as np


def read_npy_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether it is in Fortran's order, and the type."""
    old = np.lib.format.read_magic(file) == (1, 0)
    try:
        header = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    except Exception as error:  # NumPy lets its tokenizer's and parser's errors through
        raise ValueError("damaged header") from error
    if any(side < 0 for side in header[0]):
        raise ValueError("damaged header")
    return header
