import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from panotrack_ros.core.backend.recognition import Recogniser
from panotrack_ros.core.features.following import Viewpoint
from panotrack_ros.core.features.landmarks import Observation
from panotrack_ros.core.places.search import Place
from panotrack_ros.core.smoothing.window import Keyframe, Window


def looking(pan_deg, sees_saved_landmarks):
    window = Window(np.zeros(13), Keyframe.table(1), observations=Observation.table(20))
    window.keyframes["rotation"] = Rotation.from_euler("y", pan_deg, degrees=True).as_matrix()
    window.observations["landmark"] = range(20)
    window.landmarks["is_saved"] = sees_saved_landmarks
    return window


@pytest.mark.parametrize(("pan_deg", "is_mapped", "sigma"), [(40, True, 0.1), (100, False, 0.1), (100, True, 0)])
def test_an_ambiguous_place_stays_uncertain_until_the_map_is_seen_at_a_right_angle(pan_deg, is_mapped, sigma):
    recogniser = Recogniser(None, None, None)
    recogniser._place = Place(Viewpoint(np.eye(3), np.zeros(3), np.zeros(13)), has_landmarks=True, sigma=0.1)
    recogniser.place_sigma(looking(pan_deg, is_mapped))
    assert recogniser.place_sigma(looking(0, True)) == sigma
