"""AEDAT 2, as jAER writes it for a DVS128 or a DAVIS. faery does not read it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.numeric.compiled import Array
from ...core.sensing.imu import GRAVITY, ImuSamples
from ...errors import InputError
from ..events import CHUNK, Events
from .reader import Reader, Unwrapper, text_header

_DAVIS = {128: (128, 128), 208: (208, 192), 240: (240, 180), 346: (346, 260), 640: (640, 480)}
# A DAVIS's word with one of these bits is no event. Bit 31 marks frames and the IMU, and bit 10 a trigger.
_NO_DAVIS_EVENT = 0x8000_0400
# A DVS128's word with this bit is a sync pulse.
_SYNC_PULSE = 0x8000
# An IMU that is on speaks from the start, so it is sought in only this many chunks.
_CHUNKS_TO_IMU = 30
# An IMU sample is seven words with these bits: three of acceleration, the temperature, and three of the gyro.
_IMU_WORD = 0x8000_0C00
_IMU_KINDS = 7
# For each range of the gyro, this gives its counts for one degree a second.
_GYRO_COUNTS = {250: 131.0, 500: 65.5, 1000: 32.8, 2000: 16.4}


class Aedat2Reader(Reader):
    kind = "AEDAT 2"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._header = header = text_header(path, b"#", b"#end of ascii header")
        if not header.startswith(b"#!AER-DAT2"):
            raise InputError(f"{path}: of the AEDAT formats, only 2 and 4 are read; convert it with iniVation's DV")
        self._count, extra = divmod(path.stat().st_size - len(header), 8)
        if extra:
            self.warn_cut_short()
        chip = (re.findall(rb"(?i)# ?AEChip: *(\S+)", header) or [b""])[0].decode(errors="replace")
        address = next(self._records(), (np.zeros(0, np.int64),))[0]
        self._is_davis = "davis" in chip.lower() or (not chip and 2 * np.count_nonzero(address >> 16) > len(address))
        if self._is_davis:
            self._sensor = _davis_size(chip, address[address & _NO_DAVIS_EVENT == 0], path)
        elif not chip or re.search("(?i)dvs128|tmpdiff128", chip):
            self._sensor = 128, 128
        else:
            raise InputError(f"{path} is from the chip {chip}; only a DVS128's and a DAVIS's AEDAT 2 are read")
        self.size = self._sensor

    def chunks(self) -> Iterator[Events]:
        # The chips count x from the right and y from the bottom.
        width, height = self._sensor
        for address, t in self._records():
            if self._is_davis:
                x = address >> 12 & 0x3FF
                y = address >> 22 & 0x1FF
                p = address >> 11 & 1
                is_event = address & _NO_DAVIS_EVENT == 0
            else:
                x = address >> 1 & 0x7F
                y = address >> 8 & 0x7F
                p = ~address & 1
                is_event = address < _SYNC_PULSE
            events = Events(
                t, (width - 1 - x).astype(np.uint16), (height - 1 - y).astype(np.uint16), p.astype(np.uint8)
            )
            yield events.part(is_event)

    def imu(self, topic: str | None = None) -> Iterator[ImuSamples]:
        if topic or not self._is_davis:
            yield from super().imu(topic)
            return
        gyro_range = int((re.findall(rb"GyroFullScaleDegPerSec(\d{1,4})", self._header) or [1000])[-1])
        range_in_g = int((re.findall(rb"ImuAccelScaleG(\d{1,2})", self._header) or [8])[-1])
        waiting = np.zeros((2, 0), np.int64)
        found = False
        for number, (address, t) in enumerate(self._records(shows_progress=False)):
            imu_words = np.stack([address, t])[:, address & _IMU_WORD == _IMU_WORD]
            # A sample's words may lie in two chunks.
            waiting = np.c_[waiting[:, 1 - _IMU_KINDS :], imu_words]
            if waiting.shape[1] >= _IMU_KINDS:
                words = np.lib.stride_tricks.sliding_window_view(waiting[0], _IMU_KINDS)
                whole = np.flatnonzero((words >> 28 & 7 == np.arange(_IMU_KINDS)).all(1))
                values = (words[whole] >> 12 & 0xFFFF).astype(np.uint16).view(np.int16)
                found = True
                gyro = values[:, 4:] * (math.pi / 180 / _GYRO_COUNTS.get(gyro_range, 32.8))
                yield ImuSamples(waiting[1, whole], gyro, values[:, :3] * (GRAVITY * range_in_g / 32768))
            elif not found and number > _CHUNKS_TO_IMU:
                break
        if not found:
            yield from super().imu(topic)

    def _records(self, shows_progress: bool = True) -> Iterator[tuple[Array, Array]]:
        clock = Unwrapper()
        with self.path.open("rb") as file:
            file.seek(len(self._header))
            for done in range(0, self._count, CHUNK):
                words = np.fromfile(file, ">u4", 2 * min(CHUNK, self._count - done))
                address, t = words.reshape(-1, 2).T.astype(np.int64)
                if shows_progress:
                    self.progress = (done + len(t)) / self._count
                yield address, clock.unwrapped(t)


def _davis_size(chip: str, addresses: Array, path: Path) -> tuple[int, int]:
    """By the chip's name, or else the smallest that holds the first events."""
    if (named := re.search(r"(?i)davis\D{0,5}(\d{3})", chip.rpartition(".")[2])) and int(named[1]) in _DAVIS:
        return _DAVIS[int(named[1])]
    right, top = (
        np.percentile(values, 99.9) if len(values) else 0 for values in (addresses >> 12 & 0x3FF, addresses >> 22)
    )
    for width, height in (_DAVIS[240], _DAVIS[346], _DAVIS[640]):
        if right < width and top < height:
            return width, height
    raise InputError(f"{path} is AEDAT 2 from neither a DVS128 nor a DAVIS; convert it with iniVation's DV")
