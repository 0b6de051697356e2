#!/usr/bin/env python3
"""Runs every test and benchmark of the GPU from a checkout, and prints one table. It needs no ROS and no network.

    python3 tools/gpu.py [tests] [sanitizer] [picture] [stream] [clips]

It needs NumPy, SciPy, Numba, Pillow, PyYAML, threadpoolctl, tqdm, pytest, Hypothesis and CuPy. `clips` tracks each
folder with an events.npy or events.txt, and each bag, under PANOTRACK_TEST_DATA.
"""

import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))
os.environ["PYTHONPATH"] = os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np  # noqa: E402

import panotrack_ros as pt  # noqa: E402
from panotrack_ros.core.photometry.choice import (  # noqa: E402
    choose_processor,
    painted,
    trial_stretch,
)
from panotrack_ros.core.photometry.fit import Fit  # noqa: E402
from panotrack_ros.core.photometry.grey_map import GreyMap  # noqa: E402
from panotrack_ros.core.photometry.processors import CudaProcessor  # noqa: E402
from panotrack_ros.core.photometry.tone import render_grey  # noqa: E402
from panotrack_ros.core.run import Run  # noqa: E402
from panotrack_ros.io.warm_up import fill_cache  # noqa: E402
from panotrack_ros.simulation.scenario import Scenario  # noqa: E402
from panotrack_ros.simulation.sensor import simulate  # noqa: E402

Rows = Iterator[tuple[str, str, str]]
"""What was measured, the result, and the target."""

_HD = pt.Camera(1280, 720, 1030, 1030, 636, 362)
_STREAM = Scenario(camera=_HD, seconds=3, contrast=0.55)
_ROUNDS = 6, 6
# One step reads each pair's four coordinates and its weight. The picture itself fits the cache.
_BYTES_PER_PAIR = 20


class IndexingProcessor(CudaProcessor):
    """The baseline: plain indexing and `scatter_add` in place of the solver's three kernels."""

    def gather(self, image: Any, ends: Any, earlier: float) -> Any:
        return sum(image.ravel()[at] * share for at, share in self._taps(image, ends, earlier))

    def scatter(self, values: Any, ends: Any, earlier: float, out: Any) -> Any:
        for at, share in self._taps(out, ends, earlier):
            self.xp.add.at(out.ravel(), at, values * share)  # CuPy's name for scatter_add
        return out

    def pull(self, image: Any, ends: Any, weights: Any, out: Any) -> Any:
        return self.scatter(self.gather(image, ends, -1.0) * weights, ends, -1.0, out)

    def _taps(self, image: Any, ends: Any, earlier: float) -> Iterator[tuple[Any, Any]]:
        width = image.shape[1]
        for first, sign in ((2, 1.0), (0, earlier))[: 2 if earlier else 1]:
            left, top = (ends[:, k].astype(np.int32) for k in (first, first + 1))
            a, b = (ends[:, k] % 1 for k in (first, first + 1))
            for row, down in ((top, 1 - b), (top + 1, b)):
                for column, across in ((left, 1 - a), ((left + 1) % width, a)):
                    yield row * width + column, down * across * sign


