"""The player in place of libcaer_driver, whose launch file knows no namespace."""

from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description():
    parameters = {"recording": LaunchConfiguration("recording"), "loop": True}
    remappings = [(name, f"~/{name}") for name in ("events", "camera_info", "imu")]
    return LaunchDescription(
        [
            Node(
                package="panotrack_ros",
                executable="player",
                name="event_camera",
                parameters=[parameters],
                remappings=remappings,
            )
        ]
    )
