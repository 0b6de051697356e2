import numpy as np
import pytest
from support import SMALL

from panotrack_ros.core.features.event_image import draw_event_image
from panotrack_ros.core.sensing.camera import Optics
from panotrack_ros.core.sensing.packet import TrackedPacket


@pytest.mark.parametrize("forward_flow", [0.0, 0.3])
def test_an_image_has_travelled_if_the_camera_has_only_driven_ahead(forward_flow):
    packets = TrackedPacket.table(10)
    packets["duration"] = 10_000
    packets["image"] = np.eye(3)
    packets["forward_flow"] = forward_flow
    image = draw_event_image(packets, np.zeros((6, 0), np.float32), Optics(SMALL), np.zeros(1, bool))
    assert image.has_travelled == bool(forward_flow)
