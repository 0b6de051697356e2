import logging
import re
import sys
from dataclasses import replace

import gpu as gpu_tool
import numpy as np
import pytest
from host_cuda import HostCupy
from scipy.ndimage import gaussian_filter
from support import SHORT, SMALL, between, events_of, feed, track

from panotrack_ros import Camera, Settings
from panotrack_ros.cli import main
from panotrack_ros.commands import check_gpu
from panotrack_ros.core.photometry import choice, gathering
from panotrack_ros.core.photometry.choice import painted, trial_stretch
from panotrack_ros.core.photometry.grey_map import GreyMap
from panotrack_ros.core.photometry.processors import CudaProcessor, Processor, kernel_source
from panotrack_ros.core.photometry.tone import render_grey
from panotrack_ros.core.refinement import repainter
from panotrack_ros.core.run import Run
from panotrack_ros.errors import InputError

# Over a pole and across the seam, with a drop-out on known ground.
JOURNEY = replace(
    SHORT, seconds=2.8, reach=(5, 5, 5), shake=40, turn=(0, -180, 0), contrast=0.3, dropouts=((2.2, 2.4),)
)


def has_device():
    try:
        return bool(choice.load_cupy())
    except RuntimeError:
        return False


def likeness(one, other):
    """Of their detail. The wide shading depends on how the run was cut into stretches."""
    assert (one.is_seen != other.is_seen).mean() < 0.002
    both = one.is_seen & other.is_seen
    details = (each.levels - gaussian_filter(each.levels.astype(float), 3) for each in (one, other))
    return np.corrcoef(*(detail[both] for detail in details))[0, 1]


@pytest.fixture(autouse=True)
def fresh_choice():
    choice.choose_processor.cache_clear()
    yield
    choice.choose_processor.cache_clear()


@pytest.fixture
def host(tmp_path, monkeypatch):
    cupy = HostCupy(tmp_path)
    monkeypatch.setattr(choice, "load_cupy", lambda: cupy)
    return cupy


@pytest.fixture(params=["host", "device"])
def cuda(request):
    if request.param == "host":
        request.getfixturevalue("host")
    elif not has_device():
        pytest.skip("there is no CUDA device")
    return choice.choose_processor("cuda")


def test_the_kernels_compile_with_nvrtc():
    nvrtc = pytest.importorskip("cupy", reason="CuPy is not installed").cuda.nvrtc
    program = nvrtc.createProgram(kernel_source(), "kernels.cu", [], [])
    nvrtc.compileProgram(program, ["--gpu-architecture=sm_75"])
    binary = nvrtc.getCUBIN(program)
    assert all(name in binary for name in (b"date", b"join", b"place", b"gather", b"scatter", b"pull"))


@pytest.mark.parametrize("span", [slice(None), slice(30, 90), slice(5, 6)])
def test_the_gpu_makes_the_cpus_pairs(cuda, span):
    """Some events lie before the first knot, after the last, or in a gap, and one pixel is hot."""
    stretch = trial_stretch(Camera(48, 32, 20, 20, 23, 15), 64, 50_001)
    stretch.pixel[::40] = stretch.pixel[0]
    knots = np.delete(stretch.gaze.knots, np.s_[40:70])[span]
    knots["stride"][::3] = 2
    expected, found = (each.pair(stretch.t, stretch.pixel, knots, stretch.optics) for each in (Processor(), cuda))
    order = np.argsort(expected.pixels, kind="stable")
    for name in ("moments", "pixels", "steps"):
        np.testing.assert_allclose(cuda.to_host(getattr(found, name)), getattr(expected, name)[order], atol=1e-4)
    np.testing.assert_array_equal(cuda.to_host(found.rays), expected.rays)


@pytest.mark.parametrize("height", [64, 100])
def test_the_gpu_paints_what_the_cpu_does(cuda, height):
    stretch = trial_stretch(Camera(48, 32, 20, 20, 23, 15), 64, 50_001)
    expected = painted(Processor(), stretch, height, (4, 3))
    np.testing.assert_allclose(painted(cuda, stretch, height, (4, 3)), expected, atol=2e-3 * np.ptp(expected))


def test_the_gpu_tones_as_the_cpu_does(cuda):
    random = np.random.default_rng(0)
    travel = np.zeros((16, 32), np.float32)
    travel[3:9, np.r_[:5, 28:32]] = 9
    grey = GreyMap(random.normal(2, 3, (96, 192)).astype(np.float32), travel)
    expected, found = render_grey(grey), render_grey(grey, cuda)
    np.testing.assert_array_equal(found.is_seen, expected.is_seen)
    np.testing.assert_allclose(found.levels.astype(int), expected.levels, atol=1)


def test_the_poses_are_the_same_and_the_picture_alike(cuda, monkeypatch):
    monkeypatch.setitem(gathering.MOST_EVENTS, "cuda", 400_000)
    (cpu, expected), (gpu, found) = (track(JOURNEY, backend=name, upsampling=1.5) for name in ("cpu", "cuda"))
    np.testing.assert_array_equal(found, expected)
    assert likeness(cpu.map.grey_picture(), gpu.map.grey_picture()) > 0.85
    assert gpu.summary().items() >= {"backend": "cuda", "times_lost": 1, "state": "tracking"}.items()


