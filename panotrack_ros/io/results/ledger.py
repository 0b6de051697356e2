"""Which of a folder's files panotrack wrote, and nobody has changed since. Only those may be replaced."""

import functools
import hashlib
import itertools
import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ...errors import log
from ..atomic import staging

TRAJECTORY = "trajectory.txt"
EARLIER_TRAJECTORY = "trajectory_frame_{}.txt"
LIVE_TRAJECTORY = "trajectory_live.txt"
MOTION = "motion.csv"
MAP = "map.npz"
CALIBRATION = "calibration.yaml"
SUMMARY = "summary.json"
SCORES = "scores.json"
PLOTS = "angles.png", "errors.png"
ESSENTIAL = TRAJECTORY, "panorama.png", MAP, SUMMARY
"""Programs look for these by name, so a new one never gives way to another file."""
LEDGER = ".panotrack.json"
_BLOCK_BYTES = 1 << 20


@dataclass
class Ledger:
    digests: dict[str, list[str]] = field(default_factory=dict)
    """Of each file's last two versions. The ledger is written first, so a crash may leave either."""
    run: str = ""
    frame_uuid: str = ""
    is_expendable: bool = False
    """Whether a node saved the files without being asked to."""

    @staticmethod
    def of(folder: Path) -> "Ledger | None":
        with suppress(OSError, ValueError, TypeError):
            ledger = Ledger(**json.loads((folder / LEDGER).read_bytes()))
            ledger.digests = {Path(name).name: list(each) for name, each in dict(ledger.digests).items()}
            return ledger
        # Earlier releases listed their files only in the summary.
        with suppress(OSError, ValueError, TypeError, AttributeError):
            summary = json.loads((folder / SUMMARY).read_bytes())
            if {"events_used", "poses"} <= set(summary):
                names = [Path(name).name for name in (*summary.get("files", ESSENTIAL), SCORES, *PLOTS)]
                return Ledger({name: [_digest(folder / name)] for name in names}, "", summary.get("frame_uuid", ""))
        return None

    def owns(self, path: Path) -> bool:
        return path.name in self.digests and path.is_file() and _digest(path) in self.digests[path.name]

    def own_files(self, folder: Path) -> list[Path]:
        return [folder / name for name in self.digests if self.owns(folder / name)]

    def adopt(self, paths: list[Path]) -> None:
        self.digests = self.digests | {path.name: [_digest(path)] for path in paths}

    def name_for(self, path: Path) -> str:
        """Its own, unless a person's file has that."""
        endings = itertools.chain(["", "_panotrack"], (f"_panotrack_{number}" for number in itertools.count(2)))
        choices = (path.with_stem(path.stem + ending) for ending in endings)
        return next(choice.name for choice in choices if self.owns(choice) or not choice.exists())

    def admit(self, staged: list[Path], folder: Path) -> None:
        """Note files that are about to move into the folder, each under the name that it may have there."""
        self.digests = {path.name: [_digest(path)] for path in self.own_files(folder)}
        for path in staged:
            name = self.name_for(folder / path.name)
            if name != path.name and name not in self.digests:
                log.warning("%s is not as panotrack wrote it, so it stays, and the new one is %s", path.name, name)
            self.digests.setdefault(name, []).append(_digest(path.rename(path.with_name(name))))
        self.write(folder)

    def write(self, folder: Path) -> None:
        with staging(folder) as scratch:
            (scratch / LEDGER).write_text(json.dumps(asdict(self)))

    def seal(self, folder: Path) -> None:
        """Note all that the folder holds."""
        self.adopt([path for path in folder.iterdir() if path.name != LEDGER])
        self.write(folder)


def _digest(path: Path) -> str:
    """Empty where there is no file."""
    if not path.is_file():
        return ""
    status = path.stat()
    return _hashed(path, status.st_ino, status.st_size, status.st_ctime_ns)


@functools.lru_cache
def _hashed(path: Path, *_version: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()
