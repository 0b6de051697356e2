"""The folder `history`, which takes all that leaves the top of an output folder."""

import itertools
import os
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ...errors import log
from ..atomic import staging
from .ledger import LEDGER, Ledger

HISTORY = "history"
MOST_EXPENDABLE_BYTES = 2_000_000_000
"""Of what a node has saved without being asked, the newest are kept up to this size."""
# A file counts for at least this much, which bounds their number too.
_LEAST_BYTES = 100_000


def new_entry(folder: Path) -> Path:
    """A path that does not exist yet. The names sort by time."""
    stem = time.strftime("%Y-%m-%d_%H-%M-%S")
    names = itertools.chain([stem], (f"{stem}_{number:03}" for number in itertools.count(2)))
    return next(path for name in names if not (path := folder / HISTORY / name).exists())


def keep(paths: Iterable[Path], folder: Path, is_expendable: bool) -> None:
    """Copy files to a new entry. They stay where they are until others replace them, so a crash never leaves none."""
    entry = new_entry(folder)
    if paths := list(paths):
        with staging(entry.parent) as scratch:
            (copies := scratch / entry.name).mkdir()
            for path in paths:
                try:
                    os.link(path, copies / path.name)
                except OSError:  # not every file system has links
                    shutil.copyfile(path, copies / path.name)
            Ledger(is_expendable=is_expendable).seal(copies)
        log.info("the earlier results in %s are now in %s", folder, entry)


def prune(folder: Path) -> None:
    """The oldest go first, and maps only after all else."""
    ledgers = {
        path.parent: ledger for path in folder.glob(f"{HISTORY}/*/{LEDGER}") if (ledger := Ledger.of(path.parent))
    }
    files = (entry / name for entry, ledger in ledgers.items() if ledger.is_expendable for name in ledger.digests)
    sizes = {path: max(path.stat().st_size, _LEAST_BYTES) for path in files if path.is_file()}
    excess = sum(sizes.values()) - MOST_EXPENDABLE_BYTES
    for path in sorted(sizes, key=lambda path: (path.suffix == ".npz", path)):
        if excess <= 0:
            break
        excess -= sizes[path]
        with suppress(OSError):
            if ledgers[path.parent].owns(path):
                path.unlink()
            if os.listdir(path.parent) == [LEDGER]:
                shutil.rmtree(path.parent)
