import logging
import re
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np
import pytest
from host_cuda import HostCupy
from scipy.spatial.transform import Rotation
from support import SHORT, SMALL, between, events_of, feed, figures, track

from panotrack_ros import Settings
from panotrack_ros.cli import main
from panotrack_ros.core.mapping import backends
from panotrack_ros.core.mapping.cuda_mapper import kernel_source
from panotrack_ros.core.mapping.mapper import EDGE_LAYERS
from panotrack_ros.core.run import Run
from panotrack_ros.errors import InputError
from panotrack_ros.io.results.evaluation import interpolate

# Over a pole and across the seam, with a drop-out on known ground.
JOURNEY = replace(
    SHORT, seconds=2.8, reach=(5, 5, 5), shake=40, turn=(0, -180, 0), contrast=0.3, dropouts=((2.2, 2.4),)
)


def has_device():
    try:
        return bool(backends._cupy())
    except RuntimeError:
        return False


@pytest.fixture(autouse=True)
def fresh_choice():
    backends.choose_backend.cache_clear()
    yield
    backends.choose_backend.cache_clear()


@pytest.fixture
def host(tmp_path, monkeypatch):
    cupy = HostCupy(tmp_path)
    monkeypatch.setattr(backends, "_cupy", lambda: cupy)
    return cupy


@pytest.fixture(params=["host", "device"])
def cuda(request):
    if request.param == "host":
        request.getfixturevalue("host")
    elif not has_device():
        pytest.skip("there is no CUDA device")


def test_the_kernels_compile_with_nvrtc():
    nvrtc = pytest.importorskip("cupy", reason="CuPy is not installed").cuda.nvrtc
    program = nvrtc.createProgram(kernel_source(), "mapper.cu", [], [])
    nvrtc.compileProgram(program, ["--gpu-architecture=sm_75"])
    binary = nvrtc.getCUBIN(program)
    names = re.findall(r"__global__ void (\w+)", kernel_source())
    assert len(names) == 8
    assert all(name.encode() in binary for name in names)


def test_cuda_gives_the_cpus_map_and_trajectory(cuda):
    (cpu, expected), (gpu, found) = (
        track(JOURNEY, backend=name, upsampling=1.5, map_memory=1) for name in ("cpu", "cuda")
    )
    assert gpu.summary().items() >= {"backend": "cuda", "times_lost": 1, "state": "tracking"}.items()
    apart = np.degrees((interpolate(expected, found[:, 0]).inv() * Rotation.from_quat(found[:, 4:])).magnitude())
    assert np.median(apart) < 0.05
    for name in ("occurrences", "exposure", "detail", "paths"):
        assert np.corrcoef(cpu.map.arrays()[name].ravel(), gpu.map.arrays()[name].ravel())[0, 1] > 0.97


def test_cuda_loads_a_map_and_relocalises_in_it(cuda):
    saved = track(SHORT, backend="cpu")[0].map.arrays()
    (cpu, _), (gpu, rows) = (track(SHORT, saved_map=saved, backend=name, freeze_map=True) for name in ("cpu", "cuda"))
    np.testing.assert_allclose(gpu.map.panorama.mapper.field, cpu.map.panorama.mapper.field, atol=1e-4)
    np.testing.assert_array_equal(gpu.map.arrays()["occurrences"], saved["occurrences"])
    assert figures(SHORT, rows)["rmse_deg"] < 0.15


def test_an_update_is_one_upload_and_one_small_download_and_allocates_nothing(host):
    tracker = Run(SMALL, Settings(backend="cuda"))
    feed(tracker, between(events_of(SHORT), 0, 0.5))
    host.uploads.clear(), host.downloads.clear()
    allocations = host.allocations
    poses = feed(tracker, between(events_of(SHORT), 0.5, 1))
    assert host.allocations == allocations
    assert 0 < len(host.uploads) == len(host.downloads) < len(poses)
    assert max(host.downloads) < tracker.map.panorama.mapper.field.nbytes / 8


def test_a_picture_fetches_the_changed_rows_of_its_layers_and_waits_without_the_lock(host):
    tracker = Run(SMALL, Settings(backend="cuda", upsampling=1.5))
    feed(tracker, between(events_of(SHORT), 0, 0.5))
    mapper, is_free = tracker.map.panorama.mapper, []
    host.downloads.clear()
    with ThreadPoolExecutor(1) as tracking:
        host.on_wait = lambda: is_free.append(not wait([tracking.submit(mapper.collect)], 5).not_done)
        mapper._pending = None
        maps = mapper.maps(EDGE_LAYERS)
    host.on_wait = lambda: None
    assert is_free == [True]
    assert 0 < sum(host.downloads) < 0.7 * maps.occurrences.nbytes
    assert maps.occurrences.any() and not maps.rises.any()
    host.downloads.clear()
    mapper.maps(EDGE_LAYERS)
    assert not host.downloads


def test_the_fetched_layers_are_the_devices(host):
    tracker = Run(SMALL, Settings(backend="cuda", upsampling=1.5, map_memory=1))
    for begin in np.arange(0, 2, 0.1):
        feed(tracker, between(events_of(JOURNEY), begin, begin + 0.1))
        mapper = tracker.map.panorama.mapper
        for name, layer in mapper.maps()._asdict().items():
            np.testing.assert_array_equal(layer, mapper._device[name].hidden, name)


def test_mappers_share_their_streams(host):
    for _ in range(5):
        Run(SMALL, Settings(backend="cuda"))
    assert host.stream_count == 3


def test_the_timing_counts_what_pictures_fetch(host):
    backends.update_seconds(backends.cuda_factory(), 64)
    assert len(host.downloads) > len(host.uploads)


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("raise ImportError('advice') from OSError('libcudart.so.12: no such file')", "fails to load .libcudart"),
        ("import a_module_that_cupy_needs", "fails to load .*a_module_that_cupy_needs"),
        ("raise ModuleNotFoundError(name='cupy')", "not installed"),
    ],
)
def test_a_cupy_that_fails_to_load_says_why(tmp_path, monkeypatch, source, said):
    (tmp_path / "cupy.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(backends.ctypes, "CDLL", lambda _: None)
    with pytest.raises(InputError, match=said):
        backends.choose_backend("cuda")


@pytest.mark.parametrize(("gpu_seconds", "chosen"), [(0.5, "cuda"), (2.0, "cpu")])
def test_auto_takes_the_faster(host, monkeypatch, gpu_seconds, chosen):
    monkeypatch.setattr(
        backends, "update_seconds", lambda factory: 1.0 if factory is backends.CpuMapper else gpu_seconds
    )
    assert Run(SMALL).summary()["backend"] == chosen


def test_check_gpu_compares_and_prints_both_timings(cuda, capsys):
    assert main(["check-gpu"]) == 0
    assert re.search(r"ms.*CPU.*ms.*GPU|CPU.*ms.*GPU.*ms", capsys.readouterr().out, re.DOTALL)


def test_auto_takes_the_cpu_when_the_self_check_fails(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(
        backends,
        "_cupy",
        lambda: HostCupy(tmp_path, lambda source: source.replace("here[1] - here[-1]", "here[-1] - here[1]")),
    )
    with caplog.at_level(logging.INFO, "panotrack"):
        assert Run(SMALL).summary()["backend"] == "cpu"
    assert "differ from the CPU" in caplog.text


@pytest.mark.skipif(has_device(), reason="there is a CUDA device")
def test_cuda_without_a_device_is_a_clear_error():
    with pytest.raises(InputError, match=r"backend is cuda, but .*auto or cpu"):
        Run(SMALL, Settings(backend="cuda"))
