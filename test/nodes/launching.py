"""What the two launch tests share."""

import time
from pathlib import Path

import rclpy
from ament_index_python.packages import get_package_share_directory
from geometry_msgs.msg import PoseStamped
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource


def include(name, **arguments):
    path = Path(get_package_share_directory("panotrack_ros"), "launch", name)
    return IncludeLaunchDescription(PythonLaunchDescriptionSource(str(path)), launch_arguments=arguments.items())


def hear_poses(topic, count):
    rclpy.init()
    node, poses, deadline = rclpy.create_node("listener"), [], time.monotonic() + 120
    node.create_subscription(PoseStamped, topic, lambda pose: poses.append(pose), 100)
    while len(poses) < count and time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.1)
    rclpy.shutdown()
    return poses
