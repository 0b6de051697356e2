"""Starts the installed nodes as processes, for the demo, the benchmarks and the tests."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

DDS_PROFILE = Path(__file__).resolve().parent.parent / "config" / "fastdds.xml"
PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


def keep_on_loopback() -> None:
    """Give this process and its children a DDS domain of their own, on this host only."""
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(20 + os.getpid() % 80))
    os.environ.update(dict.fromkeys(PROFILE_VARIABLES, str(DDS_PROFILE)))
    if os.environ.get("ROS_DISTRO") == "humble":  # which knows no discovery range
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)


def ros_arguments(**parameters: object) -> list[str]:
    return ["--ros-args", *(word for name, value in parameters.items() for word in ("-p", f"{name}:={value}"))]


def start_node(
    executable: str, arguments: Sequence[str] = (), output: Any = None, **parameters: object
) -> subprocess.Popen[bytes]:
    from ament_index_python.packages import get_package_prefix

    program = str(Path(get_package_prefix("panotrack_ros"), "lib", "panotrack_ros", executable))
    return subprocess.Popen(
        [program, "--ros-args", *arguments, *ros_arguments(**parameters)], stdout=output, stderr=output
    )
