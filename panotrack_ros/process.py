"""Tunes the process for tracking. The command and the nodes call it first; the library leaves its host alone."""

import ctypes
import os
import signal
import sys

# These are the options of glibc's mallopt.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3


def stopping_signals() -> list[signal.Signals]:
    """Those on which a run saves and ends. A closed terminal sends SIGHUP, unless `nohup` has it ignored."""
    hangs_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if hangs_up else [])]


def tune() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and our matrices are small
    sys.modules.setdefault("coverage", None)  # type: ignore[arg-type]  # Numba would import it, for nothing
    # The back end frees and takes megabytes many times a second. Given back, each page would fault anew.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 64 << 20)
