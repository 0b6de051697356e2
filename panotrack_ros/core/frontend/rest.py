"""Decides whether a lack of events means that the camera is at rest. The step asks while packets do not fit.

Rest needs evidence: the stream is whole, the light is on, the camera was slow, and the map has edges in view that would
have fired.
"""

import math
from typing import Annotated

from ..mapping.mapper import CONFIDENCE, SLOPE_U, SLOPE_V
from ..numeric.algebra import Matrix, apply, dot, norm, plus, trace, vector
from ..numeric.compiled import Array, f32, helper, lean_kernel, stage
from ..numeric.geometry import corners, to_map
from ..numeric.records import Record
from ..packets.tiles import SIDE, Tiles, tile_of
from ..sensing.packet import POLARITY, RAY_X, RAY_Y, RAY_Z, WEIGHT, Header, has_edges
from .attitude import RATE, Attitude, block

# If the events cease at a higher speed, the camera has met a blank view and has not stopped.
_FASTEST_STOP_RAD_S = 0.6
# A faint scene's events fade this long before the camera has stopped, and a slower camera may give none.
_BRAKING_SECONDS = 0.05
CRAWL_TEXELS_PER_S = 30.0
# The map is read at this many pixels.
_PROBES = 4000
# A smaller slope for each texel is the map's noise.
_NOISY_SLOPE = 0.03
# The view has gone dark if its pixels have fallen by this many events each, for longer than a lamp's flicker lasts.
_DARKENING = 1.0
_LONGEST_FLICKER_US = 15_000
_LIGHT_MEMORY_US = 200_000
# The events in each tile are counted over about this time, or over this many events if those come sooner.
_COUNTING_US = 100_000
_COUNTED_EVENTS = 15_000
# A tile is silent if it has under about this share of the events that its edges in the map are due.
_SILENT_SHARE = 0.2
# The events are an object's if this share of the map's edges lies in silent tiles. Edges along a turn are silent too.
_ROOM_SILENT = 0.45
# Events that are spread over a larger share of the view are no object's.
_WIDEST_OBJECT = 0.6


class Rest(Record):
    fitted_speed: float
    unbraked_speed: float
    """In rad/s: the speed at the last fit, and what its braking then would leave of that, beyond a crawl."""
    brightening: float
    """The recent events' sum of polarities, for each pixel."""
    lit_at: int
    is_dark: bool
    is_probed: bool
    weakest: float
    """The events that the map's edges in view give for a texel of motion, in the direction that gives fewest."""
    edges: Annotated[Array, (SIDE * SIDE,)]
    events: Annotated[Array, (SIDE * SIDE,)]
    """For each tile: the events that its edges give for a texel of motion, and its recent events."""
    counted_seconds: float
    probes: Annotated[Array, (SIDE * SIDE,)]
    """How many of the probes fell into each tile."""


@stage
def note_fit(rest: Rest, attitude: Attitude, texel: float) -> None:
    rest.fitted_speed = norm(vector(attitude.rate, 0))
    slack = CRAWL_TEXELS_PER_S * texel + math.sqrt(trace(block(attitude, RATE, RATE)))
    rest.unbraked_speed = max(least_speed_ahead(attitude) - slack, 0.0)
    rest.brightening = 0.0
    rest.lit_at = attitude.t
    rest.is_dark = False
    rest.is_probed = False


@stage
def note_light(rest: Rest, header: Header, events: Array, pixel_count: int) -> None:
    """Take a packet that did not fit. In the dark, the map no longer says which events a turn would give."""
    rise = 0.0
    for i in range(header.count):
        rise += events[POLARITY, i]
    rest.brightening *= 1 - (header.end - header.begin) / _LIGHT_MEMORY_US
    rest.brightening += rise * header.thinning / pixel_count
    if rest.brightening > -_DARKENING:
        rest.lit_at = header.t
    rest.is_dark |= header.t - rest.lit_at > _LONGEST_FLICKER_US


@stage
def could_stop(rest: Rest, header: Header, has_gyro: bool) -> bool:
    return not header.gap_us and (has_gyro or (rest.fitted_speed < _FASTEST_STOP_RAD_S and not rest.is_dark))


