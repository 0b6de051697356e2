"""Loads the kernels on a thread, so that the node can answer meanwhile."""

import gc
import threading
from concurrent.futures import ThreadPoolExecutor

from ..io.warm_up import warm_up


class Preparation:
    def __init__(self) -> None:
        self._stop = threading.Event()
        self._ready = threading.Event()
        self._worker = ThreadPoolExecutor(1)
        self._job = self._worker.submit(self._load)
        self._job.add_done_callback(lambda _: self._ready.set())

    def is_ready(self, patience: float) -> bool:
        """Whether tracking can begin. Kernels that are needed later may still be loading."""
        is_ready = self._ready.wait(patience)
        if self._job.done():
            self._job.result()
        return is_ready

    def close(self) -> None:
        self._stop.set()
        self._worker.shutdown()

    def _load(self) -> None:
        try:
            warm_up(self._stop, self._ready)
        finally:
            gc.freeze()  # a full collection over Numba's objects would stall tracking for 100 ms
            gc.enable()
