"""Starts the tracker beside a live driver."""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetEnvironmentVariable,
    UnsetLaunchConfiguration,
)
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch_ros.actions import Node, PushRosNamespace
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

CONFIG = Path(get_package_share_directory("panotrack_ros"), "config")
DRIVER_NAMESPACES = {"dv_ros2": "", "libcaer": "event_camera/", "metavision": "event_camera/", "rpg_dvs": "dvs/"}
PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")  # up to Jazzy, and since
PARAMETERS = {
    "calibration_file": "Calibration to use instead of CameraInfo",
    "field_of_view": "Horizontal, in degrees, for a first try without a calibration",
    "lens_model": "For a calibration that names none: plumb_bob or equidistant",
    "map_file": "A saved map.npz to start from",
    "mask_file": "An image of the sensor's size, in which black is ignored",
    "output_dir": "Folder for the results",
    "autosave_period": "Seconds between saves of the map to output_dir",
    "resume": "Start from the map in output_dir if there is one",
    "child_frame_id": "The camera's frame",
    "base_frame_id": "Publish this frame's orientation, through the static transforms to the camera",
    "initial_orientation": "The first pose, as [x, y, z, w]",
    "invert_tf": "Hang the panorama's frame under the camera's",
    "use_imu": "false tracks from the events alone",
    "level": "Put the fixed frame's z along gravity",
    "use_sim_time": "Follow /clock",
}
ARGUMENTS = {
    "driver": f"Listen on this driver's usual topics: {', '.join(DRIVER_NAMESPACES)}",
    "driver_launch": "A driver's launch file to start too, so that it gets the same DDS profile",
    "events": "The event topic",
    "camera_info": "The CameraInfo topic; by default beside the events",
    "imu": "The Imu topic; by default beside the events",
    "namespace": "The namespace of the tracker, and of the driver that driver_launch starts",
    "params_file": "A ROS parameter file",
    **PARAMETERS,
}


def _arguments_of(include, context):
    return include.launch_description_source.get_launch_description(context).get_launch_arguments()


def nodes(context):
    given = {name: value for name in ARGUMENTS if (value := context.launch_configurations[name])}
    namespace = given.get("namespace", "").strip("/")
    events = given.get("events", DRIVER_NAMESPACES.get(given.get("driver"), "") + "events")
    beside = [(name, given.get(name, "".join(events.rpartition("/")[:2]) + name)) for name in ("camera_info", "imu")]
    parameters = [{name: ParameterValue(given[name], value_type=str) for name in PARAMETERS if name in given}]
    if "use_sim_time" in given:
        parameters[0]["use_sim_time"] = given["use_sim_time"].lower() == "true"
    if "params_file" in given:
        if not Path(given["params_file"]).is_file():  # launch_ros would only warn, and go on with the defaults
            raise FileNotFoundError(f"params_file {given['params_file']} does not exist; check the path")
        parameters.insert(0, given["params_file"])
    if context.launch_configurations["rviz"].lower() == "true":
        view = ["-d", str(CONFIG / "panotrack.rviz")] + (["-f", f"{namespace}/panorama"] if namespace else [])
        time = {"use_sim_time": parameters[-1].get("use_sim_time", False)}
        yield Node(package="rviz2", executable="rviz2", namespace=namespace, arguments=view, parameters=[time])
    if "driver_launch" in given:
        # The driver sees the command line's other arguments. Ours would override its defaults of the same name.
        ours = [name for name in ARGUMENTS if name not in given or name not in ("namespace", "use_sim_time")]
        ours += ["respawn"]
        driver = IncludeLaunchDescription(AnyLaunchDescriptionSource(given["driver_launch"]))
        # A launch file that knows no namespace, as libcaer_driver's, is put into ours.
        takes_namespace = any(argument.name == "namespace" for argument in _arguments_of(driver, context))
        pushed = [PushRosNamespace(namespace)] if namespace and not takes_namespace else []
        yield GroupAction([*map(UnsetLaunchConfiguration, ours), *pushed, driver])
    # Last, since launch leaves a process running if an action after it fails, as a missing RViz does.
    yield Node(
        package="panotrack_ros", executable="tracker", name="panotrack", namespace=namespace, output="screen",
        parameters=parameters, remappings=[("events", events), *beside],
        sigterm_timeout="30", respawn=context.launch_configurations["respawn"].lower() == "true", respawn_delay=1.0,
    )  # fmt: skip


def generate_launch_description():
    actions = [
        DeclareLaunchArgument(
            name, default_value="", description=text, choices=["", *DRIVER_NAMESPACES] if name == "driver" else None
        )
        for name, text in ARGUMENTS.items()
    ]
    actions.append(DeclareLaunchArgument("rviz", default_value="false", description="Open RViz"))
    actions.append(DeclareLaunchArgument("respawn", default_value="false", description="Restart a tracker that ends"))
    if not os.environ.keys() & PROFILE_VARIABLES:
        actions += [SetEnvironmentVariable(name, str(CONFIG / "fastdds.xml")) for name in PROFILE_VARIABLES]
    return LaunchDescription([*actions, OpaqueFunction(function=lambda context: list(nodes(context)))])
