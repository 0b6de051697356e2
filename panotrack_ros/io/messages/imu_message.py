"""sensor_msgs/Imu, read from its bytes. As an object, each sample would cost as much as a thousand events."""

from collections.abc import Sequence

import numpy as np

from ...core.numeric.compiled import Array, lean_kernel
from ...core.sensing.imu import ACCELERATION, FLAW, GYRO, ROW_SIZE, TIME, ImuSamples
from ...errors import InputError
from .wire import CDR, cdr_header, read_time, read_u16, read_u32

IMU_TYPE = "sensor_msgs/msg/Imu"
MALFORMED = "an IMU message is cut short or not little-endian; check the publisher or the bag"
_LITTLE_ENDIAN = int.from_bytes(CDR[:2], "little")
# This stands for NaN, which kernels with fast arithmetic cannot make.
_ABSENT = 1e300
# A message ends in this many numbers: the orientation, the angular velocity and the acceleration, each with a
# covariance.
_DOUBLES = 37
_GYRO = 13
_ACCELERATION = 25


def decode(messages: Sequence[bytes], ros1: bool = False) -> ImuSamples:
    samples = decode_sound(messages, ros1)
    if len(samples.t) < len(messages):
        raise InputError(MALFORMED)
    return samples


def decode_sound(messages: Sequence[bytes], ros1: bool = False) -> ImuSamples:
    """Those that are malformed are left out."""
    rows = np.empty((len(messages), ROW_SIZE))
    count = 0
    for data in messages:
        count += _read(np.frombuffer(data, np.uint8), ros1, rows[count])
    return _samples_of(rows[:count])


@lean_kernel
def _read(data: Array, ros1: bool, row: Array) -> bool:
    """Fill a row of the IMU's log. A covariance that begins with -1 marks its field as absent."""
    if len(data) < 16 + 8 * _DOUBLES or not (ros1 or read_u16(data, 0) == _LITTLE_ENDIAN):
        return False
    length = read_u32(data, 12)
    start = 16 + length + (0 if ros1 else -(12 + length) % 8)
    if start + 8 * _DOUBLES > len(data):
        return False
    values = data[start : start + 8 * _DOUBLES].view(np.float64)
    row[TIME] = read_time(data, 4)
    row[FLAW] = 0
    for axis in range(3):
        row[GYRO + axis] = _ABSENT if values[_GYRO + 3] == -1 else values[_GYRO + axis]
        row[ACCELERATION + axis] = 0.0 if values[_ACCELERATION + 3] == -1 else values[_ACCELERATION + axis]
    return True


def _samples_of(rows: Array) -> ImuSamples:
    gyro = rows[:, GYRO:ACCELERATION]
    acceleration = rows[:, ACCELERATION:FLAW]
    gyro = np.where(gyro == _ABSENT, np.nan, gyro)
    return ImuSamples(rows[:, TIME].astype(np.int64), gyro, acceleration if acceleration.any() else None)


def encode(samples: ImuSamples, frame: str) -> list[bytes]:
    values = np.zeros((len(samples.t), _DOUBLES), "<f8")
    values[:, 3] = 1
    values[:, 4] = -1
    values[:, _GYRO : _GYRO + 3] = samples.gyro
    if samples.acceleration is None:
        values[:, _ACCELERATION + 3] = -1
    else:
        values[:, _ACCELERATION : _ACCELERATION + 3] = samples.acceleration
    heads = (cdr_header(t, frame) for t in samples.t.tolist())
    return [head + bytes(-(len(head) - 4) % 8) + row.tobytes() for head, row in zip(heads, values, strict=True)]
