"""report.html: one page that holds its script, its pictures and its numbers."""

import base64
import io
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import BODY_FROM_OPTICAL, rotation_matrices
from ...core.overview import MOST_MOMENTS
from ...core.packets.ignored import Ignored
from .outcome import Outcome
from .pictures import Pictures

REPORT = "report.html"
_PAGE = Path(__file__).with_name("page")
_PARTS = "style.css", "sphere.js", "charts.js", "tables.js", "report.js"
# A wider picture is reduced, which keeps the page to a few megabytes.
_WIDEST_PICTURE = 2048
# These show the pixels that were used, those of the given mask, and those that were learnt.
_IGNORED_COLOURS = np.array([(225, 225, 225), (0, 0, 0), (230, 120, 0)], np.uint8)
_TRUTH = re.compile(r'(<script id="truth" type="application/json">).*?(</script>)')


def body_angles(quaternions: Array) -> Array:
    """Rows of yaw, pitch and roll in degrees, from quaternions of the optical frame."""
    body = rotation_matrices(quaternions) @ BODY_FROM_OPTICAL.T
    yaw = np.arctan2(body[:, 1, 0], body[:, 0, 0])
    roll = np.arctan2(body[:, 2, 1], body[:, 2, 2])
    return np.degrees(np.c_[yaw, -np.arcsin(body[:, 2, 0].clip(-1, 1)), roll])


def report_text(outcome: Outcome, summary: Mapping[str, Any], pictures: Pictures) -> str:
    course = outcome.course
    run = {
        "source": outcome.source,
        "summary": summary,
        "warnings": list(outcome.warnings),
        "start": course.start / 1e6,
        "duration": course.duration,
        "wholeDuration": course.whole_duration,
        "coverage": course.coverage,
        "frames": course.frames,
        "t": _numbers(course.t, 4),
        "angles": _numbers(body_angles(course.quaternions).T, 2),
        "uncertainty": _numbers(np.degrees(course.uncertainties), 3),
        "gaps": _numbers(course.gaps, 4),
        "losses": _numbers(course.losses, 4),
        "loops": _numbers(course.loops, 4),
        "rateTimes": _numbers(course.rate_times, 4),
        "rates": _numbers(course.event_rates / 1e6, 4),
        "outline": _numbers((BODY_FROM_OPTICAL @ outcome.outline).T, 4),
        "pictures": {"grey": embedded(pictures.plain_grey), "edges": embedded(pictures.edges)},
        "ignored": _ignored_pixels(outcome.ignored),
    }
    parts = {name: (_PAGE / name).read_text("utf-8") for name in _PARTS}
    parts["run"] = _json(run)
    return re.sub(r"/\* ([\w.]+) \*/", lambda mark: parts[mark[1]], (_PAGE / "page.html").read_text("utf-8"))


def with_truth(text: str, t: Array, quaternions: Array, errors: Array, scores: Mapping[str, Any]) -> str:
    """`t` is on the poses' clock, the quaternions are in their frame, and errors are NaN where there was no pose."""
    stride = math.ceil(len(t) / MOST_MOMENTS)
    worst = np.fmax.reduceat(errors, np.arange(0, len(t), stride))  # so that a brief error shows in a long run
    truth = {
        "start": t[0],
        "t": _numbers(t[::stride] - t[0], 4),
        "angles": _numbers(body_angles(quaternions[::stride]).T, 2),
        "errors": _numbers(worst, 3),
        "scores": scores,
    }
    return _TRUTH.sub(lambda block: block[1] + _json(truth) + block[2], text, 1)


def _ignored_pixels(ignored: Ignored) -> dict[str, Any] | None:
    if ignored.mask.all():
        return None
    file = io.BytesIO()
    Image.fromarray(_IGNORED_COLOURS[ignored.given + 2 * ignored.learnt]).save(file, "PNG")
    return {
        "picture": f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}",
        "given": float(ignored.given.mean()),
        "learnt": int(ignored.learnt.sum()),
    }


def _numbers(values: Array, decimals: int) -> Any:
    return np.round(values.astype(float), decimals).tolist()


def _json(value: Any) -> str:
    """With no `<`, a name cannot end the script that holds it. JSON has no NaN."""
    text = json.dumps(value, separators=(",", ":"))
    if "NaN" in text or "Infinity" in text:
        text = json.dumps(json.loads(text, parse_constant=lambda _: None), separators=(",", ":"))
    return text.replace("<", "\\u003c")


def embedded(pixels: Array) -> str:
    """A picture as a data URL."""
    image = Image.fromarray(pixels)
    file = io.BytesIO()
    image.reduce(math.ceil(image.width / _WIDEST_PICTURE)).save(file, "JPEG", quality=88)
    return f"data:image/jpeg;base64,{base64.b64encode(file.getvalue()).decode()}"
