"""Turns the poses from the map's frame into the fixed frame that the user has asked for.

All rotations here are between worlds with optical axes, in which -y is up.
"""

import math

import numpy as np

from ..inertial.calibration import GyroCalibration
from ..inertial.level import Leveller
from ..numeric.compiled import Array
from ..numeric.geometry import levelled_quaternions, turned
from ..sensing.imu import ImuLog

_DOWN = np.array([0.0, 1.0, 0.0])


class FrameRotation:
    def __init__(self, is_level: bool, first_pose: Array | None) -> None:
        """`first_pose` is the rotation that the first pose is to have. In a level frame, only its heading counts."""
        self._leveller = Leveller() if is_level else None
        self._first_pose = first_pose
        self._turn = first_pose
        """What follows the levelling."""
        self._levelling: Array | None = None
        self.rotation = first_pose
        """From the map's frame to the fixed one, or None if they are the same. It is replaced and never changed."""

    @property
    def is_waiting(self) -> bool:
        """Whether poses are held back until gravity is known."""
        return self._leveller is not None and self._leveller.is_waiting

    @property
    def fault(self) -> str:
        return self._leveller.fault if self._leveller else ""

    def turn_heading(self, pose: Array, wanted: Array) -> Array:
        """Turn the frame about its vertical, until a `pose` in it is nearest to the `wanted` one. Returns the turn."""
        turn = _heading_turn(pose, wanted)
        self._first_pose = None
        self._turn = turn if self._turn is None else turn @ self._turn
        self._combine()
        return turn

    def applied(self, estimates: Array, samples: ImuLog, gyro: GyroCalibration | None, is_final: bool) -> Array:
        if self._leveller:
            estimates = self._leveller.levelled(estimates, samples, gyro, is_final)
            if self._leveller.rotation is not self._levelling:
                self._levelling = self._leveller.rotation
                self._combine()
        if self._turn is not None and len(estimates):
            estimates["quaternion"] = levelled_quaternions(self._turn, estimates["quaternion"])
        return estimates

    def _combine(self) -> None:
        if self._levelling is None:
            self.rotation = self._turn
            return
        if self._first_pose is not None:
            self._turn = _heading_turn(self._levelling, self._first_pose)
        self.rotation = self._levelling if self._turn is None else self._turn @ self._levelling


def _heading_turn(pose: Array, wanted: Array) -> Array:
    """The turn about the vertical that brings one rotation nearest to another."""
    apart = wanted @ pose.T
    return turned(np.eye(3), _DOWN, math.atan2(apart[0, 2] - apart[2, 0], apart[0, 0] + apart[2, 2]))
