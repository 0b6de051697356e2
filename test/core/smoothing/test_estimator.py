"""A stream of measurements, recorded from events and replayed without them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import events_of, track

from panotrack_ros import Settings
from panotrack_ros.core.sensing.camera import Optics
from panotrack_ros.core.smoothing.estimator import Estimator, Measurement, NewLandmarks
from panotrack_ros.core.smoothing.smoother import Smoother
from panotrack_ros.simulation.scenario import HAND_HELD, Scenario

HAND = Scenario(seconds=2, shake=150, contrast=0.7, seed=2, room=1.2, **HAND_HELD)


@pytest.fixture(scope="module")
def recorded():
    """The stream, and the keyframes that the tracker ended with."""
    stream = []

    def recording(method):
        def record(estimator, message):
            stream.append(message._make(np.copy(part) if isinstance(part, np.ndarray) else part for part in message))
            method(estimator, message)

        return record

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Estimator, "add", recording(Estimator.add))
        patch.setattr(Estimator, "add_landmarks", recording(Estimator.add_landmarks))
        run, _ = track(HAND)
    return stream, run.pipeline.exchange.back_end.smoother.window.keyframes


def replayed(stream, **settings):
    estimator = Estimator(Smoother(Optics(HAND.camera), Settings(**settings)))
    for message in stream:
        {Measurement: estimator.add, NewLandmarks: estimator.add_landmarks}[type(message)](message)
    return estimator.smoother.window.keyframes


def worst_error_deg(keyframes):
    times = (keyframes["t"] + events_of(HAND).t[0]) * 1e-6
    offsets = HAND.orientation(times) * Rotation.from_matrix(keyframes["rotation"]).inv()
    return np.degrees((offsets * offsets.mean().inv()).magnitude().max())


def test_a_replay_gives_the_trackers_keyframes(recorded):
    stream, keyframes = recorded
    assert len(keyframes) > 15
    np.testing.assert_allclose(replayed(stream)["rotation"], keyframes["rotation"], atol=1e-9)


def test_a_replay_can_compare_two_models(recorded):
    stream, _ = recorded
    assert worst_error_deg(replayed(stream)) < worst_error_deg(replayed(stream, translation=False)) / 2
