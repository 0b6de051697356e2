"""Text as people save it: encodings, comments, separators and decimal commas."""

import codecs
import csv
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError

# This matches the error cells of spreadsheets, in any language.
ERROR_CELL = re.compile(r"#(N/[A-Z]\b|NV\b|[A-Z¡¿][A-Z/0_]{2,12}[!?])")
_COMMENT = re.compile(rf"((?!{ERROR_CELL.pattern})#|%|//).*")
# Word processors write their own minus, DOS ends a file with a mark, and joined files have a BOM in the middle.
_AS_TYPED = str.maketrans({"\u2212": "-", "\x1a": None, "\ufeff": None})
_BLOCK = 1 << 20
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# PyYAML takes 20 microseconds and 400 bytes for each, and its faster loader crashes on deep nesting.
_MOST_YAML_ENTRIES = 300_000
# OpenCV's files with all their corners stay far below this.
_LARGEST_TREE_BYTES = 1 << 23


def decoded(data: bytes) -> str:
    """JSON's rule tells UTF-8 from the UTF-16 and UTF-32 that Windows saves. Numbers read alike in all others."""
    return data.decode(json.detect_encoding(data), "replace")


def line_blocks(path: Path) -> Iterator[tuple[memoryview, float]]:
    """Whole lines in UTF-8, and the share of the file that has been read. Only the last may lack its line end."""
    with path.open("rb") as file:
        total = path.stat().st_size
        encoding = json.detect_encoding(file.peek(4))
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        rest = b""
        while block := file.read(_BLOCK):
            block = decoder.decode(block).encode() if encoding != "utf-8" else block
            block = rest + (block if b"\n" in block else block.replace(b"\r", b"\n"))
            end = block.rfind(b"\n") + 1
            if len(rest := block[end:]) > _BLOCK:
                raise InputError(f"{path} has a line over a megabyte long, so it is no table; check the path")
            if end:
                yield memoryview(block)[:end], file.tell() / max(total, 1)
        if rest:
            yield memoryview(rest), 1.0


def read_text(path: Path) -> str:
    if path.stat().st_size > _LARGEST_TREE_BYTES:
        raise InputError(f"{path} exceeds the limit of 8 MB for a calibration or settings file; check the path")
    return re.sub("\r\n?", "\n", decoded(path.read_bytes()))


def parse_yaml(text: str, path: Path) -> Any:
    # OpenCV writes a directive and tags that YAML 1.1 does not allow.
    text = re.sub(r"^%YAML.*|!!opencv-matrix", "", text, flags=re.MULTILINE).expandtabs(2)
    # Text that was copied from a page has other spaces and minus signs. Those inside a path stay.
    text = re.sub(r"(?m)(^|(?<=[:,-]))\xa0+", lambda spaces: " " * len(spaces[0]), text.rstrip("\x1a"))
    text = re.sub(r"(?<![\w/])\u2212(?=[\d.])", "-", text)
    if sum(map(text.count, ",:\n[{")) + text.count("- ") > _MOST_YAML_ENTRIES:
        raise InputError(
            f"{path} has over {_MOST_YAML_ENTRIES:,} entries, which no calibration or settings need; check the path"
        )
    try:
        return yaml.safe_load(text)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML ({' '.join(str(error).split())}); mend that place") from None


def split_fields(line: str, keep_empty: bool = False) -> list[str]:
    """A line's fields, without its comment. Commas separate only where nothing else does."""
    line = _COMMENT.sub("", line).translate(_AS_TYPED).strip()
    spaced = line.split()
    if ";" in line or "|" in line:
        fields = re.split("[;|]", line)
    elif "," not in line:
        fields = line.split("\t") if "\t" in line and re.search("[a-zA-Z]{2}", line) else spaced
    elif len(spaced) > 1 and all(_NUMBER.fullmatch(field.strip("\"'")) and field[-1] != "," for field in spaced):
        fields = spaced
    else:
        fields = next(csv.reader([re.sub("[\0\r\n]", " ", line[:100_000])], skipinitialspace=True))
    return [field for field in (field.strip().strip("\"'").strip() for field in fields) if field or keep_empty]


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def plain_numbers(fields: list[str]) -> list[str] | None:
    """The fields with decimal points, if there are some and all are numbers."""
    return [field.replace(",", ".") for field in fields] if fields and all(map(_NUMBER.fullmatch, fields)) else None


def is_spoilt_row(line: str, width: int) -> bool:
    """Whether a line above the data is no title, but a row of `width` numbers of which one is unreadable."""
    fields = split_fields(line)
    numbers = sum(map(is_number, fields))
    return bool(ERROR_CELL.search(line)) or (numbers >= max(width - 1, 3) and numbers < len(fields) <= width + 1)


def header_fields(line: str) -> list[str]:
    """Column names in lower case, also from a comment. A unit in brackets stays with its name."""
    line = re.sub(r"\s*[\[(]([^\])]*)[\])]", r"_\1", line.lower().lstrip("#%/ \t"))
    line = re.sub(r"^[a-z _-]+[:=]\s*", "", line)  # a title, such as "columns:"
    return [re.sub(r"[\s.]+", "_", field) for field in split_fields(line)]
