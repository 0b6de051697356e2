"""Events, calibrations, poses and settings as people save them."""

import pytest
from saved_as import SAVED_AS

from panotrack_ros.io.settings_file import read_parameters


@pytest.mark.parametrize("saved", ["clean", "UTF-16 and CRLF", "byte-order mark"])
@pytest.mark.parametrize(
    "text",
    [
        "beta: 0.5\n",
        "/**:\n\tros__parameters:\n\t\tbeta: 0.5\n",
        "other:\n  ros__parameters: {a: 1}\nns:\n  panotrack:\n    ros__parameters: {beta: 0.5}\n",
    ],
)
def test_settings_however_saved(file, text, saved):
    assert read_parameters(file(SAVED_AS[saved](text))) == {"beta": 0.5}
