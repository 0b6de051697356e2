"""Plays a recording through the tracker. It also takes the arguments of tracker.launch.py."""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

_PLAYER = ("recording", "rate", "loop", "topic", "time_unit", "calibration_file", "field_of_view")


def player(context):
    given = context.launch_configurations
    parameters = {name: ParameterValue(given[name], value_type=str) for name in _PLAYER if given[name]}
    if given["imu_source"]:
        parameters["imu"] = ParameterValue(given["imu_source"], value_type=str)
    if watching := given["rviz"].lower() == "true":
        parameters["viewer_timeout"] = 20.0  # or a short recording would be over before the window opens
    namespace = given["namespace"].strip("/")
    node = Node(
        package="panotrack_ros", executable="player", namespace=namespace, parameters=[parameters], output="screen"
    )

    def on_exit(event, context):
        """End when either node does, but leave the finished panorama to be looked at."""
        finished = event.action is node and event.returncode == 0
        if event.action is not node and given["respawn"].lower() == "true":
            return None
        if (
            Path(event.cmd[0]).parent.name == "panotrack_ros"
            and not (watching and finished)
            and not context.is_shutdown
        ):
            return Shutdown()
        return None

    return [RegisterEventHandler(OnProcessExit(on_exit=on_exit)), node]


def generate_launch_description():
    tracker = PythonLaunchDescriptionSource(str(Path(__file__).with_name("tracker.launch.py")))
    return LaunchDescription([
        DeclareLaunchArgument("recording", description="Any recording that `panotrack track` reads"),
        DeclareLaunchArgument("rate", default_value="1.0", description="Speed of the replay"),
        DeclareLaunchArgument("loop", default_value="false", description="Begin again at the end"),
        DeclareLaunchArgument("topic", default_value="", description="The event topic, where a bag has several"),
        DeclareLaunchArgument("time_unit", default_value="", description="s, ms, us or ns, where it is ambiguous"),
        DeclareLaunchArgument("imu_source", default_value="", description="A file of IMU samples, or a bag's topic"),
        IncludeLaunchDescription(tracker, launch_arguments={"use_sim_time": "true"}.items()),
        OpaqueFunction(function=player),
    ])  # fmt: skip
