import fcntl
import logging
import os
from pathlib import Path

import numba
import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent

# Kernels in this process check their bounds; the commands and nodes that tests start run as shipped.
numba.config.BOUNDSCHECK = 1
numba.config.CACHE_DIR = str(ROOT / ".numba_cache")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=80, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    from processes import keep_on_loopback

    keep_on_loopback()
    logging.getLogger("panotrack").propagate = True  # launch_testing's plugin turns it off, which blinds caplog


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """On all cores, which is quicker than one by one as the tests reach them. Parallel test runs take turns."""
    from support import python

    from panotrack_ros.io.warm_up import fill_cache

    with open(__file__) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        fill_cache()
        python("from panotrack_ros.io.warm_up import fill_cache; fill_cache()")  # as shipped


@pytest.fixture(scope="session")
def data():
    """Other people's recordings, whose licences keep them out of the repository."""
    folder = Path(os.environ.get("PANOTRACK_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; set PANOTRACK_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """The SHORT scenario as a folder."""
    from support import SHORT, events_of

    from panotrack_ros.simulation.recording import write_recording

    folder = tmp_path_factory.mktemp("recording")
    write_recording(SHORT, [events_of(SHORT)], folder)
    return folder


@pytest.fixture(scope="session")
def ros():
    """A running rclpy, with the package installed."""
    rclpy = pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
    pytest.importorskip("dvs_msgs", reason="dvs_msgs is not installed")
    rclpy.init()
    yield rclpy
    rclpy.shutdown()


@pytest.fixture
def rig(ros, tmp_path):
    from rig import Rig

    rig = Rig(tmp_path)
    yield rig
    rig.close()


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "file.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file.txt"

    return write
