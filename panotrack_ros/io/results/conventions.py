"""Explains a bad score that is due to the ground truth's conventions or clock, and not to the poses."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.numeric.compiled import Array

# A smaller RMSE is plausible for the tracker, so no other reading is tried.
_SUSPECT_RMSE_DEG = 1.0
# Another convention is named only if it lowers the RMSE by this factor.
_CONVENTION_GAIN = 3.0
# A fitted turn of the axes must lower it by this factor against every convention, since it always fits a little better.
_MOUNTING_GAIN = 2.5
# About this many poses are compared. More would only cost time.
_SAMPLES = 300
# A smaller RMSE counts as this one, so that a fit does not beat an exact convention by rounding.
_ROUNDING_DEG = 0.01


def better_convention(truth: Rotation, estimate: Rotation) -> str:
    """A warning, if the truth would fit far better were it read in another way."""
    stride = max(len(truth) // _SAMPLES, 1)
    truth = truth[::stride]
    estimate = estimate[::stride]
    if (usual := _rmse(truth, estimate)) < _SUSPECT_RMSE_DEG:
        return ""
    w_first = Rotation.from_quat(np.roll(truth.as_quat(), -1, axis=1))
    readings = {
        "with w first": w_first,
        "as camera from world": truth.inv(),
        "both inverted and with w first": w_first.inv(),
    }
    for axes in Rotation.create_group("O"):
        names = map(_axis_name, axes.as_matrix().T)
        readings[f"with the optical x, y and z along its {', '.join(names)}"] = truth * axes
    errors = {name: _rmse(reading, estimate) for name, reading in readings.items()}
    best = min(errors, key=errors.__getitem__)
    mounting = _fitted_mounting(truth, estimate)
    mounted = _rmse(truth * mounting, estimate)
    if max(mounted, _ROUNDING_DEG) * _MOUNTING_GAIN < min(usual, errors[best]):
        turn = ", ".join(f"{angle:.1f}" for angle in mounting.as_rotvec(degrees=True))
        return (
            f"with its camera's axes turned by a constant {np.degrees(mounting.magnitude()):.1f} degrees (the rotation "
            f"vector {turn}), the ground truth gives {mounted:.2f} degrees and not {usual:.1f}; "
            "it may be that of a marker or an IMU, so apply the hand-eye calibration to it"
        )
    if errors[best] * _CONVENTION_GAIN > usual:
        return ""
    return (
        f"read {best}, the ground truth gives {errors[best]:.2f} degrees and not {usual:.1f}; "
        "give it as world from optical frame, with w last"
    )


def _axis_name(axis: Array) -> str:
    sign = "-" if axis.sum() < 0 else ""
    return sign + "xyz"[np.abs(axis).argmax()]


def _fitted_mounting(truth: Rotation, estimate: Rotation) -> Rotation:
    """The X for which truth * X turns most as the estimate does. Each pose is compared with a nearby and a far one."""
    lags = sorted({max(len(truth) // share, 1) for share in (30, 8)})
    true_turns, found_turns = (
        np.concatenate([(each[:-lag].inv() * each[lag:]).as_quat(canonical=True)[:, :3] for lag in lags])
        for each in (truth, estimate)
    )
    left, _, right = np.linalg.svd(true_turns.T @ found_turns)
    return Rotation.from_matrix(left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right)


def best_shift(truth: Rotation, estimate: Rotation) -> int:
    """By how many samples the estimate's turns must be delayed to be most like the truth's. Both are evenly spaced."""
    from scipy.signal import fftconvolve  # it takes over half a second to import

    longer, shorter = sorted((_turns(truth), _turns(estimate)), key=len, reverse=True)
    powers = fftconvolve((longer**2).sum(1), np.ones(len(shorter)), "valid")
    shift = int((powers - 2 * fftconvolve(longer, shorter[::-1], "valid", axes=0).sum(1)).argmin())
    return shift if len(truth) >= len(estimate) else -shift


def _turns(rotations: Rotation) -> Array:
    return np.asarray((rotations[:-1].inv() * rotations[1:]).as_rotvec())


def _rmse(truth: Rotation, estimate: Rotation) -> float:
    errors = (truth.inv() * (truth * estimate.inv()).mean() * estimate).magnitude()
    return float(np.degrees(np.sqrt(np.mean(errors**2))))