def test_refining_on_the_gpu_gives_the_cpus_poses(cuda, monkeypatch):
    monkeypatch.setitem(repainter._MOST_EVENTS, "cuda", events_of(SHORT).size * 2 // 3)
    quaternions = []
    for name in ("cpu", "cuda"):
        run = Run(SMALL, Settings(backend=name), keeps_history=True)
        feed(run, events_of(SHORT)), run.finish()
        quaternions.append(run.refine([events_of(SHORT)]).estimates["quaternion"])
    assert np.degrees(2 * np.median(np.linalg.norm(quaternions[0] - quaternions[1], axis=1))) < 0.03


def test_the_gpu_takes_every_event_in_bounded_stretches(host, monkeypatch):
    monkeypatch.setitem(gathering.MOST_EVENTS, "cuda", 200_000)
    scenario = replace(JOURNEY, dropouts=())
    choice.choose_processor("cuda"), host.pairs.clear()
    track(scenario, backend="cuda")[0].map.grey_picture()
    assert max(host.pairs) < 400_000
    assert sum(host.pairs) > 0.97 * events_of(scenario).size > 600_000


def test_cupy_has_all_that_is_asked_of_it(host):
    cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
    run = Run(SMALL, Settings(backend="cuda"), keeps_history=True)
    feed(run, events_of(SHORT)), run.finish(), run.refine([events_of(SHORT)])
    assert len(host.used) > 10 and all(hasattr(cupy, name) for name in host.used)
    assert cupy.fft.config.get_plan_cache and cupy.get_default_pinned_memory_pool and cupy.add.at


@pytest.mark.parametrize("error", [MemoryError("Out of memory allocating 4 bytes"), RuntimeError("illegal address")])
def test_a_gpu_that_fails_costs_no_poses_and_no_map(host, monkeypatch, caplog, error):
    def fail():
        raise error

    monkeypatch.setitem(gathering.MOST_EVENTS, "cuda", 200_000)
    sound, expected = track(JOURNEY, backend="cuda")
    picture = sound.map.grey_picture()
    run = Run(SMALL, Settings(backend="cuda"))
    poses = feed(run, between(events_of(JOURNEY), 0, 1.5))
    run.map.grey_picture()
    host.on_launch = fail
    poses += feed(run, between(events_of(JOURNEY), 1.5, 3)) + run.finish()
    reopened = Run(SMALL, Settings(backend="cpu"), run.map.arrays())
    assert len(poses) == len(expected)
    assert likeness(picture, reopened.map.grey_picture()) > 0.95
    assert run.summary()["backend"] == "cpu" and caplog.text.count(str(error)) == 1


@pytest.mark.skipif(not has_device(), reason="there is no CUDA device")
def test_a_device_that_fills_up_costs_no_poses_and_no_map(caplog):
    sound, expected = track(JOURNEY, backend="cuda")
    picture = sound.map.grey_picture()
    pool = choice.choose_processor("cuda").xp.get_default_memory_pool()
    pool.set_limit(size=pool.total_bytes() + (1 << 20))
    try:
        run, poses = track(JOURNEY, backend="cuda")
        assert likeness(picture, run.map.grey_picture()) > 0.95
    finally:
        pool.set_limit(size=0)
    np.testing.assert_array_equal(poses, expected)
    assert run.summary()["backend"] == "cpu" and "Out of memory" in caplog.text


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("raise ImportError('advice') from OSError('libcudart.so.12: no such file')", "fails to load .libcudart"),
        ("import a_module_that_cupy_needs", "fails to load .*a_module_that_cupy_needs"),
        ("raise ModuleNotFoundError(name='cupy')", "not installed"),
        ("class cuda:\n class runtime:\n  def getDeviceCount(): raise RuntimeError('old driver')", "old driver"),
    ],
)
def test_a_cupy_that_fails_to_load_says_why(tmp_path, monkeypatch, source, said):
    (tmp_path / "cupy.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "cupy", None)  # so that the real one, or none, is put back
    del sys.modules["cupy"]
    monkeypatch.setattr(choice.ctypes, "CDLL", lambda _: None)
    with pytest.raises(InputError, match=said):
        choice.choose_processor("cuda")


def test_auto_takes_a_gpu_that_works(cuda):
    assert Run(SMALL).summary()["backend"] == "cuda"


def test_auto_takes_the_cpu_when_the_results_differ(tmp_path, monkeypatch, caplog):
    cupy = HostCupy(tmp_path, lambda source: source.replace("corner, -force", "corner, force"))
    monkeypatch.setattr(choice, "load_cupy", lambda: cupy)
    with caplog.at_level(logging.INFO, "panotrack"):
        assert Run(SMALL).summary()["backend"] == "cpu"
    assert "differ from the CPU" in caplog.text


def test_check_gpu_compares_and_prints_both_timings(cuda, capsys, monkeypatch):
    monkeypatch.setattr(check_gpu, "_EVENTS", 10_000)
    monkeypatch.setattr(check_gpu, "_HEIGHT", 128)
    assert main(["check-gpu"]) == 0
    assert re.search(r"agree.*ms on the CPU.*ms on the GPU", capsys.readouterr().out, re.DOTALL)


def test_the_benchmarks_run_and_their_baseline_is_right(cuda):
    assert isinstance(cuda, CudaProcessor)
    choice.check(gpu_tool.IndexingProcessor(cuda.xp))
    rows = [*gpu_tool.picture(20_000, 64), *gpu_tool.stream(replace(SHORT, seconds=0.3))]
    assert len(rows) == 7 and all(re.search(r"\d", result) for _, result, _ in rows)


@pytest.mark.skipif(has_device(), reason="there is a CUDA device")
def test_cuda_without_a_gpu_is_a_clear_error():
    with pytest.raises(InputError, match=r"backend is cuda, but .*auto or cpu"):
        Run(SMALL, Settings(backend="cuda"))
