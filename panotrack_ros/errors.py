"""How problems reach the user: one exception for those that they can mend, and one logger."""

import importlib
import logging
from types import ModuleType

log = logging.getLogger("panotrack")


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the mend."""


class TrackingWarning(UserWarning):
    """Tracking goes on, but something is wrong with its input. The message names the cause and the mend."""


class BrokenInstallError(ImportError):
    pass


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    """Import a library that only some users need, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        whole = f", or install panotrack_ros with its extra [{extra}]" if extra else ""
        raise InputError(f"{purpose} needs {package}; run 'pip install {package}'{whole}") from None


def import_own(name: str) -> ModuleType:
    """Import a module of this package, or say which library is broken."""
    try:
        return importlib.import_module(name, __package__)
    except (ImportError, AttributeError) as error:  # `from package import name` would swallow the latter
        mend = "run pip install 'coverage>=7.6.1'" if "coverage" in str(error) else "install its requirements again"
        raise BrokenInstallError(f"panotrack_ros cannot be loaded ({error}); {mend}") from error


def describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; lower upsampling, which sets the size of the map, or give the process more"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'a file'}: {error.strerror}; check the path, its permissions and the free space"
    return str(error)
