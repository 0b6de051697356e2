"""Decides whether a lack of events means that the camera is at rest. The step asks while packets do not fit.

Rest needs evidence: the stream is whole, the light is on, the camera was slow, and the map has edges in view that would
have fired.
"""

import math

from ..mapping.mapper import CONFIDENCE, SLOPE_U, SLOPE_V
from ..numeric.algebra import Matrix, apply, dot, norm, plus, trace, vector
from ..numeric.compiled import Array, f32, lean_kernel, stage
from ..numeric.geometry import corners, to_map
from ..numeric.records import Record
from ..sensing.packet import POLARITY, RAY_X, RAY_Y, RAY_Z, WEIGHT, Header
from .attitude import RATE, Attitude, block

# If the events cease at a higher speed, the camera has met a blank view and has not stopped.
_FASTEST_STOP_RAD_S = 0.6
# A faint scene's events fade this long before the camera has stopped, and a slower camera may give none.
_BRAKING_SECONDS = 0.05
CRAWL_TEXELS_PER_S = 30.0
# The map is read at this many pixels, and a smaller slope for each texel is its noise.
_PROBES = 600
_NOISY_SLOPE = 0.03
# The view has gone dark if its pixels have fallen by this many events each, for longer than a lamp's flicker lasts.
_DARKENING = 1.0
_LONGEST_FLICKER_US = 15_000
_LIGHT_MEMORY_US = 200_000


class Rest(Record):
    fitted_speed: float
    unbraked_speed: float
    """In rad/s: the speed at the last fit, and what its braking then would leave of that, beyond a crawl."""
    brightening: float
    """The recent events' sum of polarities, for each pixel."""
    lit_at: int
    is_dark: bool


@stage
def note_fit(rest: Rest, attitude: Attitude, texel: float) -> None:
    rest.fitted_speed = norm(vector(attitude.rate, 0))
    slack = CRAWL_TEXELS_PER_S * texel + math.sqrt(trace(block(attitude, RATE, RATE)))
    rest.unbraked_speed = max(least_speed_ahead(attitude) - slack, 0.0)
    rest.brightening = 0.0
    rest.lit_at = attitude.t
    rest.is_dark = False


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
def shows_rest(field: Array, pixels: Array, rotation: Matrix, header: Header) -> bool:
    """Whether the packet lacks the events that the map's edges would give at a crawl, in whichever direction."""
    uu = uv = vv = 0.0
    for k in range(_PROBES):
        pixel = pixels[(k * 2654435769 & 0xFFFFFFFF) * len(pixels) >> 32]
        x, y, z = apply(rotation, (float(pixel[RAY_X]), float(pixel[RAY_Y]), float(pixel[RAY_Z])))
        u, v = to_map(f32(x), f32(y), f32(z), field.shape[1])
        row, column, _, _, _ = corners(u, v, field.shape[1], field.shape[0])
        du, dv = field[row, column, SLOPE_U], field[row, column, SLOPE_V]
        slope = math.sqrt(du * du + dv * dv) + 1e-9
        share = pixel[WEIGHT] * field[row, column, CONFIDENCE] * max(slope - _NOISY_SLOPE, 0.0) / slope**2
        uu = uu + share * du * du
        uv = uv + share * du * dv
        vv = vv + share * dv * dv
    weakest = (uu + vv) / 2 - math.sqrt((uu - vv) ** 2 / 4 + uv * uv)  # events for each probe and texel of travel
    texels = CRAWL_TEXELS_PER_S * (header.end - header.begin) * 1e-6
    expected = weakest * len(pixels) / _PROBES * texels / max(header.thinning, 1.0)
    return expected > header.signal + 2 * math.sqrt(header.count + 1)
