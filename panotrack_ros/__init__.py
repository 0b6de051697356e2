"""Orientation tracking and panoramas for event cameras.

The names in `__all__` are the public Python interface, which docs/reference.md describes. Submodules are internal.
"""

from typing import TYPE_CHECKING, Any

from .errors import TrackingWarning, import_own

if TYPE_CHECKING:
    from .api.recording import Recording, open_recording
    from .api.result import Result, track
    from .api.stabilising import stabilise
    from .api.tracker import Tracker
    from .api.trajectory import Trajectory
    from .core.pose import Pose
    from .core.sensing.camera import Camera
    from .core.settings import Settings

__version__ = "0.2.0"  # a test holds package.xml and CITATION.cff to it, since their formats cannot refer to it
__all__ = [
    "Camera",
    "Pose",
    "Recording",
    "Result",
    "Settings",
    "Tracker",
    "TrackingWarning",
    "Trajectory",
    "open_recording",
    "stabilise",
    "track",
]
_MODULES = {
    "Camera": ".core.sensing.camera",
    "Pose": ".core.pose",
    "Recording": ".api.recording",
    "Result": ".api.result",
    "Settings": ".core.settings",
    "Tracker": ".api.tracker",
    "Trajectory": ".api.trajectory",
    "open_recording": ".api.recording",
    "stabilise": ".api.stabilising",
    "track": ".api.result",
}


def __getattr__(name: str) -> Any:
    # Deferred, so that `panotrack --help` does not wait for Numba.
    if name in _MODULES:
        return getattr(import_own(_MODULES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
