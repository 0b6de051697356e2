import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support import SHORT, SMALL, events_of, figures, run

from panotrack_ros import Tracker
from panotrack_ros.io.mask_file import read_mask
from panotrack_ros.io.results.trajectory import tum_rows
from panotrack_ros.simulation.hazards import rotor
from panotrack_ros.simulation.recording import write_recording

IS_USED = np.broadcast_to(np.arange(128) < 64, (128, 128))
WHITE = 255 * IS_USED.astype(np.uint8)


def test_masked_pixels_are_neither_followed_nor_mapped_as_blank():
    scenario = replace(SHORT, reach=(4, 4, 4), shake=60)
    events = events_of(scenario)
    mirrored = np.where(events.x < 64, events.y, 127 - events.y)
    tracker = Tracker(SMALL, mask=IS_USED)
    poses = tracker.process(events.t, events.x, mirrored, events.p) + tracker.finish()
    assert figures(scenario, tum_rows(poses))["rmse_deg"] < 0.3
    exposure = tracker.saved_map()["exposure"]
    middle = exposure.shape[1] // 2
    assert exposure[:, :middle].max() > 10
    assert exposure[:, middle + 5 :].max() == 0


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (np.ones((100, 120)), "120x100 pixels, and the sensor 128x128"),
        (np.zeros((128, 128)), "black nearly everywhere"),
        (np.full((128, 128), np.nan), "NaN"),
        ("mask.png", "does not exist"),
    ],
)
def test_a_bad_mask_is_refused(mask, cause):
    with pytest.raises(ValueError, match=cause):
        Tracker(SMALL, mask=mask)


SAVED_AS = {
    "grey.png": lambda: Image.fromarray(WHITE),
    "bits.png": lambda: Image.fromarray(IS_USED.copy()),
    "deep.png": lambda: Image.fromarray(IS_USED.astype(np.uint16) * 40_000),
    "ones.png": lambda: Image.fromarray(IS_USED.astype(np.uint8)),
    "palette.gif": lambda: Image.fromarray(WHITE).convert("P"),
    "colour.jpg": lambda: Image.fromarray(WHITE).convert("RGB"),
    "black_on_clear.png": lambda: Image.fromarray(np.dstack([0 * WHITE, 255 - WHITE])),
    "white_on_clear.png": lambda: Image.fromarray(np.dstack([0 * WHITE + 255, WHITE])),
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_every_way_to_save_a_mask_gives_the_same(name, tmp_path):
    SAVED_AS[name]().save(tmp_path / name)
    np.testing.assert_array_equal(Tracker(SMALL, mask=read_mask(tmp_path / name))._run.ignored().given, ~IS_USED)


@pytest.mark.parametrize(("content", "cause"), [(None, "does not exist"), (b"no image", "is no image")])
def test_a_bad_file_is_named(content, cause, recording, tmp_path, capsys):
    if content:
        (tmp_path / "mask.png").write_bytes(content)
    assert run("track", recording, "--out", tmp_path / "out", "--mask", tmp_path / "mask.png") == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_learnt_mask_is_shown_and_serves_the_next_run(tmp_path):
    scenario = replace(SHORT, seconds=1.5)
    write_recording(scenario, [rotor(scenario, events_of(scenario), np.random.default_rng(0)).events], tmp_path / "in")
    assert run("track", tmp_path / "in", "--out", tmp_path / "first") == 0
    learnt = tmp_path / "first" / "mask_learnt.png"
    assert read_mask(learnt)[:30, :30].mean() < 10
    assert '"ignored":{"picture":"data:image/png' in (tmp_path / "first" / "report.html").read_text()
    assert run("track", tmp_path / "in", "--out", tmp_path / "second", "--mask", learnt) == 0
    assert json.loads((tmp_path / "second" / "summary.json").read_text())["starts_refuted"] == 0
    assert figures(scenario, np.loadtxt(tmp_path / "second" / "trajectory.txt"))["rmse_deg"] < 0.2
