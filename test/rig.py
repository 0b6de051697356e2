"""Real nodes in their own processes, and a node in this one that talks to them over DDS."""

import itertools
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import rclpy
from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from dvs_msgs.msg import EventArray
from encoders import slices
from geometry_msgs.msg import PoseStamped, TransformStamped
from processes import start_node
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger
from support import SMALL
from tf2_msgs.msg import TFMessage

from panotrack_ros.io.messages import event_array

_NUMBERS = itertools.count()


def seconds(stamp):
    return stamp.sec + stamp.nanosec * 1e-9


def xyzw(q):
    return q.x, q.y, q.z, q.w


def rows(poses):
    return np.array([(seconds(pose.header.stamp), 0, 0, 0, *xyzw(pose.pose.orientation)) for pose in poses])


def installed(package, executable):
    try:
        return Path(get_package_prefix(package), "lib", package, executable)
    except PackageNotFoundError:
        pytest.skip(f"{package} is not installed")


class Rig:
    def __init__(self, folder):
        self.folder, self.name = folder, f"rig{next(_NUMBERS)}"
        self.node = rclpy.create_node("rig", namespace=self.name)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._processes = []
        self._diagnostics = self.collect(DiagnosticArray, "/diagnostics")
        self.poses = self.collect(PoseStamped, "panotrack/pose")

    def start(self, executable, arguments=(), namespace=None, **parameters):
        with open(self.folder / "nodes.log", "ab") as log:
            self._processes.append(
                start_node(executable, ["-r", f"__ns:=/{namespace or self.name}", *arguments], log, **parameters)
            )
        return self._processes[-1]

    def run(self, *command):
        """Start another program."""
        with open(self.folder / "nodes.log", "ab") as log:
            self._processes.append(subprocess.Popen(list(map(str, command)), stdout=log, stderr=log))
        return self._processes[-1]

    def publish_tree(self, links):
        """Each link is a parent, a child and a rotation."""
        message = TFMessage()
        for parent, child, rotation in links:
            message.transforms.append(link := TransformStamped(child_frame_id=child))
            link.header.frame_id, q = parent, link.transform.rotation
            q.x, q.y, q.z, q.w = rotation.as_quat().tolist()
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.node.create_publisher(TFMessage, "/tf_static", latched).publish(message)

    def tracker(self, arguments=(), **parameters):
        """Start a tracker that uses every event, so that a slow machine changes no result."""
        process = self.start("tracker", arguments, **({"max_lag": 0, "stamps": "event"} | parameters))
        self.until(lambda: self.status.get("state", "compiling") != "compiling", 180)
        self.until(lambda: self.node.count_publishers(f"/{self.name}/panotrack/pose"))
        return process

    @property
    def log(self):
        """Without the RMW's own lines, such as Kilted's warning about the profile's older variable."""
        lines = (self.folder / "nodes.log").read_text().splitlines(keepends=True)
        return "".join(line for line in lines if "] [rmw_" not in line)

    @property
    def status(self):
        """The newest diagnostics of this rig's tracker."""
        for message in reversed(self._diagnostics):
            if (status := message.status[0]).name == f"/{self.name}/panotrack":
                return {"message": status.message, "level": ord(status.level)} | {
                    pair.key: pair.value for pair in status.values
                }
        return {}

    def collect(self, kind, topic, qos=5000):
        messages = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def publisher(self, kind=EventArray, topic="events", reliable=True):
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        publisher = self.node.create_publisher(kind, topic, QoSProfile(depth=2000, reliability=policy))
        self.until(publisher.get_subscription_count)
        self.spin(0.2)
        return publisher

    def send(self, publisher, events, encode=None, duration=5000, rate=2.0):
        """Publish at `rate` times real speed."""
        start = time.monotonic()
        for index, part in enumerate(slices(events, duration)):
            self.spin(start + index * duration * 1e-6 / rate - time.monotonic())
            publisher.publish(
                encode(part, index) if encode else event_array.encode(part, SMALL.width, SMALL.height, "dvs")
            )

    def spin(self, duration):
        end = time.monotonic() + duration
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(min(left, 0.05))

    def until(self, condition, timeout=30):
        end = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < end, f"timed out with {self.status}\n{self.log}"
            self.spin(0.01)

    def until_received(self, count):
        self.until(lambda: int(self.status["events_received"]) >= count)
        self.spin(0.2)
        heard = None
        while heard != (heard := len(self.poses)):  # on a busy machine, poses are still queued here
            for _ in range(20):
                self._executor.spin_once(0)

    def call(self, kind, name, request):
        client = self.node.create_client(kind, name if name.startswith("/") else f"panotrack/{name}")
        self.until(client.service_is_ready)
        self.spin(0.1)
        future = client.call_async(request)
        self.until(future.done)
        return future.result()

    def trigger(self, name):
        return self.call(Trigger, name, Trigger.Request())

    def set(self, name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, "set_parameters", request).results[0]

    def interrupt(self, process):
        process.send_signal(signal.SIGINT)
        time.sleep(0.03)
        process.send_signal(signal.SIGINT)  # a terminal and `ros2 launch` each send one
        return process.wait(60)

    def close(self):
        for process in self._processes:
            process.send_signal(signal.SIGINT)
        for process in self._processes:
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
        self._executor.shutdown()
        self.node.destroy_node()
        assert not self._processes or "Traceback" not in self.log, self.log
