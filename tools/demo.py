"""Simulates a recording, plays it through the player and tracker nodes, and scores the result.

demo.py [FOLDER]
"""

import signal
import sys
import time
from pathlib import Path

from processes import keep_on_loopback, start_node

from panotrack_ros.io.results.evaluation import compare
from panotrack_ros.io.results.trajectory import read_trajectory
from panotrack_ros.io.warm_up import fill_cache
from panotrack_ros.simulation.recording import write_recording
from panotrack_ros.simulation.scenario import HAND_HELD, Scenario
from panotrack_ros.simulation.sensor import simulate

SCENARIO = Scenario(
    seconds=8, shake=130, reach=(12, 32, 12), turn=(50, 0, 0), contrast=0.6, seed=1, room=2, **HAND_HELD
)


def main(folder: Path) -> int:
    keep_on_loopback()
    print("Compiling the tracker; the first time takes about a minute", flush=True)
    fill_cache()
    print(f"Simulating {SCENARIO.seconds:g} s of a hand-held camera that looks round a painted room", flush=True)
    write_recording(SCENARIO, simulate(SCENARIO), folder / "recording")
    print("Playing it through the player and tracker nodes", flush=True)
    tracker = start_node("tracker", output_dir=folder, use_sim_time=True, max_lag=0)
    player = start_node(
        "player", recording=folder / "recording", message_duration=0.01
    )  # a slow node can queue them all
    try:
        while player.poll() is None and tracker.poll() is None:
            time.sleep(0.1)
    finally:
        for node in (player, tracker):
            node.send_signal(signal.SIGINT)
    if player.wait() or tracker.wait():
        print("A node failed; its message is above", file=sys.stderr)
        return 1
    figures = compare(SCENARIO.ground_truth(), read_trajectory(folder / "trajectory.txt")).figures()
    print(
        f"\nError against ground truth: {figures['rmse_deg']:.2f}° RMSE after a fitted rotation, and "
        f"{figures['first_rmse_deg']:.2f}° from the first pose, over {figures['coverage']:.0%} of the time"
    )
    for label, name in (("Report", "report.html"), ("Panorama", "panorama_grey.png"), ("Poses", "trajectory.txt")):
        print(f"{label + ':':10}{folder / name}")
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/demo").resolve()))
