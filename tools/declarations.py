"""Writes config/panotrack.yaml and the tables of docs/reference.md from the settings' declarations."""

import json
import re
import textwrap
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from panotrack_ros.core.settings import Settings
from panotrack_ros.io.parameters import NodeSettings, PlayerSettings

ROOT = Path(__file__).resolve().parent.parent
_HEAD = "| name | default | range | live | meaning |\n|---|---|---|---|---|\n"


def _allowed(declared: Field[Any]) -> str:
    about = declared.metadata
    return "{:g} to {:g}".format(*about["within"]) if about["within"] else ", ".join(about["among"])


def _table(group: Any) -> str:
    lines = []
    for declared in fields(group):
        about = declared.metadata
        default = declared.default if isinstance(declared.default, str) else json.dumps(declared.default)
        shown = f"`{default}`" if default else ""
        lines.append(
            f"| `{declared.name}` | {shown} | {_allowed(declared)} | {'yes' * about['live']} | {about['help']} |"
        )
    return _HEAD + "\n".join(lines) + "\n"


def _parameter_file() -> str:
    lines = ["# Every parameter of the tracker, at its default. Give a copy as params_file:= or --config."]
    lines += ["/**:", "  ros__parameters:"]
    for declared in (*fields(Settings), *fields(NodeSettings)):
        text = declared.metadata["help"] + (f" ({allowed})" if (allowed := _allowed(declared)) else "")
        lines += textwrap.wrap(text, 116, initial_indent="    # ", subsequent_indent="    # ")
        lines.append(f"    {declared.name}: {json.dumps(declared.default)}")
    return "\n".join(lines) + "\n"


def generated() -> dict[Path, str]:
    reference = ROOT / "docs" / "reference.md"
    tables = map(_table, (Settings, NodeSettings, PlayerSettings))
    text = re.sub(re.escape(_HEAD) + r"(\|.*\n)*", lambda _: next(tables), reference.read_text())
    return {reference: text, ROOT / "config" / "panotrack.yaml": _parameter_file()}


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content)
