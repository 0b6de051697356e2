"""What the subcommands that read a recording share."""

from argparse import Namespace

from ..api.recording import Recording, open_recording


def open_input(arguments: Namespace) -> Recording:
    return open_recording(
        arguments.input,
        calibration=arguments.calib,
        focal_length=arguments.focal,
        field_of_view=arguments.fov,
        model=arguments.model,
        size=arguments.size,
        topic=arguments.topic,
        time_unit=arguments.time_unit,
        columns=arguments.columns,
        imu=arguments.imu,
        ground_truth=getattr(arguments, "truth", None),
    )
