"""Recognises a calibration file and reads it."""

import re
from pathlib import Path

from ...errors import InputError
from ..text import parse_yaml, read_text
from . import camera_info, kalibr, numbers
from .calibration import Calibration

FORMATS = ((kalibr.recognises, kalibr.read), (camera_info.recognises, camera_info.read))


def chosen_calibration(
    file: str | Path | None, focal_length: float | None, field_of_view: float | None
) -> Calibration | None:
    """The calibration that the user gave, in whichever way."""
    if sum(map(bool, (file, focal_length, field_of_view))) > 1:
        raise InputError("a calibration file, a focal length and a field of view exclude each other; give one")
    if focal_length:
        return Calibration("the focal length", (focal_length, focal_length))
    if field_of_view and not 3 <= field_of_view <= 160:
        raise InputError(f"a field of view of {field_of_view:g} is out of range; give 3 to 160 degrees")
    if field_of_view:
        return Calibration("the field of view", field_of_view=field_of_view)
    return read_calibration(Path(file).expanduser()) if file else None


def read_calibration(path: Path) -> Calibration:
    if not path.is_file():
        raise InputError(f"the calibration {path} does not exist; check the path")
    text = read_text(path)
    if not re.search(r"^\s*\"?(camera_matrix|intrinsics|[kK])\"?\s*:", text, re.MULTILINE):
        return numbers.read(text, path)
    tree = parse_yaml(text, path)
    try:
        return next(read for recognises, read in FORMATS if recognises(tree))(tree, str(path))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, StopIteration) as error:
        raise InputError(
            f"{path} is no complete camera_info or Kalibr file ({error!r}); compare it with docs/formats.md"
        ) from None
