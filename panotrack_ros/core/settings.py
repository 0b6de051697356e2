"""Every tracker setting, declared once. ROS parameters, `--set` and the manual derive from this."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError, import_own

Group = TypeVar("Group", bound="Checked")


def setting(
    default: Any,
    text: str,
    *,
    within: tuple[float, float] | None = None,
    among: tuple[str, ...] = (),
    live: bool = False,
) -> Any:
    """Declare a dataclass field with its help, its range and whether it may change while running."""
    return field(default=default, metadata={"help": text, "within": within, "among": among, "live": live})


def checked(declared: Field[Any], value: Any) -> Any:
    """Return `value` as the declared type, or say what is allowed. Text is parsed."""
    kind: Any = type(declared.default)
    if kind is tuple:
        return _checked_numbers(declared, value)
    within = declared.metadata["within"]
    among = declared.metadata["among"]
    allowed = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}[kind]
    allowed += f" from {within[0]:g} to {within[1]:g}" if within else f", one of {', '.join(among)}" if among else ""
    result: Any = None
    if kind is str:
        result = value if isinstance(value, str) and (not among or value in among) else None
    elif kind is bool:
        result = {"true": True, "false": False}.get(str(value).strip().lower())
    else:
        try:
            number = float(str(value))
            if within[0] <= number <= within[1] and kind(number) == number:
                result = kind(number)
        except ValueError:
            allowed += " with a decimal point" if "," in str(value) else ""
    if result is None:
        raise InputError(f"{declared.name} cannot be {value!r}; give {allowed}")
    return result


def _checked_numbers(declared: Field[Any], value: Any) -> tuple[float, ...]:
    count = len(declared.default)  # type: ignore[arg-type]
    with suppress(TypeError, ValueError):
        parts = re.findall(r"[^\s,\[\]()]+", value) if isinstance(value, str) else value
        numbers = tuple(map(float, parts))
        if len(numbers) == count and all(map(math.isfinite, numbers)):
            return numbers
    raise InputError(f"{declared.name} cannot be {value!r}; give a list of {count} numbers")


def unknown_name(name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(name, list(known), 1, 0)[0]
    return f"there is no setting '{name}'; the nearest is '{nearest}'"


@dataclass(frozen=True, kw_only=True)
class Checked:
    """A group of declared settings that refuses bad values."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            object.__setattr__(self, declared.name, checked(declared, getattr(self, declared.name)))

    @classmethod
    def pick(cls: type[Group], values: Mapping[str, Any]) -> Group:
        """Build the group from those of `values` that belong to it."""
        return cls(**{declared.name: values[declared.name] for declared in fields(cls) if declared.name in values})


@dataclass(frozen=True, kw_only=True)
class Settings(Checked):
    """How to track. The defaults serve every sensor and scene; docs/reference.md lists the fields."""

    @staticmethod
    def from_file(path: str | PathLike[str]) -> "Settings":
        """Read YAML lines of `name: value`, or a ROS parameter file. The node's own parameters in it are left out."""
        # The core reads no files itself, so the reader is imported only when this is called.
        settings: Settings = import_own(".io.settings_file").read_settings(Path(path).expanduser())
        return settings

    packet_events: int = setting(0, "Events in a packet. 0 lets the motion decide.", within=(0, 1_000_000), live=True)
    packet_duration: float = setting(0.0, "Seconds in a packet. 0 lets the motion decide.", within=(0, 0.1), live=True)
    event_budget: int = setting(
        700, "Events used from one packet; larger packets are thinned evenly.", within=(100, 100_000), live=True
    )
    iterations: int = setting(5, "Most Gauss-Newton iterations for a packet.", within=(1, 100), live=True)
    alpha: float = setting(1.0, "Weight of the proximal term, added to the motion model's.", within=(0, 1e9), live=True)
    beta: float = setting(0.4, "Nesterov momentum.", within=(0, 1), live=True)
    predict_motion: bool = setting(True, "Predict each pose, and undo the motion within a packet.", live=True)
    noise_filter: bool = setting(True, "Drop isolated events and those of hot pixels.", live=True)
    translation: bool = setting(True, "Estimate the camera's movement and the scene's depth. Off, it only turns.")
    self_calibrate: bool = setting(True, "Refine the focal length, the centre and the radial distortion.")
    use_imu: bool = setting(True, "Use an IMU's samples, where there are any.")
    level: bool = setting(False, "Put the fixed frame's z along gravity. It needs an accelerometer.")
    upsampling: float = setting(1.0, "Panorama pixels for each sensor pixel, along one side.", within=(1, 4))
    map_memory: float = setting(
        30.0, "Radians of turning over a place after which older events there fade.", within=(1, 1e4), live=True
    )
    freeze_map: bool = setting(False, "Track without changing the map.", live=True)
    restart_after: float = setting(
        -1.0,
        "Seconds of good events without a pose before a new frame is begun. 0 keeps searching. "
        "-1 is 10, or 1 while the map is under two seconds old, or 0 with a saved map.",
        within=(-1, 3600),
        live=True,
    )
    backend: str = setting(
        "auto", "Where the grey levels are painted. A GPU takes every event.", among=("auto", "cuda", "cpu")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.level and not self.use_imu:
            raise InputError("level needs the IMU's accelerometer; leave use_imu on, or level off")
