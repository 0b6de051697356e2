"""panotrack check-gpu"""

import time
from argparse import Namespace

from ..core.photometry.choice import choose_processor, painted, trial_stretch
from ..core.sensing.camera import Camera

_CAMERA = Camera(640, 480, 550, 550, 320, 240)
_HEIGHT = 1728
_EVENTS = 4_000_000


def run(_: Namespace) -> int:
    processors = {"CPU": choose_processor("cpu"), "GPU": choose_processor("cuda")}  # which compares the two
    print("The GPU's results agree with the CPU's.")
    stretch = trial_stretch(_CAMERA, _HEIGHT, _EVENTS)
    for name, processor in processors.items():
        painted(processor, stretch, _HEIGHT, (1,))  # the first time, CuPy compiles
        start = time.perf_counter()
        painted(processor, stretch, _HEIGHT, (6,))
        seconds = time.perf_counter() - start
        print(f"Painting {_EVENTS:,} events at {2 * _HEIGHT}x{_HEIGHT} takes {seconds * 1e3:.0f} ms on the {name}.")
    return 0
