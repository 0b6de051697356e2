"""AEDAT 2, as jAER writes it."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..events import CHUNK, Events
from .recording import Recording, text_header


class Aedat2Recording(Recording):
    """jAER's format for the DVS128, which faery does not read."""

    kind = "AEDAT 2"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        header = text_header(path, b"#")
        if not header.startswith(b"#!AER-DAT2") or re.search(rb"(?i)AEChip:.*davis", header):
            raise InputError(f"{path}: of the AEDAT formats, only 4 and the DVS128's 2 are read; convert it to AEDAT 4")
        self.size, self._start = (128, 128), len(header)
        self._count, extra = divmod(path.stat().st_size - self._start, 8)
        if extra:
            self.warn_cut_short()

    def chunks(self) -> Iterator[Events]:
        wraps, previous = 0, None
        with self.path.open("rb") as file:
            file.seek(self._start)
            for done in range(0, self._count, CHUNK):
                address, t = (
                    np.fromfile(file, ">u4", 2 * min(CHUNK, self._count - done)).reshape(-1, 2).T.astype(np.int64)
                )
                if (address >> 16).astype(bool).mean() > 0.5:
                    raise InputError(
                        f"{self.path} is AEDAT 2 from another camera than the DVS128; convert it to AEDAT 4"
                    )
                turns = wraps + np.cumsum(np.diff(t, prepend=t[0] if previous is None else previous) < -(1 << 31))
                wraps = int(turns[-1])
                previous = t[-1]
                self.progress = (done + len(t)) / self._count
                # The chip counts x from the right and y from the bottom; bit 15 marks a sync pulse.
                x, y = (127 - (address >> shift & 0x7F) for shift in (1, 8))
                events = Events(
                    t + (turns << 32), x.astype(np.uint16), y.astype(np.uint16), (~address & 1).astype(np.uint8)
                )
                yield events.part(address < 0x8000)
