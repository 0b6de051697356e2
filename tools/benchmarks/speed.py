"""Where the time goes within one process."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from encoders import encode, slices

from panotrack_ros.core import pipeline
from panotrack_ros.core.backend.exchange import Exchange
from panotrack_ros.core.mapping.panorama import Panorama
from panotrack_ros.core.run import Run
from panotrack_ros.core.sensing.timeline import Timeline
from panotrack_ros.io.messages import event_array
from panotrack_ros.io.messages.decoder import ENCODINGS, Decoder

from .cases import CASES, PAPER, ROOMS, Rows, events_of, track

_CORE: dict[tuple[Any, str], str] = {
    (Timeline, "extend"): "admit",
    (pipeline, "step"): "step",
    (Panorama, "update"): "map",
    (Exchange, "send"): "back end",
}
_ARRAY = "dvs_msgs/msg/EventArray"
_PACKET = "event_camera_msgs/msg/EventPacket"


@contextmanager
def _timing(methods: dict[tuple[Any, str], str]) -> Iterator[Counter[str]]:
    """Add up the nanoseconds spent in each stage's methods."""
    spent: Counter[str] = Counter()

    def timed(method: Callable[..., Any], stage: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter_ns()
            result = method(*arguments, **options)
            spent[stage] += time.perf_counter_ns() - start
            return result

        return call

    with ExitStack() as stack:
        for (owner, name), stage in methods.items():
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name), stage)))
        yield spent


def stages() -> Rows:
    """From messages of 5 ms to poses, stage by stage from Python, with the back end in turn."""
    for name in ("sparse", "textured", "hand-held", "640x480"):
        scenario = (CASES | ROOMS)[name]
        camera = scenario.camera
        events = events_of(scenario)
        messages = [event_array.encode(part, camera.width, camera.height, "") for part in slices(events, 5000)]
        tracker = Run(camera)
        decoder = Decoder(_ARRAY)
        with _timing(_CORE | {(Decoder, "decode"): "decode"}) as spent:
            start = time.perf_counter_ns()
            for message in messages:
                tracker.take(*decoder.decode(message).events)
            total = time.perf_counter_ns() - start
        spent["other"] = total - sum(spent.values())
        yield (
            {"scenario": name}
            | {
                stage: f"{spent[stage] / total:.0%}"
                for stage in ("decode", "admit", "step", "map", "back end", "other")
            }
            | {
                "of a core": f"{total / 1e9 / scenario.seconds:.0%}",
                "Mev per CPU s": f"{events.size / total * 1e3:.0f}",
            }
        )


def packet_sizes() -> Rows:
    """The paper's table of time by packet size, with the paper's settings."""
    scenario = CASES["128x128"]
    events = events_of(scenario)
    for size in (500, 1000, 1500, 2000, 3000):
        with _timing(_CORE) as spent:
            run = track(scenario, events, **PAPER | {"packet_events": size, "event_budget": size})
        packets = events.size / size
        yield (
            {"events in a packet": size}
            | {f"{stage} µs": round(spent[stage] / packets / 1e3) for stage in ("step", "map")}
            | {"all µs": round(run.cpu_seconds / packets * 1e6), "packets per CPU s": round(packets / run.cpu_seconds)}
        )


def panorama_sizes() -> Rows:
    scenario = CASES["textured"]
    events = events_of(scenario)
    plain = None
    for factor in (1, 2, 3.2, 4):
        runs = [track(scenario, events, upsampling=factor) for _ in range(3)]
        seconds = min(run.cpu_seconds for run in runs)
        height, width = runs[0].tracker.map.picture().shape
        plain = plain or seconds
        yield {"panorama": f"{width}x{height}", "area": f"{factor**2:.0f}x", "CPU time": f"{seconds / plain:.2f}x"}


def decoders() -> Rows:
    """Messages of 5 ms. The word encodings spend four words on every event, and use no vectors."""
    events = events_of(CASES["textured"]).part(slice(5_000_000))
    parts = slices(events, 5000)
    forms = {"EventArray": (_ARRAY, [event_array.encode(part, 240, 180, "") for part in parts])}
    for encoding in ENCODINGS:
        forms[encoding] = _PACKET, [encode(part, encoding, number, (240, 180)) for number, part in enumerate(parts)]
    rates = {}
    for name, (kind, messages) in forms.items():
        decoder = Decoder(kind)
        start = time.process_time()
        count = sum(decoder.decode(message).events.size for message in messages)
        rates[name] = round(count / (time.process_time() - start) / 1e6)
    yield {"": "Mev per CPU s", **rates}