def _timed(work: Callable[[], Any], xp: Any = np, repeats: int = 3) -> float:
    """The least seconds, until a GPU has finished too."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        if xp is not np:
            xp.cuda.Device().synchronize()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def _last_line(*command: Any) -> str:
    done = subprocess.run(list(map(str, command)), cwd=ROOT, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError((done.stdout + done.stderr)[-4000:])
    return done.stdout.strip().rpartition("\n")[2]


def tests() -> Rows:
    yield "tests", _last_line(sys.executable, "-m", "pytest", "-q", "test/core/photometry", "-k", "device"), "all pass"


def sanitizer() -> Rows:
    code = "from panotrack_ros.core.photometry.choice import choose_processor; choose_processor('cuda')"
    for tool in ("memcheck", "initcheck") if shutil.which("compute-sanitizer") else ():
        options = "--tool", tool, "--error-exitcode", 1
        yield tool, _last_line("compute-sanitizer", *options, sys.executable, "-c", code), "0 errors"


def picture(count: int = 100_000_000, height: int = 2048) -> Rows:
    """The events are random, so they lie less close together than a scene's."""
    gpu = choose_processor("cuda")
    stretch = trial_stretch(_HD, height, count)
    whole = _timed(lambda: render_grey(GreyMap(painted(gpu, stretch, height, _ROUNDS), stretch.travel), gpu), gpu.xp)
    yield f"the picture from {count:,} events at {2 * height}x{height}", f"{whole:.2f} s", "2 s"
    empty = GreyMap(np.zeros((height, 2 * height), np.float32), 0 * stretch.travel)
    seconds = {}
    for name, processor in {"cpu": choose_processor("cpu"), "indexing": IndexingProcessor(gpu.xp), "gpu": gpu}.items():
        fit = Fit(processor, empty, stretch.travel, 1.0, height)
        placed = processor.place(stretch.pairs(processor), stretch.gaze, fit.window)
        seconds[name] = _timed(functools.partial(fit.solve, placed, _ROUNDS), processor.xp, 1 if name == "cpu" else 2)
    yield "its solve", f"{seconds['gpu']:.3f} s", ""
    yield "that against one core", f"{seconds['cpu'] / seconds['gpu']:.0f} times", "50 times"
    yield "that against indexing", f"{seconds['indexing'] / seconds['gpu']:.1f} times", "5 times"
    out = gpu.xp.zeros_like(fit.brightness)
    step = _timed(lambda: gpu.pull(fit.brightness, placed.ends, placed.weights, out), gpu.xp)
    copy = _timed(placed.ends.copy, gpu.xp)
    reached = _BYTES_PER_PAIR * len(placed.ends) / step
    yield (
        "one step's bandwidth",
        f"{reached / 1e9:.0f} GB/s, {reached * copy / 2 / placed.ends.nbytes:.0%} of a copy's",
        "",
    )


def stream(scenario: Scenario = _STREAM) -> Rows:
    chunks = list(simulate(scenario))
    rate = sum(chunk.size for chunk in chunks) / scenario.seconds
    busy = {}
    for backend in ("cpu", "cuda") * 2:  # the first two runs load the kernels
        run = Run(scenario.calibration, pt.Settings(backend=backend))
        start = time.perf_counter()
        busy[backend] = -time.thread_time()
        for chunk in chunks:
            run.feed(*chunk)
        run.close()
        busy[backend] += time.thread_time()
        run.map.grey().result()
    pace = scenario.seconds / (time.perf_counter() - start)
    yield f"a stream of {rate / 1e6:.0f} million events a second", f"{pace:.1f} times real time", "1, at 30 million"
    yield "its tracking thread against backend cpu", f"{busy['cuda'] / busy['cpu']:.2f}", "at most 1"


def clips() -> Rows:
    data = Path(os.environ.get("PANOTRACK_TEST_DATA", ROOT.parent / "shared" / "data"))
    paths = sorted({path.parent for path in data.glob("real_clips/*/events.*")} | set(data.glob("shapes_*/*.bag")))
    console = "import sys; from panotrack_ros.cli import console; sys.exit(console())"
    for path in paths:
        with tempfile.TemporaryDirectory() as out:
            _last_line(sys.executable, "-c", console, "track", path, "--out", out, "--set", "backend=cuda")
            summary = json.loads(Path(out, "summary.json").read_text())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pt.TrackingWarning)
            cpu, gpu = (
                pt.track(pt.open_recording(path), pt.Settings(backend=name), refine=True, progress=False)
                for name in ("cpu", "cuda")
            )
        apart = np.abs(cpu.panorama_grey().astype(int) - gpu.panorama_grey())
        result = f"{summary['poses']} poses, painted by {summary['backend']}; at most {apart.max()} levels off the CPU"
        yield path.name, result, "cuda"


PARTS = {part.__name__: part for part in (tests, sanitizer, picture, stream, clips)}


def main() -> int:
    try:
        xp = choose_processor("cuda").xp
    except ValueError as error:
        sys.exit(str(error))
    fill_cache()
    print(f"{xp.cuda.runtime.getDeviceProperties(0)['name'].decode()}, CuPy {xp.__version__}\n")
    print("| | result | target |\n|---|---|---|")
    failures = 0
    for name in sys.argv[1:] or PARTS:
        try:
            for row in PARTS[name]():
                print("|", " | ".join(row), "|", flush=True)
        except Exception as error:  # time on a GPU is scarce, so the other parts still run
            failures += 1
            print(f"| {name} | failed | |\n{error!r:.20}: {error}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
