"""A live node must never stop to compile."""

import sys
from dataclasses import replace

from encoders import encode, slices
from numba.core.dispatcher import Dispatcher
from support import SHORT, SMALL, events_of, python

from panotrack_ros import Settings
from panotrack_ros.core.mapping.picture import Layout, overlay, render
from panotrack_ros.core.pipeline import Pipeline
from panotrack_ros.io.messages import event_array
from panotrack_ros.io.messages.event_packet import ENCODINGS, PacketDecoder
from panotrack_ros.nodes.warm_up import warm_up


def compiled():
    return {
        f"{name}.{kernel.__name__}{signature}"
        for name, module in list(sys.modules.items())
        if name.startswith(("panotrack_ros.core", "panotrack_ros.io"))
        for kernel in vars(module).values()
        if isinstance(kernel, Dispatcher)
        for signature in kernel.signatures
    }


def compiled_after_warm_up():
    parts = slices(events_of(replace(SHORT, dropouts=((0.5, 0.6),))), 2000)
    warm_up(Settings())
    ready, saved = compiled(), None
    for settings in (Settings(upsampling=2, map_memory=1), Settings(packet_events=900, predict_motion=False)):
        tracker = Pipeline(SMALL, settings, saved)
        for number, part in enumerate(parts):
            t, x, y, _ = event_array.decode(event_array.encode(part, 128, 128, "")).events
            stride = 1 + number % 2
            tracker.shed_load(stride, stride)
            tracker.process(t[::stride], x[::stride], y[::stride])
        tracker.finish()
        assert tracker.summary()["times_lost"] and tracker.state == "tracking"
        saved, maps = tracker.saved_map(), tracker.panorama.mapper.maps()
        layout = Layout.of(maps, cylindrical=True, crop=True)
        overlay(render(maps, layout), layout, *tracker.view(), tracker.optics.outline, 1.0)
    for encoding in ENCODINGS:
        PacketDecoder().decode(encode(parts[0], encoding))
    return sorted(compiled() - ready)


def test_nothing_compiles_after_the_warm_up():
    """In a process of its own, since this one has compiled everything."""
    code = "from nodes.test_warm_up import compiled_after_warm_up; print(compiled_after_warm_up())"
    assert python(code) == "[]\n"
