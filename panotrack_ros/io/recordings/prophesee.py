"""Prophesee's .raw and .dat files.

faery takes a raw file without a stated encoding for EVT 3.0, stops at a stray pixel, loses the time where data is
missing at that clock's wrap, and knows neither EVT 2.1 nor the older type of .dat. So they are read here.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.limits import check_sensor_size
from ...errors import InputError
from ..events import CHUNK, Events
from ..messages.evt2 import plausibility
from ..messages.payload import decode_words, new_stream
from .reader import Reader, Unwrapper, text_header

_WORD_BYTES = {"evt3": 2, "evt2": 4, "evt21": 8, "evt21_legacy": 8}
_STATED = {"3": "evt3", "30": "evt3", "2": "evt2", "20": "evt2", "21": "evt21"}
# This share of the words must be valid. Read in a wrong encoding, a quarter or more are not.
_PLAUSIBLE = 0.97
# These are the codes of Event2d and EventCD.
_DAT_TYPES = (0, 12)


class _PropheseeReader(Reader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        header = text_header(path, b"% ", b"% end")
        self._header = header.decode(errors="replace").lower()
        self._start = len(header)
        width, height = (re.search(rf"{side}[= ](\d{{1,9}})", self._header) for side in ("width", "height"))
        if geometry := re.search(r"geometry (\d{1,9})x(\d{1,9})", self._header):
            self.size = int(geometry[1]), int(geometry[2])
        elif width and height:
            self.size = int(width[1]), int(height[1])
        if self.size:
            check_sensor_size(*self.size)

    def _head(self, count: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self._start)
            return file.read(count)

    def _blocks(self, word_bytes: int) -> Iterator[bytearray]:
        total = self.path.stat().st_size
        with self.path.open("rb") as file:
            file.seek(self._start)
            while block := file.read(4 * CHUNK):
                self.progress = file.tell() / total
                if len(block) % word_bytes:
                    self.warn_cut_short()
                yield bytearray(block[: len(block) // word_bytes * word_bytes])


class RawReader(_PropheseeReader):
    kind = "Prophesee raw"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        stated = re.search(r"% format (\w+)", self._header) or re.search(r"% (evt [\d.]+)", self._header)
        encoding = _STATED.get(re.sub(r"evt|[ .]", "", stated[1]), "") if stated else ""
        if stated and not encoding:
            raise InputError(f"{path} is in the encoding {stated[1]}; record it as EVT 2.0, 2.1 or 3.0")
        # Old files do not state their encoding, and few state the order of EVT 2.1's halves. The words tell.
        head = self._head(1 << 18)
        candidates = [name for name in _WORD_BYTES if name.removesuffix("_legacy") == encoding or not encoding]
        candidates.sort(key=lambda name: ("legacy" in name) != ("legacy" in self._header))
        self._encoding = max(candidates, key=lambda name: plausibility(head, name))
        if not encoding and plausibility(head, self._encoding) < _PLAUSIBLE:
            raise InputError(
                f"{path} states no encoding, and its words fit none of EVT 2.0, 2.1 and 3.0; check the path"
            )

    def chunks(self) -> Iterator[Events]:
        streams = new_stream(self._encoding)
        return (decode_words(streams, block) for block in self._blocks(_WORD_BYTES[self._encoding]))


class DatReader(_PropheseeReader):
    kind = "Prophesee DAT"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        kind, size = self._head(2).ljust(2, b"\0")
        if kind not in _DAT_TYPES or size != 8:
            raise InputError(
                f"{path} holds records of type {kind}, not change events; give the _cd.dat or _td.dat file"
            )
        self._start += 2
        self._is_old = bool(re.search(r"% version [01]\b", self._header))

    def chunks(self) -> Iterator[Events]:
        clock = Unwrapper()
        x_bits, y_bits = (9, 8) if self._is_old else (14, 14)
        for block in self._blocks(8):
            t, word = np.frombuffer(block, "<u4").reshape(-1, 2).T
            x = word & (1 << x_bits) - 1
            y = word >> x_bits & (1 << y_bits) - 1
            p = word >> x_bits + y_bits & 1
            yield Events(
                clock.unwrapped(t.astype(np.int64)), x.astype(np.uint16), y.astype(np.uint16), p.astype(np.uint8)
            )
