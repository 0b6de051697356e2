"""panotrack simulate: checks the arguments, and writes that scenario as a recording."""

from argparse import Namespace

from tqdm import tqdm

from ..errors import InputError
from ..simulation.recording import write_recording
from ..simulation.room import has_room_for
from ..simulation.scenario import CAMERAS, HAND_HELD, Scenario
from ..simulation.scenes import load_scene
from ..simulation.sensor import SLICE, simulate

_RANGES = {
    "seconds": (0.01, 7200),
    "shake": (0, 3000),
    "turn": (-3000, 3000),
    "contrast": (0.05, 3),
    "noise": (0, 100),
    "room": (0, 1000),
    "seed": (0, 2**32),
}


def run(arguments: Namespace) -> int:
    if arguments.camera not in CAMERAS:
        raise InputError(f"there is no camera '{arguments.camera}'; use one of {', '.join(CAMERAS)}")
    for name, (low, high) in _RANGES.items():
        if not low <= getattr(arguments, name) <= high:
            raise InputError(f"--{name} is out of range; give {low} to {high}")
    load_scene(arguments.scene)  # refuse a bad one before anything is written
    scenario = Scenario(
        arguments.scene,
        CAMERAS[arguments.camera],
        arguments.seconds,
        arguments.seed,
        arguments.shake,
        turn=(arguments.turn, 0, 0),
        contrast=arguments.contrast,
        noise_hz=arguments.noise,
        room=arguments.room,
        **(HAND_HELD if arguments.room else {}),
    )
    if scenario.room and not has_room_for(scenario.ground_truth(50)[:, 1:4], scenario.room):
        raise InputError("the camera would touch the walls; give a larger --room")
    chunks = tqdm(simulate(scenario), total=round(scenario.seconds / SLICE), disable=None, leave=False)
    print(f"{write_recording(scenario, chunks, arguments.out, arguments.imu):,} events are in {arguments.out}")
    return 0
