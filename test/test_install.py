import subprocess
import sys

import pytest
from support import PANOTRACK, ROOT, environment


@pytest.mark.parametrize(
    "command", [(sys.executable, "-c", "from panotrack_ros import Tracker"), (*PANOTRACK, "compile")]
)
def test_an_import_that_fails_says_why(tmp_path, command):
    """Numba dies so beside Ubuntu 24.04's coverage."""
    (tmp_path / "numba.py").write_text("raise AttributeError(\"module 'coverage.types' has no attribute 'Tracer'\")")
    variables = environment() | {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
    last = subprocess.run(command, capture_output=True, text=True, env=variables).stderr.splitlines()[-1]
    assert "has no attribute 'Tracer'" in last
    assert "pip install 'coverage>=7.6.1'" in last


def test_both_ways_to_install_shadow_the_systems_coverage():
    for path in ("setup.py", "tools/requirements/run.txt"):
        assert "coverage>=7.6.1" in (ROOT / path).read_text()
