"""The cache of machine code, in processes of their own with a package of one kernel."""

import subprocess
import sys

import numpy as np
import pytest
from support import SHORT, SMALL, between, environment, events_of, track

KERNEL = """
from panotrack_ros.core.numeric.compiled import lean_kernel
from .constants import FACTOR

@lean_kernel
def scaled(value):
    return value * FACTOR
"""
USE = """
from tiny.kernels import scaled
print(scaled(2), "loaded" if scaled.stats.cache_hits else "compiled")
"""
READ_ONLY = """
import tempfile
def refuse(dir):
    raise PermissionError(13, "Read-only file system")
tempfile.TemporaryFile = refuse
"""


@pytest.fixture
def use(tmp_path):
    (tmp_path / "tiny").mkdir()
    (tmp_path / "tiny" / "kernels.py").write_text(KERNEL)
    (tmp_path / "tiny" / "constants.py").write_text("FACTOR = 3\n")

    def run(before="", **variables):
        variables = environment() | {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "user")} | variables
        done = subprocess.run(
            [sys.executable, "-c", before + USE], cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return (done.stdout + done.stderr).strip()

    return run


def test_code_is_kept_until_an_imported_file_changes(use, tmp_path):
    assert [use(), use()] == ["6 compiled", "6 loaded"]
    (tmp_path / "tiny" / "constants.py").write_text("FACTOR = 50\n")
    assert use() == "100 compiled"
    assert len(list(tmp_path.rglob("*.kernel"))) == 1


def test_another_processors_code_does_not_count_but_portable_code_does(use):
    count = "from tiny.kernels import scaled; print(scaled._cache.count('either'))"
    assert use(NUMBA_CPU_FEATURES="") == "6 compiled"
    assert use(count + "; raise SystemExit") == "0"
    assert use(NUMBA_CPU_NAME="generic") == "6 compiled"
    assert use(count) == "1\n6 loaded"


def test_a_cache_that_can_only_be_read_is_used(use):
    """Permissions would not stop a test that runs as root, so the probe for writing is made to fail."""
    assert [use(READ_ONLY), use(), use(READ_ONLY)] == ["6 compiled", "6 compiled", "6 loaded"]


def test_a_damaged_file_is_compiled_again(use, tmp_path):
    use()
    (path,) = tmp_path.rglob("*.kernel")
    path.write_bytes(path.read_bytes()[:200])
    assert use().startswith("6 compiled\ncompiled code cannot be loaded")
    assert use() == "6 loaded"


@pytest.mark.parametrize(
    ("change", "second"),
    [
        ("from numba.core.compiler import CompileResult; del CompileResult._reduce", "6 compiled"),
        ("from numba.core.codegen import JITCPUCodegen; JITCPUCodegen.magic_tuple = None", "6 compiled"),
        ("from numba.core import cpu; del cpu._options_mixin._nrt", "6 loaded"),
    ],
)
def test_a_numba_without_its_private_parts_only_costs_time(use, change, second):
    assert use(change).startswith("6 compiled")
    assert use(change).startswith(second)


def test_the_tracker_runs_without_the_compiler(tmp_path):
    events = between(events_of(SHORT), 0, 0.2)
    np.savez(tmp_path / "events.npz", *events)
    code = f"""import numpy as np; from panotrack_ros import Camera, Tracker
tracker = Tracker({SMALL!r})
poses = tracker.process(*np.load("events.npz").values()) + tracker.finish()
print(*poses[-1].quaternion)"""
    variables = environment() | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(map(float, done.stdout.split())) == pytest.approx(track(SHORT, events)[1][-1, 4:], abs=2e-3)
