"""The nodes' own parameters. They are declared without ROS, so that one YAML file also serves the command line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from ..core.settings import Checked, Settings, setting, unknown_name
from ..errors import InputError

WORLD_FRAME = "panorama"
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
# A quaternion that was typed with two decimals is this near to unit length. Angles in its place are not.
_QUATERNION_TOLERANCE = 0.02


@dataclass(frozen=True, kw_only=True)
class LensSettings(Checked):
    calibration_file: str = setting("", "Calibration to use instead of CameraInfo.")
    focal_length: float = setting(0.0, "In pixels, for a first try without a calibration.", within=(0, 100_000))
    field_of_view: float = setting(
        0.0, "Horizontal, in degrees, for a first try without a calibration.", within=(0, 160)
    )
    lens_model: str = setting("", "For a calibration that names none: `plumb_bob`, or `equidistant` for a fisheye.")


@dataclass(frozen=True, kw_only=True)
class NodeSettings(LensSettings):
    map_file: str = setting("", "A saved map.npz to start from. A change counts from the next `~/reset`.", live=True)
    mask_file: str = setting(
        "",
        "An image of the sensor's size, in which black is ignored. A change counts from the next `~/reset`.",
        live=True,
    )
    output_dir: str = setting("", "Folder for the results, written on `~/save` and on exit.", live=True)
    autosave_period: float = setting(
        0.0,
        "Seconds between saves of the map and the calibration to `output_dir`. 0 never saves unasked.",
        within=(0, 86_400),
        live=True,
    )
    resume: bool = setting(False, "Start from the map in `output_dir` if there is one, and afresh if not.")
    frame_id: str = setting("", "The fixed frame. Empty means `panorama`, prefixed with the namespace.")
    child_frame_id: str = setting(
        "",
        "The camera's frame. Empty means `panotrack_camera`, prefixed likewise, "
        "or the events' frame with `invert_tf` or `base_frame_id`.",
    )
    camera_axes: str = setting(
        "auto",
        "The camera frame's axes. `auto` is optical for the events' frame and for names with `optical`.",
        among=("auto", "body", "optical"),
    )
    base_frame_id: str = setting(
        "", "Publish this frame's orientation. Static transforms must lead from it to the camera's frame."
    )
    initial_orientation: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0, 0.0), "The first pose, as a quaternion (x, y, z, w). Four zeros leave it unset."
    )
    publish_tf: bool = setting(True, "Publish the pose on /tf.", live=True)
    invert_tf: bool = setting(False, "Hang the fixed frame under the camera's, which keeps its own parent.")
    stamps: str = setting(
        "auto", "`auto` maps event time to ROS time where they differ; `event` never does.", among=("auto", "event")
    )
    pose_rate: float = setting(
        0.0, "Most poses, twists and IMU messages a second. 0 is no cap.", within=(0, 10_000), live=True
    )
    tf_rate: float = setting(200.0, "Most transforms a second. 0 is no cap.", within=(0, 10_000), live=True)
    panorama_rate: float = setting(1.0, "Panorama images a second.", within=(0.01, 60), live=True)
    overlay_rate: float = setting(5.0, "Overlay images a second.", within=(0.01, 60), live=True)
    projection: str = setting(
        "equirectangular", "Of the published images.", among=("equirectangular", "cylindrical"), live=True
    )
    crop: bool = setting(False, "Crop the published images to what has been seen.", live=True)
    max_lag: float = setting(
        0.05,
        "Seconds of lag that thinning and dropping keep under. 0 uses every event, however late.",
        within=(0, 10),
        live=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        length = math.hypot(*self.initial_orientation)
        if length and abs(length - 1) > _QUATERNION_TOLERANCE:
            raise InputError(
                f"initial_orientation has the length {length:.3g}, so it is no rotation; "
                "give a unit quaternion as x, y, z and w"
            )


@dataclass(frozen=True, kw_only=True)
class PlayerSettings(LensSettings):
    recording: str = setting("", "Any recording that `panotrack track` reads.")
    topic: str = setting("", "The event topic, where a bag has several.")
    imu: str = setting("", "A file of IMU samples, or a bag's topic. Empty means the recording's own.")
    time_unit: str = setting("", "Unit of the recording's times, where it is ambiguous: s, ms, us or ns.")
    rate: float = setting(1.0, "Speed of the replay.", within=(0.001, 1000))
    viewer_timeout: float = setting(
        0.0, "Most seconds to wait for a subscriber on `ground_truth`, such as RViz.", within=(0, 3600)
    )
    loop: bool = setting(False, "Begin again at the end, with times that go on rising.")
    message_duration: float = setting(0.002, "Seconds of events in each message.", within=(0.0001, 1))
    frame_id: str = setting("", "The ground truth's frame. Empty means the tracker's default.")


def check_names(names: Any, *groups: type[Checked]) -> None:
    known = [declared.name for group in groups for declared in fields(group)]
    for name in map(str, names):
        if name not in known and name.partition(".")[0] not in _ROS_OWN:
            raise InputError(unknown_name(name, known))


def split_parameters(values: Mapping[str, Any]) -> tuple[Settings, NodeSettings]:
    check_names(values, Settings, NodeSettings)
    return Settings.pick(values), NodeSettings.pick(values)


def in_namespace(namespace: str, frame: str) -> str:
    return f"{namespace}/{frame}".lstrip("/")
