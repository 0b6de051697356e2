import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the product; idle threads would count as CPU time

from panotrack_ros.io.warm_up import warm_up

from . import accuracy, files, hazards, live, real, revisits, rooms, sharpness, speed, stabilising

BENCHMARKS = {
    "real": lambda: real.recordings(arguments.recordings),
    "accuracy": lambda: rooms.spread(arguments.seed),
    "hazards": hazards.hazards,
    "revisits": revisits.revisits,
    "scenarios": accuracy.scenarios,
    "sweep": accuracy.sweep,
    "upsampling": accuracy.upsampling,
    "sharpness": sharpness.grey_levels,
    "endurance": accuracy.endurance,
    "stages": speed.stages,
    "packets": speed.packet_sizes,
    "panorama": speed.panorama_sizes,
    "decoders": speed.decoders,
    "stabilise": stabilising.against_numpy,
    "files": files.formats,
    "memory": files.memory,
    "latency": live.latency,
    "overload": live.overload,
    "sensors": live.large_sensors,
    "transport": live.transport,
}

parser = argparse.ArgumentParser("tools/run bench", description="Prints Markdown tables. Recordings stay in out/bench.")
parser.add_argument("names", nargs="+", choices=BENCHMARKS)
parser.add_argument(
    "--recordings",
    nargs="+",
    type=Path,
    default=[],
    help="for `real`, which takes one without ground truth to stand still",
)
parser.add_argument("--seed", type=int, default=rooms.TUNING_SEED, help="of the rooms for `accuracy`")
arguments = parser.parse_args()
warm_up()
for name in arguments.names:
    print(f"\n{name}\n")
    for number, row in enumerate(BENCHMARKS[name]()):
        if number == 0:
            print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
        print("|", " | ".join(map(str, row.values())), "|", flush=True)
