"""Settings in YAML: plain `name: value` lines, or a ROS 2 parameter file."""

import re
from pathlib import Path
from typing import Any

from ..core.settings import Settings
from ..errors import InputError
from .parameters import split_parameters
from .text import parse_yaml, read_text


def read_parameters(path: Path, node: str = "/panotrack") -> dict[str, Any]:
    """The values meant for the node with the full name `node`."""
    if not path.is_file():
        raise InputError(f"the settings file {path} does not exist; check the path")
    tree = parse_yaml(read_text(path), path) or {}
    if not isinstance(tree, dict):
        raise InputError(f"{path} is not a settings file; write lines of 'name: value'")
    sections = _sections(tree, "")
    if not sections:
        return tree
    mine = [
        values
        for name, values in sections
        if name == node or name.rpartition("/")[2] in ("**", "*", node.rpartition("/")[2])
    ]
    if not mine and len(sections) > 1:
        raise InputError(f"{path} has no section for {node}; put the settings under '/**'")
    return {name: value for values in mine or [sections[0][1]] for name, value in values.items()}


def read_settings(path: Path) -> Settings:
    return split_parameters(read_parameters(path))[0]


def applies_to(path: Path, node: str) -> bool:
    """Whether ROS gives any of a parameter file to the node with that full name."""
    tree = parse_yaml(read_text(path), path)
    names = (re.escape(name) for name, _ in _sections(tree if isinstance(tree, dict) else {}, ""))
    return any(re.fullmatch(name.replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+"), node) for name in names)


def _sections(tree: dict[str, Any], prefix: str) -> list[tuple[str, dict[str, Any]]]:
    if isinstance(tree.get("ros__parameters"), dict):
        return [(prefix, tree["ros__parameters"])]
    branches = ((str(name).strip("/"), value) for name, value in tree.items() if isinstance(value, dict))
    return [section for name, branch in branches for section in _sections(branch, f"{prefix}/{name}")]
