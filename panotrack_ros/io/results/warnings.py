"""What a user should know about a run, looking back on it."""

from collections.abc import Mapping
from typing import Any

from ...core.run import Run
from ...core.sensing.imu import TIME

IMU_LEAD = 3_000_000  # microseconds by which samples are read ahead, so that a shifted clock can be named


def run_warnings(run: Run, summary: Mapping[str, Any]) -> list[str]:
    warnings = run.past_warnings | run.warnings()
    found = list(warnings.values())
    if count := summary["events_outside_sensor"]:
        found.append(f"dropped {count} events outside the sensor; if its size is wrong, give --size")
    if count := summary["events_out_of_order"]:
        found.append(f"dropped {count} events that were out of order")
    if count := summary.get("events_dropped"):
        found.append(f"dropped {count} events to keep up with the camera")
    if summary["imu_samples"] and not summary["imu_used"] and not any(kind.startswith("imu") for kind in warnings):
        found.append(f"the IMU was not used, since {_why_unused(run)}")
    if count := summary["restarts"]:
        found.append(f"the frame changed {count} times; the earlier poses are in trajectory_frame_*.txt")
    if summary["state"] == "initialising" and not {"times", "pixels"} & warnings.keys():
        found.append(
            "saw too little motion to begin a map; if the camera did turn, check --time-unit and the calibration"
        )
    if (count := summary["times_lost"]) or summary["state"] == "lost":
        found.append(f"lost track {count} times and ended {summary['state']}; there are no poses for the time lost")
    return found


def _why_unused(run: Run) -> str:
    rows, newest = run.pipeline.imu.rows, run.pipeline.timeline.newest or 0
    if len(rows) and not rows[0, TIME] <= newest <= rows[-1, TIME] + IMU_LEAD:
        return f"its clock is {(rows[0, TIME] - newest) * 1e-6:+.1f} s from the events'; stamp both with one clock"
    return "its axes were not found, which takes a second of turns at changing speeds; give a calibration that has them"
