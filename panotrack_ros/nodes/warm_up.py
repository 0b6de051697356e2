"""Compiles every kernel that a live node needs, or loads it from the cache, before events arrive."""

import struct

import numpy as np

from ..core.mapping.picture import Layout, overlay, render
from ..core.pipeline import Pipeline
from ..core.sensing.camera import Camera
from ..core.settings import Settings
from ..io.events import Events
from ..io.messages import event_array
from ..io.messages.event_packet import ENCODINGS, PacketDecoder
from ..io.messages.wire import cdr_header, cdr_text

_SIDE = 48


def warm_up(settings: Settings) -> None:
    """Track a few drifting dots through a start, a drop-out and a recovery."""
    random = np.random.default_rng(0)
    t = np.r_[0:40_000:10, 140_000:160_000:10]
    dots = random.uniform(2, _SIDE - 2, (30, 2))[random.integers(0, 30, len(t))]
    x, y = (dots + np.c_[t % 140_000 * 3e-4, 0 * t]).astype(np.uint16).T
    events = event_array.decode(event_array.encode(Events(t, x, y, np.ones(len(t), np.uint8)), _SIDE, _SIDE, "")).events
    tracker = Pipeline(Camera(_SIDE, _SIDE, _SIDE, _SIDE, _SIDE / 2, _SIDE / 2), Settings(backend=settings.backend))
    tracker.process(events.t, events.x, events.y)
    tracker.panorama.mapper.fade(1.0)
    maps = tracker.panorama.mapper.maps()
    overlay(render(maps), Layout.of(maps), *tracker.view(), tracker.optics.outline, 1.0)
    for encoding in ENCODINGS:
        head = cdr_text(cdr_header(0, "") + bytes(8 + 16), encoding, align=1) + b"\0"
        PacketDecoder().decode(head + bytes(-len(head) % 4) + struct.pack("<I", 0))
