"""Standard ROS 2 messages as CDR bytes.

Building a PoseStamped from rclpy's objects costs as much as tracking its packet, and an Image
copies its pixels several times. Tests hold these bytes to rclpy's own deserialiser.
"""

import functools
import io
import struct
from collections.abc import Sequence

import numpy as np

from ...core.numeric.compiled import Array
from ...core.sensing.camera import Camera
from .wire import CDR, cdr_header, cdr_stamp, cdr_text

POINT = np.dtype([("position", "<f4", 3), ("rgb", "<u4")])
# This is a PointField's code for its type. By custom, rgb is declared as a float too.
_FLOAT32 = 7
_JPEG_QUALITY = 90
# The position is not measured. With a variance of zero, a filter would take it to be exact.
_UNKNOWN_POSITION_M2 = 1e6


def _doubles(message: bytes, *values: float) -> bytes:
    return message + bytes(-(len(message) - len(CDR)) % 8) + struct.pack(f"<{len(values)}d", *values)


def _diagonal(value: float) -> tuple[float, ...]:
    return (value, 0, 0, 0, value, 0, 0, 0, value)


def pose_stamped(t: int, frame: str, quaternion: Sequence[float]) -> bytes:
    return CDR + cdr_stamp(t) + _frame_and_origin(frame) + struct.pack("<4d", *quaternion)


@functools.lru_cache(maxsize=8)
def _frame_and_origin(frame: str) -> bytes:
    return _doubles(cdr_header(0, frame), 0, 0, 0)[12:]


def pose_with_covariance(t: int, frame: str, quaternion: Sequence[float], covariance: Array) -> bytes:
    """`covariance` is the orientation's, about the fixed frame's axes."""
    whole = np.eye(6) * _UNKNOWN_POSITION_M2
    whole[3:, 3:] = covariance
    return pose_stamped(t, frame, quaternion) + whole.astype("<f8").tobytes()


def twist_stamped(t: int, frame: str, angular: Sequence[float]) -> bytes:
    return _doubles(cdr_header(t, frame), 0, 0, 0, *angular)


def tf_message(t: int, parent: str, child: str, quaternion: Sequence[float]) -> bytes:
    return _doubles(cdr_text(cdr_text(CDR + struct.pack("<I", 1) + cdr_stamp(t), parent), child), 0, 0, 0, *quaternion)


def imu(
    t: int,
    frame: str,
    quaternion: Sequence[float],
    covariance: Array,
    angular: Sequence[float],
    angular_covariance: Array,
) -> bytes:
    no_acceleration = (0, 0, 0, -1, *(0,) * 8)  # a covariance that starts with -1 marks a field as absent
    return _doubles(
        cdr_header(t, frame),
        *quaternion,
        *covariance.ravel().tolist(),
        *angular,
        *angular_covariance.ravel().tolist(),
        *no_acceleration,
    )


def header(t: int, frame: str) -> bytes:
    return cdr_header(t, frame)


def clock(t: int) -> bytes:
    return CDR + cdr_stamp(t)


def image(t: int, frame: str, pixels: Array) -> bytes:
    encoding = "mono8" if pixels.ndim == 2 else "rgb8"
    head = cdr_text(cdr_header(t, frame) + struct.pack("<II", *pixels.shape[:2]), encoding, align=1) + b"\0"
    head += bytes(-len(head) % 4) + struct.pack("<II", pixels[0].size, pixels.size)
    return b"".join([head, pixels.ravel().data])


def compressed_image(t: int, frame: str, pixels: Array) -> bytes:
    """As JPEG, with the format that compressed_image_transport writes and reads."""
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=_JPEG_QUALITY)
    form = "mono8; jpeg compressed mono8" if pixels.ndim == 2 else "rgb8; jpeg compressed bgr8"
    return cdr_text(cdr_header(t, frame), form) + struct.pack("<I", file.tell()) + file.getvalue()


def point_cloud(t: int, frame: str, points: Array) -> bytes:
    """`points` are of the type POINT."""
    head = cdr_header(t, frame) + struct.pack("<III", 1, len(points), 4)
    for index, name in enumerate(("x", "y", "z", "rgb")):
        head = cdr_text(head, name) + struct.pack("<IBxxxI", 4 * index, _FLOAT32, 1)
    head += struct.pack("<?xxxIII", False, POINT.itemsize, points.nbytes, points.nbytes)
    return b"".join([head, points.view(np.uint8).data, b"\1"])  # is_dense


def camera_info(t: int, frame: str, camera: Camera) -> bytes:
    c = camera
    head = cdr_text(cdr_header(t, frame) + struct.pack("<II", c.height, c.width), c.model) + struct.pack(
        "<I", len(c.distortion)
    )
    k = (c.fx, 0, c.cx, 0, c.fy, c.cy, 0, 0, 1)
    p = (c.fx, 0, c.cx, 0, 0, c.fy, c.cy, 0, 0, 0, 1, 0)
    return _doubles(head, *c.distortion, *k, *_diagonal(1), *p) + bytes(25)  # no binning, no region of interest
