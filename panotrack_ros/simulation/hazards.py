"""What robots and the world do to a recording.

Each hazard takes a scenario and its events, and draws its sizes at random.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..core.numeric.compiled import Array
from ..io.events import Events
from .scenario import Scenario, Spans, within
from .sensor import simulate


class Disturbed(NamedTuple):
    events: Events
    hidden: Spans = ()
    """The seconds in which the room does not show."""


def blank_start(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """The camera already turns, and sees only a wall."""
    end = random.uniform(0.2, 0.3) * scenario.seconds
    noise = _noise(scenario, random, scenario.noise_hz, 0, end)
    return Disturbed(_merged(scenario, noise, events.part(events.t >= end * 1e6)), ((0, end),))


def stall(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """The computer hangs, and the events of that time are lost."""
    begin = random.uniform(0.3, 0.5) * scenario.seconds
    hidden = ((begin, begin + random.uniform(0.2, 0.5)),)
    return Disturbed(events.part(~within(events.t * 1e-6, hidden)), hidden)


def starved(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """Every other stretch of 15 to 40 ms is dropped."""
    ends = np.cumsum(random.uniform(15_000, 40_000, math.ceil(scenario.seconds / 0.015)))
    return Disturbed(events.part(np.searchsorted(ends, events.t) % 2 == 0))


def darkness(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """The light is off for a while."""
    begin = random.uniform(0.4, 0.6) * scenario.seconds
    end = begin + random.uniform(0.3, 0.6)
    lit = events.part(~within(events.t * 1e-6, ((begin, end),)))
    dusk = _noise(scenario, random, 200, begin, begin + 0.02, polarity=0)
    dawn = _noise(scenario, random, 400, end - 0.01, end, polarity=1)
    return Disturbed(_merged(scenario, lit, dusk, _noise(scenario, random, 3, begin, end), dawn), ((begin, end),))


def rotor(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """Three dark blades turn about a corner of the view."""
    camera = scenario.camera
    y, x = np.nonzero(np.hypot(*np.indices((camera.height, camera.width))) < random.uniform(0.4, 0.55) * camera.width)
    period = 1 / (3 * random.uniform(25, 60))
    arrivals = (np.arctan2(y, x) * 3 / math.tau + np.arange(scenario.seconds / period)[:, None]) * period
    return Disturbed(_merged(scenario, events, _pulses(random, arrivals, x, y, period / 6, first_polarity=0)))


def lidar(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """A column of bright dots crosses the view ten times a second."""
    camera = scenario.camera
    y, x = (each.ravel() for each in np.mgrid[2 : camera.height : 5, : camera.width])
    arrivals = random.uniform(0, 0.02) + x / camera.width * 0.02 + np.arange(0, scenario.seconds, 0.1)[:, None]
    return Disturbed(_merged(scenario, events, _pulses(random, arrivals, x, y, 0.0008, first_polarity=1)))


def snow(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """Bright flakes fall, each at its own speed."""
    camera = scenario.camera
    count = round(camera.width * scenario.seconds)
    seconds_a_row = 1 / (random.uniform(2, 4) * camera.height * random.uniform(0.7, 1.3, (count, 1)))
    y = np.arange(camera.height)
    x = random.integers(0, camera.width - 1, (count, 1))
    arrivals = random.uniform(-0.5, scenario.seconds, (count, 1)) + y * seconds_a_row
    flakes = (_pulses(random, arrivals, x + side, y, 2 * seconds_a_row, first_polarity=1) for side in (0, 1))
    return Disturbed(_merged(scenario, events, *flakes))


def beacon(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """A warning light flashes over the whole view."""
    flashes = []
    for t in np.arange(random.uniform(0, 0.3), scenario.seconds, random.uniform(0.6, 1)):
        flashes.append(_noise(scenario, random, 500, t, t + 0.002, polarity=1))
        flashes.append(_noise(scenario, random, 80, t + 0.003, t + 0.015, polarity=0))
    return Disturbed(_merged(scenario, events, *flashes))


def swaying_part(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """A patterned part of the vehicle covers a fifth of the view, and sways by a few degrees."""
    part = _other_view(scenario, random, reach=(3, 1, 0), shake=random.uniform(20, 40))
    return Disturbed(_overlaid(scenario, events, part, random, 0.2, (0, scenario.seconds)))


def shaking_part(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """The same part rattles by about a pixel."""
    part = _other_view(scenario, random, reach=(0.6, 0.6, 0), shake=random.uniform(60, 100))
    return Disturbed(_overlaid(scenario, events, part, random, 0.2, (0, scenario.seconds)))


def passing_train(scenario: Scenario, events: Events, random: Generator) -> Disturbed:
    """Something with a steady motion of its own fills a third of the view for a while."""
    train = _other_view(scenario, random, shake=0, turn=(random.uniform(40, 90), 0, 0))
    begin = random.uniform(0, 0.4) * scenario.seconds
    return Disturbed(_overlaid(scenario, events, train, random, 0.33, (begin, begin + 0.4 * scenario.seconds)))


HAZARDS: dict[str, Callable[[Scenario, Events, Generator], Disturbed]] = {
    hazard.__name__.replace("_", " "): hazard
    for hazard in (
        blank_start,
        stall,
        starved,
        darkness,
        rotor,
        lidar,
        snow,
        beacon,
        swaying_part,
        shaking_part,
        passing_train,
    )
}


def _events(seconds: Array, x: Array, y: Array, p: Array) -> Events:
    return Events(np.rint(seconds * 1e6).astype(np.int64), x.astype(np.uint16), y.astype(np.uint16), p.astype(np.uint8))


def _merged(scenario: Scenario, *parts: Events) -> Events:
    events = Events.joined(parts)
    events = events.part((events.t >= 0) & (events.t < scenario.seconds * 1e6))
    return events.part(np.argsort(events.t, kind="stable"))


def _noise(
    scenario: Scenario, random: Generator, hz: float, begin: float, end: float, polarity: int | None = None
) -> Events:
    camera = scenario.camera
    count = round(hz * camera.width * camera.height * (end - begin))
    x, y = random.integers(0, (camera.width, camera.height), (count, 2)).T
    p = random.integers(0, 2, count) if polarity is None else np.full(count, polarity)
    return _events(random.uniform(begin, end, count), x, y, p)


def _pulses(
    random: Generator, arrivals: Array, x: Array, y: Array, duration: Array | float, first_polarity: int
) -> Events:
    """An event where something arrives at a pixel, and the opposite one where it leaves. A fifth of them fail."""
    edges = []
    for t, polarity in ((arrivals, first_polarity), (arrivals + duration, 1 - first_polarity)):
        fires = random.random(t.shape) < 0.8
        seconds, columns, rows, p = (each[fires] for each in np.broadcast_arrays(t, x, y, polarity))
        edges.append(_events(seconds + random.normal(0, 1e-4, len(seconds)), columns, rows, p))
    return Events.joined(edges)


def _other_view(scenario: Scenario, random: Generator, **motion: Any) -> Events:
    plain = Scenario(camera=scenario.camera, seconds=scenario.seconds, contrast=scenario.contrast)
    elsewhere = random.uniform(120, 240), 0, 90
    return Events.joined(simulate(replace(plain, seed=scenario.seed + 500, facing=elsewhere, **motion)))


def _overlaid(
    scenario: Scenario, events: Events, other: Events, random: Generator, share: float, span: tuple[float, float]
) -> Events:
    """The `other` events take the place of the room's in that share of the view, on one side of it."""
    angle = random.uniform(0, math.tau)
    rows, columns = np.indices((scenario.camera.height, scenario.camera.width))
    distances = columns * math.cos(angle) + rows * math.sin(angle)
    is_covered = distances < np.quantile(distances, share)

    def is_inside(each: Events) -> Array:
        return np.asarray(is_covered[each.y, each.x] & within(each.t * 1e-6, (span,)))

    return _merged(scenario, events.part(~is_inside(events)), other.part(is_inside(other)))
