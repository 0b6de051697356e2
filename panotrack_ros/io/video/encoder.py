"""Writes pictures to a video file, through PyAV."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...core.numeric.compiled import Array
from ...errors import InputError, optional_module
from ..atomic import staging

FRAME_RATE = 30
_H264 = "libx264", {"crf": "29", "preset": "ultrafast"}
_VP9 = "libvpx-vp9", {"crf": "34", "b": "0", "deadline": "realtime", "cpu-used": "8"}
_CODECS = {".mp4": _H264, ".mov": _H264, ".mkv": _H264, ".webm": _VP9}
_MARK = "made by panotrack"


class Encoder:
    def __init__(self, path: Path) -> None:
        """It refuses at once whatever would fail at the end."""
        self.path = path
        self._av = optional_module("av", "video", "--video")
        if path.suffix.lower() not in _CODECS:
            raise InputError(f"{path} is no kind of video that is written; end its name in {', '.join(_CODECS)}")
        self._codec, self._options = _CODECS[path.suffix.lower()]
        if self._codec not in self._av.codecs_available:
            raise InputError(f"this build of PyAV lacks {self._codec}; install the one from PyPI")
        if path.exists() and not self._is_ours():
            raise InputError(f"{path} exists, and panotrack did not write it; give --video another name")
        self.is_whole = True
        """Otherwise the film does not take an earlier one's place."""
        self._container: Any = None
        self._fault: Exception | None = None

    @contextmanager
    def writing(self, width: int, height: int) -> Iterator[None]:
        """The file appears at the end. A fault is raised only then, so that the run's other results are kept."""
        with staging(self.path.parent) as scratch:
            (file := scratch / self.path.name).touch()
            self._container = container = self._av.open(str(file.resolve()), "w")
            try:
                container.metadata["comment"] = _MARK
                stream = container.add_stream(self._codec, FRAME_RATE, options=self._options)
                stream.codec_context.width = width
                stream.codec_context.height = height
                stream.codec_context.pix_fmt = "yuv420p"
                yield
                self._encode(None)
            finally:
                with self._noting_faults():
                    container.close()
            if self._fault:
                raise InputError(f"cannot write {self.path} ({self._fault}); check the free space")
            if not self.is_whole and self.path.exists():
                names = (f"{self.path.stem}_unfinished_{number}" for number in itertools.count(1))
                file.rename(file.with_stem(next(name for name in names if not self.path.with_stem(name).exists())))

    def add(self, picture: Array) -> None:
        self._encode(self._av.VideoFrame.from_ndarray(picture, format="yuv420p"))

    def _encode(self, frame: Any) -> None:
        if not self._fault:
            with self._noting_faults():
                self._container.mux(self._container.streams.video[0].encode(frame))

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except (self._av.FFmpegError, OSError) as error:
            self._fault = self._fault or error

    def _is_ours(self) -> bool:
        with suppress(self._av.FFmpegError, OSError), self._av.open(str(self.path.resolve())) as container:
            return _MARK in container.metadata.values()
        return False
