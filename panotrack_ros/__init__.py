"""Orientation tracking and panoramas for event cameras.

`Camera`, `Settings` and `Tracker` are the public Python interface. Submodules are internal.
"""

from typing import TYPE_CHECKING, Any

from .errors import import_own

if TYPE_CHECKING:
    from .core.sensing.camera import Camera
    from .core.settings import Settings
    from .core.tracker import Tracker

__all__ = ["Camera", "Settings", "Tracker"]
_MODULES = {"Camera": ".core.sensing.camera", "Settings": ".core.settings", "Tracker": ".core.tracker"}


def __getattr__(name: str) -> Any:
    # Deferred, so that `panotrack --help` does not wait for Numba.
    if name in __all__:
        return getattr(import_own(_MODULES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
