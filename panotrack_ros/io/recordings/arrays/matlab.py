"""Events in MATLAB's files before version 7.3. SciPy reads them whole, so their size is limited."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from ....errors import InputError
from .array_reader import ArrayReader, Arrays

_LARGEST_FILE = 1 << 29
_MOST_NUMBERS = 1 << 26


class MatlabReader(ArrayReader):
    kind = "MATLAB"

    @contextmanager
    def _open(self) -> Iterator[Arrays]:
        yield self._arrays

    @cached_property
    def _arrays(self) -> Arrays:
        from scipy.io import loadmat, whosmat

        try:
            numbers = sum(math.prod(shape) for _, shape, _ in whosmat(str(self.path), appendmat=False))
            if numbers > _MOST_NUMBERS or self.path.stat().st_size > _LARGEST_FILE:
                raise InputError(f"{self.path} exceeds the limit of 512 MB for this version; save it with -v7.3")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return dict(_flattened(loadmat(str(self.path), appendmat=False, simplify_cells=True), ""))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # SciPy lets the errors of its parser through
            raise InputError(f"{self.path} is no readable MATLAB file ({error}); copy or save it again") from None


def _flattened(struct: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}/{name}")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            yield f"{prefix}/{name}", value
