"""Start and end of a node's process."""

import gc
import logging
import signal
import sys
import threading
from collections.abc import Callable

from ..errors import BrokenInstallError, InputError, describe, import_own, log
from ..process import stopping_signals, tune

STOP = threading.Event()
"""Set by SIGINT, SIGTERM and SIGHUP. Since they raise nothing, a second one cannot cut the saving short."""


class _ToRos(logging.Handler):
    def __init__(self, name: str) -> None:
        from rclpy.logging import get_logger

        super().__init__()
        self._logger = get_logger(name)

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to each line of code, hence the separate calls.
        if record.levelno >= logging.ERROR:
            self._logger.error(record.getMessage())
        elif record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


def log_as(name: str) -> None:
    """Send the package's messages to a node's logger."""
    log.handlers = [_ToRos(name)]
    log.propagate = False
    log.setLevel(logging.INFO)


def _run(body: Callable[[], None]) -> int:
    for number in stopping_signals():
        signal.signal(number, lambda *_: STOP.set())
    tune()
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError:
        print(
            "panotrack: error: the nodes need ROS 2; source an installation, or use 'panotrack track'", file=sys.stderr
        )
        return 1
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(
            f"panotrack: error: {' '.join(str(error).split())}; "
            "check the ROS arguments, and that a parameter file is UTF-8",
            file=sys.stderr,
        )
        return 1
    try:
        body()
        return 0
    except (InputError, BrokenInstallError, OSError, MemoryError) as error:
        print(f"panotrack: error: {describe(error)}", file=sys.stderr)
        return 1
    finally:
        rclpy.try_shutdown()
        for number in stopping_signals():  # the interpreter's exit would restore the fatal default
            signal.signal(number, signal.SIG_IGN)


def tracker() -> int:
    gc.disable()  # until the kernels are loaded; walking Numba's objects again and again costs a fifth of the start
    return _run(lambda: import_own(".nodes.tracker").spin())


def player() -> int:
    return _run(lambda: import_own(".nodes.player").play())
