"""The live settings and the load, as the kernels read them."""

from .numeric.records import Record
from .settings import Settings


class Tuning(Record):
    packet_events: int
    packet_duration: int
    """In microseconds."""
    event_budget: int
    iterations: int
    alpha: float
    beta: float
    predict_motion: bool
    noise_filter: bool
    overload: int
    """Above 1, packets get longer and lighter."""
    stride: int
    """Set where the caller passes on only every n-th event."""


def tune(tuning: Tuning, settings: Settings) -> Tuning:
    for name in ("packet_events", "event_budget", "iterations", "alpha", "beta", "predict_motion", "noise_filter"):
        setattr(tuning, name, getattr(settings, name))
    tuning.packet_duration = round(settings.packet_duration * 1e6)
    tuning.overload = max(tuning.overload, 1)
    tuning.stride = max(tuning.stride, 1)
    return tuning
