"""panotrack dataset: tracks and scores each sequence of a folder in up to three ways, and prints the table."""

import csv
import re
import statistics
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError, describe, log
from ..io.recordings.formats import is_sequence, open_reader
from .track import Job

DOWNLOAD = "https://rpg.ifi.uzh.ch/davis_data.html"
_ALONE = "events alone"
_WITH_IMU = "with the IMU"
_REFINED = "refined"
_WAYS = _ALONE, _WITH_IMU, _REFINED
_FIGURES = {
    "rmse_deg": "RMSE (deg)",
    "first_rmse_deg": "from the first pose (deg)",
    "view_mean_deg": "view error (deg)",
    "coverage": "coverage (%)",
    "frames": "frames",
}
_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "_%&#${}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}", "\n": " "}
)
_MARKDOWN = str.maketrans({mark: f"\\{mark}" for mark in "\\|`*[]<>&~$"} | {"\n": " "})

Scores = dict[str, dict[str, Any]]
"""For each way of tracking that gave any."""


def run(arguments: Namespace) -> int:
    if not arguments.folder.is_dir():
        raise InputError(f"{arguments.folder} is no folder; give the one that holds the sequences")
    paths = [path for path in sorted(arguments.folder.iterdir()) if is_sequence(path)]
    if not paths:
        raise InputError(f"{arguments.folder} holds no bag and no folder of events; download some from {DOWNLOAD}")
    stems = [path.stem if path.is_file() else path.name for path in paths]
    table: dict[str, Scores] = {}
    status = 0
    for path, stem in zip(paths, stems, strict=True):
        name = stem if stems.count(stem) == 1 else path.name
        table[name] = {}
        try:
            for way, scores in _scored(path, arguments.out / name, arguments):
                table[name][way] = scores
        except (InputError, OSError, MemoryError) as error:
            log.error("error: %s: %s", name, describe(error))
            status = 1
        except KeyboardInterrupt:
            status = 130
            break
    _print(_rows(table), arguments.format)
    return status


def _scored(path: Path, out: Path, arguments: Namespace) -> Iterator[tuple[str, dict[str, Any]]]:
    has_imu = not open_reader(path).imu_feed().is_empty
    for uses_imu in (False, True) if has_imu else (False,):
        log.info("tracking %s %s", path.name, "with the IMU" if uses_imu else "from the events alone")
        options = {
            "input": path,
            "out": out / ("imu" if uses_imu else "events"),
            "refine": uses_imu == has_imu,
            "score": True,
            "set": [*arguments.set, f"use_imu={uses_imu}"],
        }
        with Job(Namespace(**vars(arguments) | options)) as job:
            outcome = job.track()
            if not outcome.summary["is_complete"]:
                raise KeyboardInterrupt
            if not uses_imu or outcome.summary["imu_used"]:
                yield _WITH_IMU if uses_imu else _ALONE, job.score(outcome)
            if options["refine"]:
                yield _REFINED, job.score(job.refine(outcome))


def _rows(table: dict[str, Scores]) -> list[list[str]]:
    """A median stands only under a column that is whole, so that a failure cannot improve it."""
    columns = [(way, figure) for way in _WAYS for figure in _FIGURES]
    values = {name: [ways.get(way, {}).get(figure) for way, figure in columns] for name, ways in table.items()}
    rows = list(values.items())
    if len(rows) > 1:
        medians = [None if None in cells else statistics.median(cells) for cells in zip(*values.values(), strict=True)]
        rows.append(("median", medians))
    head = ["sequence", *(f"{way}: {_FIGURES[figure]}" for way, figure in columns)]
    return [head, *([name, *map(_cell, columns, cells)] for name, cells in rows)]


def _cell(column: tuple[str, str], value: float | None) -> str:
    if value is None:
        return "-"
    _, figure = column
    return {"coverage": f"{100 * value:.0f}", "frames": f"{value:g}"}.get(figure, f"{value:.2f}")


def _as_text(name: str) -> str:
    """A spreadsheet would take these for formulas."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def _in_markdown(cell: str) -> str:
    """An underscore inside a word is no emphasis."""
    return re.sub(r"(?<![^\W_])_|_(?![^\W_])", r"\\_", cell.translate(_MARKDOWN))


def _print(rows: list[list[str]], style: str) -> None:
    if style == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows([_as_text(name), *cells] for name, *cells in rows)
    elif style == "latex":
        head, *body = (" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in rows)
        print(f"\\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", head, r"\hline", *body, r"\end{tabular}", sep="\n")
    else:
        head, *body = (f"| {' | '.join(map(_in_markdown, row))} |" for row in rows)
        print(head, "|---" + "|--:" * (len(rows[0]) - 1) + "|", *body, sep="\n")
