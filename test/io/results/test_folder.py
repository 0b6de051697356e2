"""The output folder's rule, over random sequences of runs, edits, resets and kills."""

import itertools
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from support import SMALL

from panotrack_ros.core.pose import Estimate
from panotrack_ros.core.rig import Rig
from panotrack_ros.io.results import folder, history
from panotrack_ros.io.results.folder import OutputFolder
from panotrack_ros.io.results.outcome import Outcome

NUMBERS = itertools.count()


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def plain_files(monkeypatch):
    """A map is the text of its frame and of the saves that went into it, and a picture is a word."""
    monkeypatch.setattr(folder, "to_arrays", lambda text: text)
    monkeypatch.setattr(folder, "write_map", Path.write_text)
    monkeypatch.setattr(folder, "_write_pictures", lambda scratch, *_: (scratch / "panorama.png").write_text("picture"))
    monkeypatch.setattr(os, "fsync", lambda _: None)


def poses(frame, count=3):
    table = Estimate.table(count)
    table["t"] = [next(NUMBERS) for _ in range(count)]
    table["frame"] = frame
    return table


def outcome(text, frame):
    summary = {"frame": frame, "frame_uuid": text.split()[0], "events_used": 1}
    return Outcome(SimpleNamespace(solved=lambda: text), SMALL, Rig(), summary, "", [], None, None, None, True)


class Robot(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.path = Path(tempfile.mkdtemp())
        self.output = None
        self.theirs, self.saves, self.times, self.resumable = set(), set(), set(), {None}

    def teardown(self):
        shutil.rmtree(self.path)

    def present(self):
        return (self.path / "map.npz").read_text() if (self.path / "map.npz").exists() else None

    def die(self):
        self.output._lock.release()
        self.output = None

    def attempt(self, work, moves):
        """The process is killed at that many moves of files, if there are so many. Returns whether it lived."""
        left = itertools.count(moves, -1)

        def dying(real):
            def move(*arguments, **options):
                if next(left) <= 0:
                    raise Killed
                return real(*arguments, **options)

            return move

        with (
            suppress(Killed),
            patch.multiple(Path, **{name: dying(getattr(Path, name)) for name in ("replace", "unlink")}),
        ):
            work()
            return True
        self.die()
        return False

    @precondition(lambda self: not self.output)
    @rule(resumes=st.booleans())
    def start(self, resumes):
        self.output = OutputFolder(self.path, is_for_node=True)
        self.frame, self.map = 0, f"frame{next(NUMBERS)}"
        if resumes and self.present() and self.present() not in self.theirs:
            self.map, self.output.loaded_map = self.present(), self.path / "map.npz"

    @precondition(lambda self: self.output)
    @rule()
    def track(self):
        self.output.add(table := poses(self.frame))
        self.times |= {f"{t / 1e6:.6f} " for t in table["t"]}

    @precondition(lambda self: self.output)
    @rule(is_brief=st.booleans(), ends=st.booleans(), moves=st.integers(0, 25))
    def save(self, is_brief, ends, moves):
        self.map += f" save{next(NUMBERS)}."
        self.resumable.add(self.map)
        if self.attempt(lambda: self.output.save(outcome(self.map, self.frame), is_brief), moves):
            self.saves.add(self.map)
            self.resumable = {self.map}
            if ends:
                self.output.close()
                self.output = None

    @precondition(lambda self: self.output)
    @rule(moves=st.integers(0, 25))
    def reset(self, moves):
        self.frame, self.map, self.output.loaded_map = self.frame + 1, f"frame{next(NUMBERS)}", None
        self.resumable.add(None)
        if self.attempt(self.output.leave_map, moves):
            self.resumable = {None}

    @precondition(lambda self: self.output)
    @rule()
    def kill(self):
        self.die()

    @rule(name=st.sampled_from(["calibration.yaml", "calibration_panotrack.yaml", "summary.json", "trajectory.txt"]))
    def edit(self, name):
        """As an editor does it, by a new file. What the person writes over is theirs to lose."""
        before = (self.path / name).read_text() if (self.path / name).exists() else ""
        (self.path / "edited").write_text(text := f"{before}\nedit{next(NUMBERS)}.")
        (self.path / "edited").replace(self.path / name)
        self.theirs.add(text)

    @invariant()
    def nothing_is_lost_and_the_top_is_the_present(self):
        everything = "\0".join(path.read_text() for path in self.path.rglob("[!.]*") if path.is_file())
        assert all(each in everything for each in self.theirs | self.saves | self.times)
        assert self.present() in self.resumable


TestRobot = Robot.TestCase
TestRobot.settings = settings(max_examples=60, stateful_step_count=25)


def test_a_robot_that_runs_and_crashes_for_long_keeps_its_maps_and_fills_no_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "MOST_RUNNING_BYTES", 300_000)
    monkeypatch.setattr(history, "MOST_EXPENDABLE_BYTES", 2_000_000)
    with OutputFolder(tmp_path) as output:
        output.add(poses(0, 20_000))
        output.save(outcome("by_hand", 0))
    for number in range(30):
        output = OutputFolder(tmp_path, is_for_node=True)
        output.loaded_map = tmp_path / "map.npz" if number > 1 else None
        for _ in range(5):
            output.add(poses(0, 1000))
        output.save(outcome(f"room{min(number, 1)} {number}", 0), is_brief=True)
        output._lock.release()
    assert sorted(path.read_text() for path in tmp_path.rglob("map.npz")) == ["by_hand", "room0 0", "room1 29"]
    sizes = sorted(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    assert sizes[-1] > 1_000_000 and sum(sizes[:-2]) < 2_400_000
