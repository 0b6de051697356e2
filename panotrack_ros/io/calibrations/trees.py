"""YAML, JSON and XML as one kind of tree, with keys in lower case and OpenCV's matrices as lists."""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import InputError
from ..text import is_number, parse_yaml

Tree = dict[str, Any]

# The tree is bounded, since aliases can make a small file a vast one.
_MOST_NODES = 500_000
# Each mapping is searched for a camera, with all that those above it say.
_MOST_KEYS = 10_000
_DEEPEST = 30
_LIKE_DISTORTION = re.compile(r".*(dist(?!ance)|radial|tangent|coeff).*|d|[kp][1-6]|kc|xi")
_NO_COEFFICIENTS = re.compile(r"(fix|zero|use|assume|flag|calib|estimate|num).*|.*(model|type|error|std|flag|_fix).*")


class Incomplete(ValueError):
    """What an entry lacks, in the user's words."""


def parse_tree(text: str, path: Path) -> Any:
    try:
        if text.lstrip().startswith("<"):
            if "<!ENTITY" in text:
                raise InputError(f"{path} defines XML entities, which no calibration needs; remove them")
            tree = _from_xml(ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text)))
        elif text.lstrip().startswith('{"') or re.match(r'\s*\{\s+"', text):
            tree = json.loads(text)
        else:
            # `ros2 topic echo` ends each message with a line of dashes, and OpenCV begins its file with one.
            documents = re.split(r"(?m)^---[ \t]*$", text)
            tree = parse_yaml(next((each for each in documents if re.search(r"(?m)^[^#%\n]+:", each)), text), path)
        return tidied(tree)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid XML or JSON, or too deep ({error}); mend that place") from None


def tidied(tree: Any) -> Any:
    return _tidied(tree, [_MOST_NODES, _MOST_KEYS], 0)


def branches(tree: Any, name: str = "", above: Tree | None = None) -> Iterator[tuple[str, Tree, Tree]]:
    """Each mapping with its name, and with what the mappings above it say too."""
    if isinstance(tree, dict):
        inherited = (above or {}) | tree
        yield name, tree, inherited
        for key, value in tree.items():
            yield from branches(value, key, inherited)
    elif isinstance(tree, list):
        for index, value in enumerate(tree):
            yield from branches(value, f"cam{index}", above)


def numbers(value: Any, name: str, count: int | None = None) -> list[float]:
    found = list(_leaves(value))
    if not all(is_number(str(leaf)) and "," not in str(leaf) for leaf in found) or count not in (None, len(found)):
        wanted = "1 number" if count == 1 else f"{count or 'a list of'} numbers"
        raise Incomplete(f"'{name}' must be {wanted}, with decimal points")
    return [float(leaf) for leaf in found]


def entry(tree: Tree, name: str, count: int | None = None) -> list[float]:
    if name not in tree:
        raise Incomplete(f"'{name}' is missing")
    return numbers(tree[name], name, count)


def named(tree: Any, names: str) -> list[float]:
    if not isinstance(tree, dict):
        raise Incomplete(f"{names} must be given by name")
    return [entry(tree, name, 1)[0] for name in names.split()]


def is_true(value: Any) -> bool:
    return str(value).strip().lower() in ("1", "1.0", "true", "yes")


def check_all_distortion_is_read(tree: Tree, read: Collection[str], source: str) -> None:
    for key, value in tree.items():
        if key not in read and _LIKE_DISTORTION.fullmatch(key) and not _NO_COEFFICIENTS.fullmatch(key):
            values = [str(leaf) for leaf in _leaves(value)]
            if any(is_number(leaf) and float(leaf.replace(",", ".")) for leaf in values):
                raise InputError(
                    f"{source}: '{key}' looks like distortion, and is not understood; give the coefficients as "
                    "distortion_coefficients, in the order k1 k2 p1 p2 k3, or remove it"
                )


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, list | dict):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _leaves(inner)
    elif isinstance(value, str):
        yield from re.split(r",\s+|\s+", value.strip("[] \n")) if value.strip("[] \n") else ()
    elif value is not None:
        yield value


def _from_xml(element: ElementTree.Element) -> Any:
    return {child.tag: _from_xml(child) for child in element} if len(element) else (element.text or "").strip(' \n"')


def _tidied(value: Any, budget: list[int], depth: int) -> Any:
    budget[0] -= 1
    budget[1] -= len(value) if isinstance(value, dict) else 0
    if min(budget) < 0 or depth > _DEEPEST:
        raise ValueError(f"it has over {_MOST_KEYS:,} keys or {_MOST_NODES:,} entries")
    if isinstance(value, list):
        return [_tidied(inner, budget, depth + 1) for inner in value]
    if not isinstance(value, dict):
        return value
    tree = {str(key).strip().lower(): _tidied(inner, budget, depth + 1) for key, inner in value.items()}
    return tree["data"] if "data" in tree and tree.keys() <= {"rows", "cols", "dt", "data", "type_id"} else tree
