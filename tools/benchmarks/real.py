"""The errors on real recordings. One run is partly luck, so each recording is tracked in several equivalent forms."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import panotrack_ros as pt
from panotrack_ros.core.numeric.compiled import Array
from panotrack_ros.io.events import Events

from .cases import PAPER, Rows

_WAYS: dict[str, dict[str, Any]] = {"events alone": {"use_imu": False}, "with the IMU": {}, "`paper.yaml`": PAPER}
_PACES = 0.8, 1.25
_TRUTH_STEP = 5000  # microseconds


class Clip(NamedTuple):
    events: Events
    camera: pt.Camera
    truth: pt.Trajectory
    imu: tuple[Array, ...] | None


def recordings(paths: list[Path]) -> Rows:
    for path in paths:
        clip = _read(path)
        for way, settings in _WAYS.items():
            if way == "with the IMU" and not clip.imu:
                continue
            runs = [_tracked(form, pt.Settings(**settings)) for form in _forms(clip)]
            yield {
                "recording": path.stem,
                "tracked from": way,
                "RMSE °": _spread(runs, "rmse_deg", ".2f"),
                "from the first pose °": _spread(runs, "first_rmse_deg", ".2f"),
                "time with poses": _spread(runs, "coverage", ".0%"),
                "most frames": max(run["frames"] for run in runs),
                "gyro fused": f"{sum(run['imu_used'] for run in runs)} of {len(runs)}",
            }


def _read(path: Path) -> Clip:
    """A recording without ground truth is taken to be of a camera that stands still."""
    recording = pt.open_recording(path)
    events = recording.events()
    truth = recording.ground_truth
    t = np.arange(events.t[0], events.t[-1], _TRUTH_STEP)
    if truth is None:
        truth = pt.Trajectory(t, Rotation.identity(len(t)))
    t = t[truth.covers(t)]
    imu = recording.imu and tuple(each for each in recording.imu if each is not None)
    return Clip(events, recording.camera, pt.Trajectory(t, truth.at(t)), imu)


def _forms(clip: Clip) -> Iterator[Clip]:
    """Mirrored from left to right or not, from top to bottom or not, and slower or faster."""
    for x_sign, y_sign, pace in itertools.product((1, -1), (1, -1), _PACES):
        yield _paced(_mirrored(clip, np.array([x_sign, y_sign, 1])), pace)


def _mirrored(clip: Clip, signs: Array) -> Clip:
    """`signs` is that of each optical axis. An axis of rotation is mirrored, and turned round by each mirror."""
    events, camera, truth, imu = clip
    distortion = list(camera.distortion)
    if camera.model != "equidistant":
        distortion[2:4] = distortion[2] * signs[1], distortion[3] * signs[0]
    camera = replace(camera, distortion=tuple(distortion))
    if signs[0] < 0:
        events = events._replace(x=camera.width - 1 - events.x)
        camera = replace(camera, cx=camera.width - 1 - camera.cx)
    if signs[1] < 0:
        events = events._replace(y=camera.height - 1 - events.y)
        camera = replace(camera, cy=camera.height - 1 - camera.cy)
    axial = signs * signs.prod()
    imu = imu and (imu[0], imu[1] * axial, *(acceleration * signs for acceleration in imu[2:]))
    return Clip(events, camera, pt.Trajectory(truth.t, truth.quaternions * np.append(axial, 1)), imu)


def _paced(clip: Clip, pace: float) -> Clip:
    events, camera, truth, imu = clip

    def retimed(t: Array) -> Array:
        return events.t[0] + np.rint((t - events.t[0]) / pace).astype(np.int64)

    imu = imu and (retimed(imu[0]), imu[1] * pace, *imu[2:])
    return Clip(events._replace(t=retimed(events.t)), camera, pt.Trajectory(retimed(truth.t), truth.quaternions), imu)


def _tracked(clip: Clip, settings: pt.Settings) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pt.TrackingWarning)
        result = pt.track(clip.events, settings, camera=clip.camera, imu=clip.imu, progress=False)
    try:
        return result.summary | result.score(clip.truth)
    except ValueError:  # it has no poses
        return result.summary | {"coverage": 0.0, "frames": 0}


def _spread(runs: list[dict[str, Any]], figure: str, style: str) -> str:
    """The median, and the range."""
    values = [run[figure] for run in runs if figure in run]
    return f"{np.median(values):{style}} ({min(values):{style}} to {max(values):{style}})" if values else "no poses"
