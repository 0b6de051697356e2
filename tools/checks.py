"""Runs the estimator's checks one after the other, and prints one table.

    tools/run python tools/checks.py FOLDER [NAME...]

The folder holds the checks, which are kept apart from the tracker so that they stay independent of it.
"""

import subprocess
import sys
import time
from pathlib import Path

CHECKS = {
    "real_scenes": [],
    "real_survey": [],
    "plain_turns": [],
    "survey": ["--hold"],
    "hazards": [],
    "revisits": [],
    "rooms": [],
    "check": [],
    "scene_cases": [],
    "long_run": [],
    "operating": ["timely_start"],
}


def main(folder: Path, names: list[str]) -> int:
    print("| check | result | seconds | last line |\n|---|---|---|---|")
    failures = 0
    for name in names or CHECKS:
        start = time.monotonic()
        command = [sys.executable, str(folder / f"{name}.py"), *CHECKS.get(name, [])]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        failures += done.returncode != 0
        last_line = (done.stdout or done.stderr).strip().rpartition("\n")[2]
        result = "short" if done.returncode else "passes"
        print(f"| {name} | {result} | {time.monotonic() - start:.0f} | {last_line} |", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]) if sys.argv[1:] else __doc__)
