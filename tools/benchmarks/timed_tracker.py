"""The tracker node, which also keeps every lag that its diagnostics sum up, and writes them on exit.

timed_tracker.py FILE --ros-args ...
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

from panotrack_ros.nodes import running
from panotrack_ros.nodes.topics.diagnostics import Diagnostics

reports = []
publish = Diagnostics.publish


def keep_and_publish(self: Diagnostics, *arguments: Any) -> None:
    if lags := arguments[4]:
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        stolen = int(Path("/proc/stat").read_text().split()[8]) / 100
        times = {"t": time.time(), "cpu": time.process_time(), "stolen": stolen}
        reports.append({"lags": lags, "mb": pages // 256, **times})
    publish(self, *arguments)


Diagnostics.publish = keep_and_publish
status = running.tracker()
Path(sys.argv[1]).write_text(json.dumps(reports))
sys.exit(status)
