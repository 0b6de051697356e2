from dataclasses import replace

import pytest
from support import SHORT, STOPPING, between, events_of

from panotrack_ros import Settings
from panotrack_ros.io.events import Message
from panotrack_ros.io.live.load import Load
from panotrack_ros.io.parameters import NodeSettings
from panotrack_ros.nodes.health import Health
from panotrack_ros.nodes.session import Session


def after(events, recording):
    session = Session(Settings(), NodeSettings(calibration_file=str(recording / "calib.txt")), "/events")
    session.accepts(Message(events, 128, 128, "", 0))
    session.feed(events, 1, 1)
    return Health(session, Load(), 0.0)


@pytest.mark.parametrize("has_driver", [True, False])
def test_silence_after_a_stop_is_rest_while_the_driver_is_there(recording, has_driver):
    health = after(events_of(STOPPING), recording)
    assert not health.should_hold_pose(has_driver, 0.01)
    assert health.should_hold_pose(has_driver, 1.0) == has_driver
    assert health.state(has_driver, 1.0) == ("tracking" if has_driver else "lost")
    health.fail("message", "skipped a message")
    assert not health.should_hold_pose(has_driver, 1.0)


def test_a_noisy_sensor_that_falls_silent_is_not_at_rest(recording):
    health = after(events_of(replace(STOPPING, noise_hz=1)), recording)
    assert not health.should_hold_pose(True, 1.0)
    assert health.state(True, 1.0) == "lost"


def test_silence_in_motion_is_a_loss_and_then_a_warning_about_the_topic(recording):
    health = after(between(events_of(SHORT), 0, 0.7), recording)
    assert [health.state(True, now) for now in (0.1, 1.0)] == ["tracking", "lost"]
    assert "broke off" in health.warning("lost", ("/events", "/info"), list, 1.0)
    assert "topics: /other)" in health.warning("lost", ("/events", "/info"), lambda: ["/events", "/other"], 9.0)


def test_a_silent_driver_and_a_lasting_loss_are_errors(recording):
    health = after(between(events_of(SHORT), 0, 0.7), recording)
    assert [health.is_failing(now) for now in (1.0, 6.0)] == [False, True]
    health.announce("tracking", 10.0)
    for now, is_failing in ((11.0, False), (16.0, True)):
        health.heard(now)
        health.announce("lost", now)
        assert health.is_failing(now) == is_failing
