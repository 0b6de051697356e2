"""Runs the tests that need no ROS against the oldest or the newest libraries that setup.py allows."""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OLDEST_PYTHON = "python3.10"
NEWEST_PYTHONS = "python3.15", "python3.14", "python3.13", "python3.12", "python3"
TESTS = "test/core", "test/io", "test/api", "test/commands"


def lowest_versions() -> list[str]:
    """Every `name>=version` of setup.py, as a pin to that release's last patch."""
    bounds = re.findall(r'"([\w-]+)>=([\d.]+)[",]', (ROOT / "setup.py").read_text())
    return [f"{name}=={version}.*" for name, version in bounds]


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/run versions", description=__doc__)
    parser.add_argument("end", choices=("oldest", "newest"))
    parser.add_argument("--python", help=f"the interpreter; by default {OLDEST_PYTHON}, or the newest on the PATH")
    arguments, for_pytest = parser.parse_known_args()
    names = (OLDEST_PYTHON,) if arguments.end == "oldest" else NEWEST_PYTHONS
    interpreter = arguments.python or next(filter(None, map(shutil.which, names)), None)
    if interpreter is None:
        parser.error(f"{names[0]} is not on the PATH; install it, or name it with --python")
    folder = ROOT / ".workspace" / arguments.end
    python = folder / "bin" / "python"
    # A sourced ROS would put its own packages first.
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "LD_LIBRARY_PATH")}
    environment["PATH"] = f"{python.parent}{os.pathsep}{os.environ['PATH']}"
    pins = lowest_versions() if arguments.end == "oldest" else ["--upgrade", "--upgrade-strategy", "eager"]
    steps = (
        [interpreter, "-m", "venv", folder],
        [python, "-m", "pip", "install", "--quiet", "--editable", ".[formats,video,test]", *pins],
        [python, "-m", "pip", "list"],
    )
    for step in steps:
        subprocess.run(step, cwd=ROOT, env=environment, check=True)
    has_paths = any((ROOT / each.partition("::")[0]).exists() for each in for_pytest)
    command = [python, "-m", "pytest", *(() if has_paths else TESTS), *for_pytest]
    return subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
