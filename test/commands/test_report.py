"""report.html in a real browser."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import SHORT, events_of, run

from panotrack_ros.simulation.recording import write_recording

NAME = "<img src=x onerror=alert(1)> <!--<script> & é"
SCENARIO = replace(SHORT, seconds=2, dropouts=((1.0, 1.3),))


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    source = tmp_path_factory.mktemp("report") / NAME / "<" / "script>"
    write_recording(SCENARIO, [events_of(SCENARIO)], source)
    assert run("track", source, "--out", source / "out", "--score") == 0
    return source / "out"


@pytest.fixture
def opened(browser):
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
    page.on("request", lambda request: None if request.url.startswith(("file:", "data:")) else faults.append(request))

    def open_report(folder, width=1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto((folder / "report.html").as_uri())
        drawn(page)
        return page

    yield open_report
    page.close()
    assert not faults


def drawn(page):
    page.evaluate("async () => { while (!sphere.picture || sphere.isDue) await new Promise(requestAnimationFrame) }")
    return page.evaluate("document.getElementById('sphere').toDataURL()")


def test_it_shows_the_run_with_its_names_as_text(opened, results):
    page = opened(results)
    assert page.inner_text("h1") == str(results.parent)
    assert page.locator("img").count() == 0
    text, scores = page.inner_text("body"), json.loads((results / "scores.json").read_text())
    assert f"{scores['rmse_deg']:.2f}°" in text
    assert all(words in text for words in ("lost once and found again", "event_budget", "Lens as given", "track lost"))
    assert not re.search(r"_", text.partition("Scores")[2].partition("Settings")[0]), "a table shows a raw key"
    assert page.locator(".chart").count() == 5
    ((begin, end),) = page.evaluate("run.gaps")
    assert begin == pytest.approx(1.0, abs=0.05) and end >= 1.3


def test_every_figure_of_the_run_has_words(opened, results):
    named = opened(results).evaluate("Object.keys({...SCORE_ROWS, ...RUN_ROWS, ...STREAM_ROWS, ...IMU_ROWS})")
    keys = {key for name in ("summary.json", "scores.json") for key in json.loads((results / name).read_text())}
    assert keys - set(named) == {"camera", "files", "lens", "plots", "settings", "warnings"}


def test_the_sphere_is_dragged_zoomed_and_switched(opened, results):
    page = opened(results)
    pictures, box = [drawn(page)], page.locator("#sphere").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.up()
    pictures.append(drawn(page))
    assert page.evaluate("sphere.yaw") > 5
    field = page.evaluate("sphere.field")
    page.keyboard.press("+")
    pictures.append(drawn(page))
    assert page.evaluate("sphere.field") < field
    page.check("input[value=edges]")
    page.wait_for_timeout(300)
    assert len({*pictures, drawn(page)}) == 4


def test_the_timeline_moves_the_outline_as_the_camera_moved(opened, results):
    page, rows = opened(results), np.loadtxt(results / "trajectory.txt")
    for t in (0.3, 0.8, 1.8):
        page.locator("#time").fill(str(t))
        centre = np.mean(page.evaluate("sphere.outline"), axis=0)
        axis = Rotation.from_quat(rows[np.searchsorted(rows[:, 0], t), 4:]).apply([0, 0, 1])
        assert np.degrees(np.arccos(centre @ axis / np.linalg.norm(centre))) < 2
    page.locator("#time").fill("1.15")
    assert page.evaluate("sphere.outline") == []
    assert "no pose" in page.inner_text("#clock")


def test_the_truth_lies_on_the_estimate(opened, results):
    page = opened(results)
    ours, truth = page.evaluate("run"), page.evaluate("truth")
    for own, true in zip(ours["angles"], truth["angles"], strict=True):
        times = np.add(truth["t"], truth["start"] - ours["start"])
        assert np.median(np.abs(np.interp(ours["t"], times, true) - own)) < 0.2


def test_it_fits_a_phone(opened, results):
    page = opened(results, 340)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_a_run_without_poses_or_truth_has_a_page_too(opened, tmp_path):
    (tmp_path / "events.txt").write_text("0.000001 1 1 1\n0.000002 5 5 0\n")
    assert run("track", tmp_path, "--out", tmp_path / "out", "--fov", 60, "--size", "64x64", "--time-unit", "s") == 0
    page = opened(tmp_path / "out")
    assert "too little motion" in page.inner_text("#warnings")
    assert "RMSE" not in page.inner_text("body")
