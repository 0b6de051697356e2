"""sensor_msgs/Imu, read from its bytes. As an object, each sample would cost as much as a thousand events."""

import struct
from collections.abc import Sequence

import numpy as np

from ...core.sensing.imu import ImuSamples
from ...errors import InputError
from .wire import CDR, cdr_header

IMU_TYPE = "sensor_msgs/msg/Imu"
_DOUBLES = 37  # the orientation, the angular velocity and the acceleration, each with a covariance
_GYRO, _ACCELERATION = 13, 25


def decode(messages: Sequence[bytes], ros1: bool = False) -> ImuSamples:
    """A covariance that begins with -1 marks its field as absent."""
    times, bodies = [], []
    for data in messages:
        if len(data) < 16 + 8 * _DOUBLES or not (ros1 or data[:2] == CDR[:2]):
            raise InputError("an IMU message is cut short or not little-endian; check the publisher or the bag")
        seconds, nanoseconds, length = struct.unpack_from("<iII", data, 4)
        start = 16 + length + (0 if ros1 else -(12 + length) % 8)
        if len(body := data[start : start + 8 * _DOUBLES]) < 8 * _DOUBLES:
            raise InputError("an IMU message is cut short; check the publisher or the bag")
        times.append(seconds * 1_000_000 + (nanoseconds + 500) // 1000)
        bodies.append(body)
    values = np.frombuffer(b"".join(bodies), "<f8").reshape(-1, _DOUBLES)
    gyro = np.where(values[:, _GYRO + 3 : _GYRO + 4] == -1, np.nan, values[:, _GYRO : _GYRO + 3])
    has_acceleration = len(values) and values[0, _ACCELERATION + 3] != -1
    return ImuSamples(
        np.array(times, np.int64), gyro, values[:, _ACCELERATION : _ACCELERATION + 3] if has_acceleration else None
    )


def encode(samples: ImuSamples, frame: str) -> list[bytes]:
    values = np.zeros((len(samples.t), _DOUBLES), "<f8")
    values[:, 3], values[:, 4], values[:, _GYRO : _GYRO + 3] = 1, -1, samples.gyro
    if samples.acceleration is None:
        values[:, _ACCELERATION + 3] = -1
    else:
        values[:, _ACCELERATION : _ACCELERATION + 3] = samples.acceleration
    heads = (cdr_header(t, frame) for t in samples.t.tolist())
    return [head + bytes(-(len(head) - 4) % 8) + row.tobytes() for head, row in zip(heads, values, strict=True)]
