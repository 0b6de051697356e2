"""A live node must never stop to compile."""

import sys
from dataclasses import replace
from pathlib import Path

from encoders import encode, slices
from numba import types
from numba.core.dispatcher import Dispatcher
from support import SHORT, SMALL, events_of, python

from panotrack_ros import Settings
from panotrack_ros.core.mapping.picture import Layout, overlay, render
from panotrack_ros.core.run import Run
from panotrack_ros.io.messages import event_array
from panotrack_ros.io.messages.decoder import ARRAY, ENCODINGS, PACKET, Decoder
from panotrack_ros.io.signatures import PLAIN, records, tuples
from panotrack_ros.io.warm_up import warm_up
from panotrack_ros.simulation.scenario import HAND_HELD

SCENARIO = replace(SHORT, seconds=4, room=1, dropouts=((3, 3.2),), stated=replace(SMALL, fx=140, fy=140), **HAND_HELD)


def spelt(kind):
    for name, known in (PLAIN | records() | tuples()).items():
        if kind == known:
            return name
    if isinstance(kind, types.Array) and kind.mutable and kind.layout == "C":
        return f"{spelt(kind.dtype)}[{':,' * (kind.ndim - 1)}::1]"
    if isinstance(kind, types.Integer | types.Float):
        return f"{str(kind)[0]}{kind.bitwidth // 8}"
    return "b1" if kind == types.boolean else repr(kind)


def compiled():
    """As lines of kernels.txt."""
    return {
        f"{name.partition('.')[2]}.{kernel.__name__} {', '.join(map(spelt, signature))}"
        for name, module in list(sys.modules.items())
        if name.startswith(("panotrack_ros.core", "panotrack_ros.io"))
        for kernel in vars(module).values()
        if isinstance(kernel, Dispatcher) and kernel.__module__ == name
        for signature in kernel.signatures
    }


def exercise(parts):
    """A hand-held camera behind a wrong lens, through a drop-out, with and without an IMU and a saved map."""
    scenario, saved = SCENARIO, None
    for settings in (
        Settings(upsampling=2, map_memory=1, level=True),
        Settings(packet_events=900, predict_motion=False),
        Settings(use_imu=False),
    ):
        tracker = Run(scenario.calibration, settings, saved)
        tracker.process_imu(*scenario.imu())
        for number, part in enumerate(parts):
            events = Decoder(ARRAY).decode(event_array.encode(part, 128, 128, "")).events
            stride = 1 + number % 2
            tracker.shed_load(stride, stride)
            tracker.process(*(column[::stride] for column in events))
        tracker.finish()
        saved, maps = None if saved else tracker.map.arrays(), tracker.map.layers()
        layout = Layout.of(maps, cylindrical=True, crop=True)
        overlay(render(maps, layout), layout, *tracker.view(), tracker.optics.outline, 1.0)
        tracker.map.grey_picture()
    assert tracker.summary()["times_lost"]
    for encoding in ENCODINGS:
        Decoder(PACKET).decode(encode(parts[0], encoding))


def print_missing():
    parts = slices(events_of(SCENARIO), 2000)
    warm_up()
    ready = compiled()
    exercise(parts)
    print(*sorted(compiled() - ready), sep="\n", end="")


def test_nothing_compiles_after_the_warm_up():
    """In a process of its own, since this one has compiled everything."""
    folder = str(Path(__file__).parent)
    missing = python(f"import sys; sys.path.append({folder!r}); import test_warm_up; test_warm_up.print_missing()")
    assert not missing, f"io/kernels.txt lacks these lines:\n{missing}"


def test_loading_the_kernels_does_not_import_scipys_algebra():
    code = "import sys; from panotrack_ros.io.warm_up import warm_up; warm_up(); print('scipy.linalg' in sys.modules)"
    assert python(code).strip() == "False"
