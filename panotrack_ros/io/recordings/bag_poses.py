"""Orientations in bags, as TUM rows: the ground truth, and the node's own output."""

from operator import attrgetter
from pathlib import Path

import numpy as np

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import BODY_FROM_OPTICAL, turned_quaternions
from ...errors import InputError, log
from ..messages.transform_tree import Link, TransformTree, frame_name, links_in
from ..parameters import WORLD_FRAME
from ..results.trajectory import checked_poses
from .bag_storage import Bag
from .bag_topics import deserialised, only_topic, sole

_POSE = "geometry_msgs/msg/PoseStamped"
POSES = {  # each type's orientation
    _POSE: attrgetter("pose.orientation"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": attrgetter("pose.pose.orientation"),
    "geometry_msgs/msg/TransformStamped": attrgetter("transform.rotation"),
    "nav_msgs/msg/Odometry": attrgetter("pose.pose.orientation"),
}
_TF = "tf2_msgs/msg/TFMessage"
_CONJUGATE = np.array([-1, -1, -1, 1])


def read_bag_poses(path: Path, topic: str | None) -> Array:
    return true_poses(_opened(path), path, topic, "--topic")


def true_poses(bag: Bag, path: Path, wanted: str | None, option: str) -> Array:
    """`wanted` is a topic. For one of transforms, a colon and the moving frame may follow."""
    name, _, child = (wanted or "").partition(":")
    if not name:
        # The tracker's own poses may have been recorded too, and odometry is seldom the truth.
        others = [topic for topic, kind in bag.types.items() if kind in POSES and "panotrack/" not in topic]
        name = sole([topic for topic in others if bag.types[topic] == _POSE]) or sole(others) or ""
        name = name or ("/tf" if not others and "/tf" in bag.types else "")
    topic = only_topic(bag, path, (*POSES, _TF), name, "pose", option)
    links = _moving_link(bag, path, topic, child, option) if bag.types[topic] == _TF else _links(bag, topic)
    poses = _rows(links, path)
    is_ours = links[0].parent.rpartition("/")[2] == WORLD_FRAME  # the player's, which are of the camera's body
    return _of_optical_frame(poses, BODY_FROM_OPTICAL) if is_ours else poses


def read_tracked_poses(path: Path) -> list[Array]:
    """The node's own, once for each way in which the published frame may lie to the camera. No message says which."""
    bag = _opened(path)
    topics = [topic for topic, kind in bag.types.items() if kind == _POSE and bag.counts[topic]]
    named = [topic for topic in topics if topic.endswith("panotrack/pose")]
    topic = sole(named or [topic for topic in topics if topic.endswith("/pose")])
    if not topic:
        raise InputError(f"{path} has {len(named)} topics named panotrack/pose; record one, or track the bag first")
    tree = TransformTree()
    for message in deserialised(bag, "/tf_static") if bag.types.get("/tf_static") == _TF else ():
        for link in links_in(message):
            tree.add(link)
    bases = (axes for frame in tree.links if "optical" in frame for axes in tree.ancestors(frame).values())
    poses = _rows(_links(bag, topic), path)
    return [_of_optical_frame(poses, axes) for axes in (BODY_FROM_OPTICAL, np.eye(3), *bases)]


def _opened(path: Path) -> Bag:
    return Bag(path, lambda: log.warning("%s is cut short; using what it holds", path))


def _links(bag: Bag, topic: str) -> list[Link]:
    links = []
    for message in deserialised(bag, topic):
        stamp = message.header.stamp
        q = POSES[bag.types[topic]](message)
        links.append(Link(message.header.frame_id, "", (q.x, q.y, q.z, q.w), stamp.sec + stamp.nanosec * 1e-9))
    return links


def _moving_link(bag: Bag, path: Path, topic: str, child: str, option: str) -> list[Link]:
    found: dict[str, list[Link]] = {}
    for message in deserialised(bag, topic):
        for link in links_in(message):
            found.setdefault(link.child, []).append(link)
    others = [name for name, (link, *_) in found.items() if WORLD_FRAME not in link.parent + link.child]
    chosen = frame_name(child) or sole(others) or ""
    if chosen not in found:
        raise InputError(
            f"{topic} in {path} moves the frames {', '.join(found) or '(none)'}; "
            f"name the camera's, as in {option} {topic}:FRAME"
        )
    return found[chosen]


def _rows(links: list[Link], path: Path) -> Array:
    return checked_poses(np.array([(link.seconds, 0, 0, 0, *link.quaternion) for link in links]).reshape(-1, 8), path)


def _of_optical_frame(poses: Array, own_from_optical: Array) -> Array:
    return np.c_[poses[:, :4], turned_quaternions(own_from_optical.T, poses[:, 4:] * _CONJUGATE) * _CONJUGATE]
