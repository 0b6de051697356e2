"""Progress bars, for a terminal and for a notebook."""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

from ..io.events import Events
from ..io.recordings.reader import Reader


def is_watched() -> bool:
    """Whether somebody would see a bar: on a terminal, or in a notebook."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def progress_bar(is_shown: bool, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets a bar of text, and needs no word of that
        from tqdm.auto import tqdm  # it is slow to import

    return tqdm(disable=not is_shown, leave=False, **options)


def with_progress(reader: Reader, is_shown: bool, title: str = "") -> Iterator[Events]:
    """The reader's chunks. Most formats do not state their number of events, so the total is estimated as they come."""
    if not is_shown:
        yield from reader.chunks()
        return
    count = 0
    with progress_bar(True, desc=title, unit=" events", unit_scale=True, total=1) as bar:
        for events in reader.chunks():
            yield events
            count += events.size
            bar.total = max(round(count / reader.progress), count) if reader.progress else None
            bar.update(events.size)
