"""Finds the camera's orientation anywhere in the mapped part of the sphere."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor, Future

import numpy as np

from ..compiled import Array, argmax, f32, kernel
from ..geometry import angle_between, project, sample, turned
from ..mapping.mapper import Maps
from ..mapping.panorama import Panorama
from ..motion import Motion
from ..sensing.packet import Packet
from ..sensing.view import View, blurred
from .backlog import Backlog
from .velocity import Drift

_ENOUGH_TRAVEL = 3.0  # cells of the finest view, by which the events outline the edges
_PATIENCE = 80_000  # microseconds after which less travel will do
_PAUSE = 50_000  # microseconds after a search that failed
_LONGEST_PAUSE = 150_000  # reached after a few failures, since a view that was not found seldom is at once
_BRIEF_LOSS = 1_000_000  # microseconds, in which the camera has seldom turned far; nothing else can place a lone edge
_CORE_SHARE = 0.35  # that a worker spends on searches that fail
_LANDMARKS = 160  # cells of the view that the exhaustive search uses
_SURVIVORS = (24, 6, 3)  # candidates refined at each level
_LEAST_CORRELATION = 0.5  # unrelated views of a room stay below this
_LEAST_LEAD = 1.3  # over the best other place
_LENIENCY = 0.85  # on both, where landmarks check the result afterwards
_LEAST_OVERLAP = 0.3  # of the view with the map; a smaller part matches anywhere


class Searcher:
    """Gathers events while lost, and tries to place them in the map from time to time."""

    def __init__(
        self,
        panorama: Panorama,
        views: Sequence[View],
        last_rotation: Array,
        lost_at: int | None = None,
        is_verified: bool = False,
    ) -> None:
        """Where the result `is_verified` afterwards, a weaker match will do, and soon after `lost_at` a near one."""
        self._is_verified = is_verified
        self._lost_at = lost_at
        self._panorama, self._views, self._last_rotation = panorama, views, last_rotation
        self._backlog = Backlog(views)
        self._locator: _Locator | None = None
        self._first_try: int | None = None
        self._next_try = 0
        self.attempt: Future[tuple[Motion | None, float]] | None = None
        """A search that is under way or not yet concluded: its result, and the seconds that it took a worker."""
        self.seconds = 0.0
        """How long the camera has been moving over a view that is not in the map."""

    def expect(self, rotation: Array, t: int) -> None:
        """Take the gyro's word for where to look."""
        self._last_rotation, self._lost_at, self._is_verified = rotation, t, True

    def add(self, packet: Packet, worker: Executor | None = None) -> None:
        """Begin an `attempt` once the events outline the view."""
        if packet.t < self._next_try:
            return
        self._backlog.add(packet, 2 * _PATIENCE)
        self._backlog.drop_quiet()
        drift, cell = self._backlog.drift(), self._views[-1].cell
        if not drift or (drift.travel < _ENOUGH_TRAVEL * cell and drift.packet.end - drift.packet.begin < _PATIENCE):
            return
        self._backlog.clear()
        if worker:
            self.attempt = worker.submit(self._timed_search, drift, packet.t)
        else:
            self.attempt = Future()
            self.attempt.set_result((self._search(drift, packet.t), 0.0))

    def conclude(self, t: int) -> Motion | None:
        """The attempt's result, where `t` is the time of the packet that began it."""
        assert self.attempt
        (motion, seconds), self.attempt = self.attempt.result(), None
        if motion is None:
            self._first_try = self._first_try or t
            self.seconds = (t - self._first_try) * 1e-6
            pause = min(_PAUSE + (t - self._first_try) // 4, _LONGEST_PAUSE)
            self._next_try = t + max(pause * self._panorama.overload, round(seconds / _CORE_SHARE * 1e6))
        return motion

    def _timed_search(self, drift: Drift, t: int) -> tuple[Motion | None, float]:
        start = time.thread_time()
        return self._search(drift, t), time.thread_time() - start

    def _search(self, drift: Drift, t: int) -> Motion | None:
        self._locator = self._locator or _Locator(self._panorama.mapper.maps(), self._views)
        rotation = None
        if self._is_verified and self._lost_at is not None and t - self._lost_at < _BRIEF_LOSS:
            rotation = self._locator.locate_near(drift, self._last_rotation)
        if rotation is None and self._lost_at != t:  # where the gyro knows the place, no other would be believed
            rotation = self._locator.locate(drift, self._last_rotation, self._is_verified)
        if rotation is None:
            return None
        velocity = rotation @ drift.velocity
        rotation = turned(rotation, velocity, (t - drift.packet.t) * 1e-6)
        return Motion.begin(t, rotation, velocity, 0.3 * self._views[-1].cell)


class _Locator:
    """A pyramid of a map that does not change while the tracker is lost."""

    def __init__(self, maps: Maps, views: Sequence[View]) -> None:
        self._views = views
        self._known = np.minimum(maps.exposure / 8, 1)
        self._levels = [_shrunk(maps.occurrences, maps.exposure, max(round(math.pi / view.cell), 8)) for view in views]
        coarse = self._levels[0]
        known = _shrunk(self._known, np.ones_like(self._known), len(coarse))
        self._mapped = known > 0.3
        self._salience = _salience(coarse, known)

    def locate(self, drift: Drift, hint: Array, is_verified: bool) -> Array | None:
        """The orientation at the time of the drift's packet, if one place fits well and no other does."""
        images = [view.draw(drift.packet.events, drift.velocity) for view in self._views]
        candidates = [hint, *self._search(images[0])]
        scored: list[tuple[float, Array]] = []
        for level, (image, count) in enumerate(zip(images, _SURVIVORS, strict=True)):
            refined = sorted(
                (self._refine(level, image, rotation) for rotation in candidates[:count]), key=lambda pair: -pair[0]
            )
            scored = []
            for score, rotation in refined:
                if all(angle_between(rotation, other) > 2 * self._views[0].cell for _, other in scored):
                    scored.append((score, rotation))
            candidates = [rotation for _, rotation in scored]
        rival = scored[1][0] if len(scored) > 1 else 0.0
        leniency = _LENIENCY if is_verified else 1.0
        return scored[0][1] if scored[0][0] > leniency * max(_LEAST_CORRELATION, _LEAST_LEAD * rival) else None

    def locate_near(self, drift: Drift, rotation: Array) -> Array | None:
        """The nearest orientation that fits well, whatever else does."""
        score = 0.0
        for level in (0, 0, 1, 2):
            score, rotation = self._refine(
                level, self._views[level].draw(drift.packet.events, drift.velocity), rotation
            )
        return rotation if score > _LEAST_CORRELATION else None

    def _search(self, image: Array) -> list[Array]:
        """Try every pitch and roll on a grid; for each, all yaws are one sweep along the map's rows."""
        view = self._views[0]
        detail = view.detail(image, view.coverage).ravel()
        strongest = np.argsort(-np.abs(detail))[:_LANDMARKS]
        rays, weights = np.ascontiguousarray(view.rays[:, strongest]), detail[strongest]
        reach = float(np.sqrt(np.mean(rays[0] ** 2 + rays[1] ** 2))) + view.cell
        rolls = math.ceil(2 * math.pi * reach / view.cell / 1.2)
        scores, rotations = _correlate(
            self._salience, self._mapped, rays, np.sign(weights) * np.sqrt(np.abs(weights)), rolls
        )
        found: list[Array] = []
        for index in np.argsort(-scores)[:200]:
            if len(found) < _SURVIVORS[0] and all(
                angle_between(rotations[index], other) > 4 * view.cell for other in found
            ):
                found.append(rotations[index])
        return found

    def _refine(self, level: int, image: Array, rotation: Array) -> tuple[float, Array]:
        view, source = self._views[level], self._levels[level]
        known = sample(self._known, project(view.rays, rotation, self._known.shape[1])).reshape(view.shape)
        coverage = view.coverage * known
        overlap = float(coverage.sum() / view.coverage.sum())
        if overlap < _LEAST_OVERLAP:
            return 0.0, rotation
        seen, score = view.detail(image * known, coverage), 0.0
        for _ in range(4):
            expected = sample(source, project(view.rays, rotation, source.shape[1])).reshape(view.shape)
            score, step = view.compare(view.detail(blurred(expected, 1) * coverage, coverage), seen)
            rotation = turned(rotation, rotation @ step, 1.0)
            if np.abs(step).max() < 0.1 * view.cell:
                break
        # Events that the map cannot explain, because it is blank there, count against a place.
        explained = float((image * known).sum() / (image.sum() + 1e-9))
        return score * explained**0.25, rotation


def _salience(level: Array, known: Array) -> Array:
    """Band-pass the map and even out its contrast, so that busy places do not win by being busy."""
    pad = min(16, len(level))
    level, known = (np.pad(image, ((0, 0), (pad, pad)), "wrap") for image in (level, known))
    near = np.sqrt(blurred(level, 1) / (blurred(known, 1) + f32(0.01)))
    around = blurred(known, 2) + f32(1e-6)
    detail = (near - blurred(near * known, 2) / around) * known
    power = blurred(detail * detail, 3) / (blurred(known, 3) + f32(1e-6))
    even = (detail / np.sqrt(power + 0.3 * (detail * detail).sum() / (known.sum() + 1e-6) + 1e-12))[:, pad:-pad]
    return np.hstack([even, even]).astype(f32)


@kernel
def _shrunk(occurrences: Array, exposure: Array, height: int) -> Array:
    """O / N on a smaller grid."""
    out, counts = np.zeros((height, 2 * height), f32), np.zeros((height, 2 * height), f32)
    zoom, node = height / len(occurrences), len(occurrences) // len(exposure)
    for top in range(exposure.shape[0]):
        for left in range(exposure.shape[1]):
            if exposure[top, left] < 0.5:
                continue
            share = 1 / (exposure[top, left] + (node > 1))
            for row in range(top * node, (top + 1) * node):
                for column in range(left * node, (left + 1) * node):
                    i, j = int((row + 0.5) * zoom), int((column + 0.5) * zoom)
                    out[i, j] += occurrences[row, column] * share
                    counts[i, j] += 1
    for i in range(height):
        for j in range(2 * height):
            out[i, j] /= max(counts[i, j], 1)
    return out


@kernel
def _correlate(salience: Array, mapped: Array, rays: Array, weights: Array, rolls: int) -> tuple[Array, Array]:
    """The best score and rotation of each pitch and roll."""
    height, width = mapped.shape
    scores, rotations = np.full(height * rolls, -1e9), np.zeros((height * rolls, 3, 3))
    axes, total = np.eye(3), np.empty(width, f32)
    for row in range(height):
        first, last = width, -1
        for j in range(width):
            if mapped[row, j]:
                first, last = min(first, j), j
        count = last + 1 - first
        for roll in range(rolls):
            tilted = turned(
                turned(axes, axes[2], 2 * math.pi * roll / rolls), axes[0], math.pi * (0.5 - (row + 0.5) / height)
            )
            rotations[row * rolls + roll] = tilted
            if count <= 0:
                continue
            places = project(rays, tilted, width)
            total[:] = 0
            for k in range(len(weights)):
                start = (int(places[0, k] + 0.5) + first + width // 2) % width
                line = salience[min(max(int(places[1, k] + 0.5), 0), height - 1), start:]
                weight = weights[k]
                for j in range(count):
                    total[j] += weight * line[j]
            best = argmax(total[:count])
            scores[row * rolls + roll] = total[best]
            rotations[row * rolls + roll] = turned(tilted, axes[1], 2 * math.pi * ((first + best) / width - 0.5))
    return scores, rotations
