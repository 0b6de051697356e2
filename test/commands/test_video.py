import sys

import numpy as np
import pytest
from support import run

av = pytest.importorskip("av")


@pytest.mark.parametrize("suffix", ["mp4", "webm"])
def test_the_film_shows_the_panorama_growing_and_changes_no_pose(recording, tmp_path, suffix):
    film = tmp_path / "films" / f"run.{suffix}"
    assert run("track", recording, "--out", tmp_path / "plain", "--end", 0.6) == 0
    assert run("track", recording, "--out", tmp_path / "filmed", "--end", 0.6, "--video", film) == 0
    assert len({(tmp_path / name / "trajectory.txt").read_text() for name in ("plain", "filmed")}) == 1
    with av.open(str(film)) as container:
        frames = [frame.to_ndarray(format="rgb24").astype(int) for frame in container.decode(video=0)]
    assert len(frames) in (18, 19)
    seen = [(frame[40:, :950].min(2) > 50).mean() for frame in frames]
    assert seen[0] < seen[8] < seen[-1]
    for part in (frames[-2][:, :950], frames[-2][:300, 970:]):  # events and the outline are all that has colour
        assert (np.ptp(part, axis=2) > 60).sum() > 100


def test_only_our_own_film_is_replaced(recording, tmp_path, capsys):
    arguments = "track", recording, "--out", tmp_path / "out", "--end", 0.1, "--video"
    (tmp_path / "holiday.mp4").write_text("theirs")
    assert run(*arguments, tmp_path / "holiday.mp4") == 1
    assert (tmp_path / "holiday.mp4").read_text() == "theirs"
    assert run(*arguments, tmp_path / "run.txt") == 1
    assert ".mp4" in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "out").exists()
    assert run(*arguments, tmp_path / "run.mkv") == run(*arguments, tmp_path / "run.mkv") == 0


def test_without_the_extra_it_says_what_to_install(recording, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "av", None)
    assert run("track", recording, "--out", tmp_path, "--video", tmp_path / "run.mp4") == 1
    assert "[video]" in capsys.readouterr().err