@lean_kernel
def least_speed_ahead(attitude: Attitude) -> float:
    """The lowest that the present acceleration leads to in the next moment."""
    rate = vector(attitude.rate, 0)
    acceleration = vector(attitude.acceleration, 0)
    seconds = min(max(-dot(rate, acceleration) / (dot(acceleration, acceleration) + 1e-9), 0.0), _BRAKING_SECONDS)
    return norm(plus(rate, acceleration, seconds))


@stage
def probe(rest: Rest, field: Array, pixels: Array, rotation: Matrix, tiles: Tiles) -> None:
    """Read the map's edges in view, once after each fit."""
    if rest.is_probed:
        return
    rest.is_probed = True
    rest.edges[:] = 0.0
    rest.events[:] = 0.0
    rest.probes[:] = 0.0
    rest.counted_seconds = 0.0
    uu = uv = vv = 0.0
    for k in range(_PROBES):
        pixel = pixels[(k * 2654435769 & 0xFFFFFFFF) * len(pixels) >> 32]
        x, y, z = apply(rotation, (float(pixel[RAY_X]), float(pixel[RAY_Y]), float(pixel[RAY_Z])))
        u, v = to_map(f32(x), f32(y), f32(z), field.shape[1])
        row, column, _, _, _ = corners(u, v, field.shape[1], field.shape[0])
        du, dv = field[row, column, SLOPE_U], field[row, column, SLOPE_V]
        slope = math.sqrt(du * du + dv * dv) + 1e-9
        edge = pixel[WEIGHT] * field[row, column, CONFIDENCE] * max(slope - _NOISY_SLOPE, 0.0) * len(pixels) / _PROBES
        tile = tile_of(tiles, pixel[RAY_X], pixel[RAY_Y], pixel[RAY_Z])
        rest.edges[tile] += edge
        rest.probes[tile] += 1
        uu = uu + edge * du * du / slope**2
        uv = uv + edge * du * dv / slope**2
        vv = vv + edge * dv * dv / slope**2
    rest.weakest = (uu + vv) / 2 - math.sqrt((uu - vv) ** 2 / 4 + uv * uv)


@stage
def is_room_silent(rest: Rest, header: Header, events: Array, tiles: Tiles) -> bool:
    """Whether a packet has edges although much of the map in view gives none, so that they are an object's."""
    kept = math.exp((header.begin - header.end) / _COUNTING_US - header.count / _COUNTED_EVENTS)
    rest.counted_seconds = kept * rest.counted_seconds + (header.end - header.begin) * 1e-6 / max(header.thinning, 1.0)
    total = 1.0 * header.count
    edges = 1e-9
    for k in range(SIDE * SIDE):
        rest.events[k] *= kept
        total += rest.events[k]
        edges += rest.edges[k]
    for i in range(header.count):
        rest.events[tile_of(tiles, events[RAY_X, i], events[RAY_Y, i], events[RAY_Z, i])] += 1
    if not has_edges(header):
        return False
    # Lamps take most events of a fast turn, so no edge is due more than a crawl would give it.
    texels = min(_SILENT_SHARE * total / edges, CRAWL_TEXELS_PER_S * rest.counted_seconds)
    silent = 0.0
    for k in range(SIDE * SIDE):
        due = rest.edges[k] * texels + 1e-9
        silent += rest.edges[k] * math.exp(-rest.events[k] / due) * (1 - math.exp(-due / _SILENT_SHARE))
    return silent > _ROOM_SILENT * edges and _spread(rest.events) < _WIDEST_OBJECT * _spread(rest.probes)


@helper
def _spread(counts: Array) -> float:
    """The root of the determinant of the tiles' second moments. The counts are squared, so that noise adds little."""
    total = x = y = xx = xy = yy = 1e-9
    for k in range(SIDE * SIDE):
        row, column = divmod(k, SIDE)
        weight = counts[k] ** 2
        total += weight
        x += weight * column
        y += weight * row
        xx += weight * column * column
        xy += weight * column * row
        yy += weight * row * row
    return math.sqrt(max((xx - x * x / total) * (yy - y * y / total) - (xy - x * y / total) ** 2, 0.0)) / total


@stage
def shows_rest(rest: Rest, header: Header) -> bool:
    """Whether the packet lacks the events that the map's edges would give at a crawl, in whichever direction."""
    texels = CRAWL_TEXELS_PER_S * (header.end - header.begin) * 1e-6
    return rest.weakest * texels / max(header.thinning, 1.0) > header.signal + 2 * math.sqrt(header.count + 1)
