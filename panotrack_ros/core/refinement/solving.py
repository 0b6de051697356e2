"""The smoother over a whole run: first over images spread through it, and then over all, stretch by stretch."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..backend.history import History
from ..features.landmarks import Landmark
from ..numeric.compiled import Array
from ..numeric.records import copied, joined
from ..sensing.lens import to_ray
from ..smoothing.reprojection import settle_depths
from ..smoothing.smoother import Smoother
from ..smoothing.window import Window

# With this many keyframes, a step takes a fifth of a second.
_MOST_KEYFRAMES = 170
# The other keyframes are solved this many at a time, with this many more to each side.
_STRETCH = 50
_OVERLAP = 8
# The robust kernel narrows from step to step, since the first guesses are far off.
_ROBUST_WIDTHS = 400.0, 100.0, 20.0, *[4.0] * 9
_STRETCH_OUTLIERS = 100.0, 20.0, 4.0, 4.0


def solved(history: History, live: Smoother, report: Callable[[], None]) -> Smoother:
    """A smoother whose window holds every image."""
    whole = _first_guess(history, live.window)
    times = whole.keyframes["t"]
    count = len(whole.keyframes)
    is_chosen = np.isin(times, live.window.keyframes["t"])
    is_chosen[
        np.linspace(0, count - 1, min(count, _MOST_KEYFRAMES - int(is_chosen.sum()) * (count > _MOST_KEYFRAMES)))
        .round()
        .astype(int)
    ] = True
    smoother = copy.copy(live)
    smoother.window = whole.copy()
    smoother.samples = history.samples(live)
    smoother.prior = live.prior.without_the_past()
    smoother.window.keep(is_chosen)
    for outlier in _ROBUST_WIDTHS:
        smoother.step(outlier == _ROBUST_WIDTHS[-1], outlier)
        report()
    if not is_chosen.all():
        smoother.window = _with_the_rest(whole, smoother, report)
    return smoother


def _with_the_rest(whole: Window, smoother: Smoother, report: Callable[[], None]) -> Window:
    """Solve the other images against the landmarks and the calibration that the chosen ones gave."""
    known = smoother.window
    whole.calibration = known.calibration
    _follow(whole.keyframes, known.keyframes, whole.keyframes["rotation"].copy())
    is_known = np.bincount(known.observations["landmark"], minlength=len(known.landmarks)) > 1
    _found_landmarks(whole)
    whole.landmarks[is_known] = known.landmarks[is_known]
    whole.landmarks["is_fixed"] = is_known
    part = copy.copy(smoother)
    part.prior = smoother.prior.fixed_at(known.calibration)
    part.has_gauge = False
    for begin in range(0, len(whole.keyframes), _STRETCH):
        first = max(begin - _OVERLAP, 0)
        last = begin + _STRETCH + _OVERLAP
        observations = whole.observations.compress(
            (whole.observations["keyframe"] >= first) & (whole.observations["keyframe"] < last)
        )
        ids, observations["landmark"] = np.unique(observations["landmark"], return_inverse=True)
        observations["keyframe"] -= first
        part.window = replace(
            whole,
            keyframes=copied(whole.keyframes[first:last]),
            landmarks=whole.landmarks.take(ids),
            observations=observations,
        )
        for outlier in _STRETCH_OUTLIERS:
            part.step(outlier=outlier)
        whole.keyframes[begin : begin + _STRETCH] = part.window.keyframes[begin - first :][:_STRETCH]
        whole.landmarks[ids] = part.window.landmarks
        report()
    return whole


def _first_guess(history: History, live: Window) -> Window:
    images = history.images
    keyframes = joined(*(image.keyframe for image in images))
    observations = joined(*(image.observations for image in images))
    observations["keyframe"] = np.repeat(np.arange(len(images)), [len(image.observations) for image in images])
    serials, observations["landmark"] = np.unique(observations["landmark"], return_inverse=True)
    observations = observations.take(np.argsort(observations["landmark"], kind="stable"))
    _follow(keyframes, joined(*history.retired, live.keyframes), np.array([image.odometry for image in images]))
    window = Window(live.given_lens, keyframes, Landmark.table(len(serials)), observations, live.calibration.copy())
    window.landmarks["serial"] = serials
    _found_landmarks(window)
    return window


def _follow(keyframes: Array, known: Array, rotations: Array) -> None:
    """Bend a chain of rotations through the keyframes that are known, most where its turns are least certain."""
    known = known.take(np.argsort(known["t"]))
    times = keyframes["t"]
    at = np.searchsorted(keyframes["t"], known["t"]).clip(max=len(keyframes) - 1)
    gathered_variance = np.cumsum(np.trace(keyframes["covariance"], axis1=1, axis2=2) + 1e-9)
    keyframes["rotation"] = (
        interpolated(gathered_variance, gathered_variance[at], known["rotation"] @ rotations[at].transpose(0, 2, 1))
        @ rotations
    )
    keyframes["pivot"] = np.stack([np.interp(times, known["t"], column) for column in known["pivot"].T], 1)


def interpolated(wanted: Array, at: Array, rotations: Array) -> Array:
    """Rotations between those `at` rising places, which hold beyond the ends."""
    place = np.interp(wanted, at, np.arange(len(at)))
    before = Rotation.from_matrix(rotations[place.astype(int)])
    turn = (Rotation.from_matrix(rotations[np.minimum(place.astype(int) + 1, len(at) - 1)]) * before.inv()).as_rotvec()
    return np.asarray((Rotation.from_rotvec(turn * (place % 1)[:, None]) * before).as_matrix())


def _found_landmarks(window: Window) -> None:
    """Put each landmark on the relief, where its first observation points."""
    landmarks = window.landmarks
    lens = window.lens
    first = window.observations.take(np.unique(window.observations["landmark"], return_index=True)[1])
    rotations = window.keyframes["rotation"][first["keyframe"]]
    rays = np.array([to_ray(lens, u, v)[:3] for u, v in first["pixel"].tolist()]).reshape(-1, 3, 1)
    landmarks["direction"] = landmarks["bearing"] = directions = (rotations @ rays)[..., 0]
    across = np.cross(rotations[:, :, 1], directions)
    landmarks["across"] = across / np.linalg.norm(across, axis=1)[:, None]
    landmarks["anchor"] = window.positions[first["keyframe"]]
    landmarks["is_alive"] = True
    landmarks["matches"] = np.bincount(window.observations["landmark"])
    settle_depths(window.keyframes, landmarks, np.arange(len(landmarks)), window.calibration)
