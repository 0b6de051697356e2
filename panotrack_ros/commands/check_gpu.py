"""panotrack check-gpu"""

from argparse import Namespace

from ..core.mapping.backends import choose_backend, update_seconds
from ..core.mapping.mapper import CpuMapper

# For each sensor, this gives the height of its map.
_SENSORS = {"240x180": 640, "640x480": 1728}


def run(_: Namespace) -> int:
    cuda = choose_backend("cuda")  # which compares the result of every kernel with the CPU's
    print("The CUDA kernels' results agree with the CPU's.")
    for sensor, height in _SENSORS.items():
        cpu, gpu = (update_seconds(factory, height) * 1e3 for factory in (CpuMapper, cuda))
        print(f"A map update for a {sensor} sensor takes {cpu:.2f} ms on the CPU and {gpu:.2f} ms on the GPU.")
    return 0
