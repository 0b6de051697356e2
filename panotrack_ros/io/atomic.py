"""Files that appear whole or not at all, and folders that one process has to itself."""

import os
import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_STAGING_PREFIX = ".panotrack-"
# A staging folder is locked just after it is made, so a younger one that is empty may be in use all the same.
_SETTLING_SECONDS = 60


class FolderLock:
    """The system releases it when the process ends, however that happens."""

    def __init__(self, folder: Path) -> None:
        self.is_held = True
        """Also where the system cannot lock folders, since a run must not fail for that."""
        self.release: Callable[[], object] = lambda: None
        with suppress(OSError, ImportError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            self.release = weakref.finalize(self, os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.is_held = False


def remove_stale_staging(folder: Path) -> None:
    """Remove the scratch folders of processes that were killed."""
    for scratch in folder.glob(f"{_STAGING_PREFIX}*"):
        with suppress(OSError):
            if any(scratch.iterdir()) or time.time() - scratch.stat().st_mtime > _SETTLING_SECONDS:
                lock = FolderLock(scratch)
                if lock.is_held:
                    shutil.rmtree(scratch)
                lock.release()


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder whose contents move into `folder` together, and only if all were written."""
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    remove_stale_staging(folder)
    scratch = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=folder))
    lock = FolderLock(scratch)
    try:
        yield scratch
        for path in scratch.rglob("*"):
            if path.is_file():
                with path.open("rb") as file:
                    os.fsync(file.fileno())  # a full disk may say so only now
        for path in sorted(scratch.iterdir()):
            path.replace(folder / path.name)
    except OSError as error:
        if not error.filename or scratch.name in str(error.filename):
            error.filename = str(folder)
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        lock.release()
        for parent in made:
            with suppress(OSError):
                parent.rmdir()
