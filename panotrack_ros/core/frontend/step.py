"""The compiled step, which leads from the queue of events to poses.

For each packet it predicts, aligns, judges, measures, publishes and maps. It allocates nothing, and returns to the
pipeline or to the node's pump only with a `Halt`.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from ..limits import MAX_TIME
from ..mapping.batch import Batch, add_packet
from ..mapping.parallax import LONGEST_EXTRAPOLATION, DepthGrid, Path, pivot_at, shift, warp
from ..mapping.places import place
from ..numeric.algebra import (
    Matrix,
    Vector,
    apply,
    apply_transposed,
    cross,
    diagonal,
    exp,
    matrix,
    norm,
    plus,
    product,
    scaled,
    set_matrix,
    set_vector,
    total,
    vector,
)
from ..numeric.compiled import Array, brief_kernel, inline, lean_kernel, stage
from ..numeric.records import Box, MatrixField, Record, VectorField
from ..packets.continuity import is_gap
from ..packets.packetiser import LONGEST, UNKNOWN_SPEED, Packetiser, cut
from ..sensing.packet import Header, clear_signal, has_edges
from ..tuning import Tuning
from .alignment import Aligner, align
from .attitude import (
    GYRO,
    ROLL_SHARE,
    Attitude,
    advance,
    apparent,
    apparent_covariance,
    diffuse,
    image_variance,
    measure_fit,
    measure_rest,
    restrain,
    take_over,
    without_axis,
)
from .gyro import GyroWatch, measure_gyro, overrule_gyro
from .judging import MAPPING_QUALITY, Judge, accepts
from .publishing import Outlet, publish
from .rest import Rest, could_stop, note_fit, note_light, shows_rest
from .trail import Trail, extend, image_motion, is_due

NEVER = -2 * MAX_TIME
"""As a step's `silent_until`."""

# A stretch without events is followed in steps of this length.
_SILENT_STEP_US = 5_000
# After this long without a fit, the camera may be at rest. Turning round in a shake takes less.
_QUIET_US = 20_000
# After this much time of edges that the map does not explain, the camera is lost.
_MOST_UNEXPLAINED_US = 60_000

# From a guess with a larger standard deviation, alignment may lock on to the wrong edge.
_WIDEST_GUESS_TEXELS = 8.0
# A poorer fit counts for less, since it may be on the wrong edges.
_GOOD_QUALITY = 0.6
# A resting camera whose events are all unexplained edges may be turning this fast.
_SETTING_OFF_RAD_S = 10.0
# An error of the predicted parallax builds up for this long, until the next correction takes it out.
_CORRECTION_PERIOD_SECONDS = 0.05


class Halt(IntEnum):
    """Why the step returned to Python."""

    WAITING = 0
    """For more events."""
    UNEXPLAINED = 1
    """The last packet has no map to be fitted to, or did not fit while the camera was at rest."""
    LOST = 2
    CLIP = 3
    MAP_UPDATE = 4
    MAP_COLLECTION = 5
    CLOCK_JUMP = 6
    FULL = 7
    """The poses must be collected."""


class Progress(Record):
    has_begun: bool
    """Whether the filter runs."""
    has_map: bool
    may_map: bool
    wants_clip: bool
    is_answered: bool
    """Whether the back end's worker has finished with a clip."""
    is_resting: bool
    edges_stand_still: bool
    """Whether the unexplained events of this rest have proved to be flicker."""
    fitted_at: int
    unexplained: int
    is_unexplained: bool
    """Whether the last packet had edges that the map did not explain."""
    measured_at: int
    measured_odometry: MatrixField
    measured_rate: VectorField
    """The last pose that a good fit or rest gave."""
    is_view_divided: bool
    hidden_axis: VectorField
    """The camera's axis about which the back end found that parallel edges show no turn, or zeros."""
    speed: float
    """The image's."""
    clock_until: int
    events_used: int
    until_collection: int
    image_from_map: MatrixField


class Front(NamedTuple):
    """All that the step reads and writes."""

    tuning: Tuning
    progress: Progress
    packetiser: Packetiser
    attitude: Attitude
    shadow: Attitude
    watch: GyroWatch
    path: Path
    grid: DepthGrid
    warped: Array
    aligner: Aligner
    judge: Judge
    rest: Rest
    field: Array
    batch: Batch
    trail: Trail
    outlet: Outlet
    estimates: Array


@brief_kernel
def step(box: Box, t: Array, pixel: Array, samples: Array, silent_until: int, final: bool) -> tuple[int, int]:
    """Follow the packets in the timeline's arrays, and then the silence after them.

    Returns the `Halt`, and the number of poses that wait.
    """
    front = box.value
    halt = _run(front, t, pixel, samples, silent_until, final)
    count = front.outlet.count
    front.outlet.count = 0
    return halt, count


@stage
def _run(front: Front, t: Array, pixel: Array, samples: Array, silent_until: int, final: bool) -> int:
    progress = front.progress
    packetiser = front.packetiser
    queue = packetiser.queue
    header = packetiser.header
    final = final or (queue.start < queue.stop and silent_until > t[queue.stop - 1] + LONGEST)
    while front.outlet.count < len(front.estimates):
        upcoming = t[queue.start] if queue.start < queue.stop else silent_until
        if upcoming >= progress.clock_until:
            return Halt.CLOCK_JUMP.value
        may_cut = progress.has_map and progress.wants_clip and not progress.is_unexplained
        if may_cut and is_due(front.trail.marks, header.t, progress.is_resting):
            return Halt.CLIP.value
        if progress.has_begun and upcoming > header.end + LONGEST:
            header.begin = header.end
            header.count = 0
            header.signal = 0.0
            header.t = header.end = header.end + _SILENT_STEP_US
            header.foreign = 0
            is_missing = is_gap(packetiser.continuity, queue.dropped_after, upcoming)
            header.gap_us = header.end - packetiser.continuity.last_event_at if is_missing else 0
        elif not cut(packetiser, t, pixel, front.tuning, progress.speed if progress.has_map else UNKNOWN_SPEED, final):
            return Halt.WAITING.value
        progress.events_used += header.count
        halt = _follow(front, header, samples) if progress.has_begun else Halt.UNEXPLAINED.value
        if halt:
            return halt
    return Halt.FULL.value


@inline
def _follow(front: Front, header: Header, samples: Array) -> int:
    """One packet: predict, align, judge, measure, publish and map."""
    progress = front.progress
    attitude = front.attitude
    texel = math.tau / front.field.shape[1]
    has_gyro, rate = _predict(front, header, samples)
    if not progress.has_map:
        publish(front.outlet, attitude, header.end, front.estimates)
        return Halt.UNEXPLAINED.value
    guess = apparent(attitude)
    events = front.packetiser.events
    guess_texels = math.sqrt(image_variance(attitude, front.trail.marks.roll_lever)) / texel
    is_near = guess_texels < _WIDEST_GUESS_TEXELS
    if front.grid.scale:
        warp(
            events, header.count, guess, offset_in_map(attitude, front.path, guess, header.t), front.grid, front.warped
        )
        events = front.warped
    velocity = scaled(apply(guess, rate), 1.0 * front.tuning.predict_motion)
    place(events, header.count, guess, velocity, front.field.shape[1], front.aligner.places)
    align(front.aligner, front.field, header.count, apparent_covariance(front.shadow), front.tuning)
    is_fitted = accepts(front.judge, front.aligner.fit, header, progress.is_resting, guess_texels) and (
        is_near or has_gyro
    )
    if is_fitted:
        before = vector(attitude.rate, 0)
        _measure(front, guess, has_gyro, texel)
        rate = plus(rate, plus(vector(attitude.rate, 0), before, -1.0), 1.0)
        progress.fitted_at = header.t
        progress.unexplained = 0
        front.outlet.unseen = 0.0
        _note_slip(front, has_gyro, norm(rate))
        note_fit(front.rest, attitude, texel)
        progress.is_resting = False
        progress.edges_stand_still = False
        front.outlet.doubt = 0.0
    else:
        note_light(front.rest, header, front.packetiser.events, len(front.packetiser.pixels))
    if not is_fitted and header.t - progress.fitted_at > _QUIET_US:
        progress.is_resting = could_stop(front.rest, header, has_gyro) and _rests(front, header, guess)
        if progress.is_resting and not has_gyro:
            front.outlet.unseen = min(front.rest.unbraked_speed * (header.t - progress.fitted_at) * 1e-6, 1.0) ** 2
        front.trail.marks.has_gap |= not progress.is_resting
        take_over(front.shadow, attitude)
    is_doubted = progress.is_resting and not has_gyro and (has_edges(header) or front.outlet.doubt > 0)
    if is_doubted and has_edges(header) and not progress.edges_stand_still:
        unseen = _SETTING_OFF_RAD_S * clear_signal(header) / header.count * (header.end - header.begin) * 1e-6
        front.outlet.doubt = (math.sqrt(front.outlet.doubt) + unseen) ** 2
    attitude.measured_at = header.t if is_fitted or progress.is_resting else attitude.measured_at
    if header.end < progress.clock_until:  # or its stamp would be on the next clock
        publish(front.outlet, attitude, header.end, front.estimates)
    image = product(matrix(progress.image_from_map), apparent(attitude))
    odometry = product(matrix(front.outlet.odometry_from_world), matrix(attitude.rotation))
    extend(front.trail, header, front.packetiser.events, image, rate, odometry, is_fitted or progress.is_resting)
    # The poor fits before a loss may have been on the wrong edges already.
    if front.judge.quality > _GOOD_QUALITY if is_fitted else progress.is_resting and not is_doubted:
        progress.measured_at = header.t
        set_matrix(progress.measured_odometry, odometry)
        set_vector(progress.measured_rate, 0, rate)
    progress.speed = image_motion(front.trail.marks, rate)
    duration = header.end - header.begin
    # Where the gyro has carried the camera to a new place, the map begins there at its word.
    is_new = has_gyro and is_near and has_edges(header) and front.aligner.fit.known < 0.5 and not progress.is_resting
    progress.is_unexplained = has_edges(header) and not (is_fitted or is_new or progress.is_resting)
    progress.unexplained += duration * progress.is_unexplained
    if progress.unexplained > _MOST_UNEXPLAINED_US or not (is_near or has_gyro):
        # A map that knows this view and does not fit it refutes the prediction too.
        front.outlet.doubt += 1.0 * (
            progress.unexplained > _QUIET_US and front.aligner.fit.known > 0.5 and not has_gyro
        )
        return Halt.LOST.value
    progress.until_collection -= 1
    if progress.may_map and (front.judge.quality > MAPPING_QUALITY if is_fitted else is_new):
        forward = front.grid.mean_inverse_depth * norm(vector(front.path.velocity, 0)) / 3  # its flow is radial
        travel = max(norm(rate), forward) * duration * 1e-6 / texel
        places = front.aligner.places
        if add_packet(front.batch, places, events, header.count, header.thinning, apparent(attitude), rate, travel):
            return Halt.MAP_UPDATE.value
    if is_doubted:
        return Halt.UNEXPLAINED.value
    return Halt.MAP_COLLECTION.value if progress.until_collection == 0 else 0


@inline
def _predict(front: Front, header: Header, samples: Array) -> tuple[bool, Vector]:
    """Move both filters to the packet. Returns whether the gyro was used, and the image's angular velocity."""
    attitude = front.attitude
    shadow = front.shadow
    path = front.path
    has_gyro = False
    seconds = (header.t - attitude.t) * 1e-6
    swing_speed = norm((attitude.rate[0], attitude.rate[1], ROLL_SHARE * attitude.rate[2]))
    parallax = path.diffusion + (path.gain_error * swing_speed) ** 2 * _CORRECTION_PERIOD_SECONDS
    parallax *= not front.progress.is_resting
    diffuse(attitude, header.t, parallax)
    diffuse(shadow, header.t, parallax)
    if attitude.states > GYRO and len(samples) > 1 and seconds > 0:
        has_gyro = measure_gyro(attitude, shadow, front.watch, samples, header.t)
        attitude.measured_at = header.t if has_gyro else attitude.measured_at
    rotation = matrix(attitude.rotation)
    rate = vector(attitude.rate, 0)
    swing = apply(rotation, cross(rate, vector(path.lever, 0)))
    velocity = plus(swing, vector(path.velocity, 0), 1.0 * (header.t - path.t < LONGEST_EXTRAPOLATION))
    inverse_depth = front.grid.mean_inverse_depth * (not front.progress.is_resting)
    flow = shift(rotation, velocity, inverse_depth)
    # Away from the map's centre, the same turn also sweeps over more of the map, or over less.
    offset = plus(pivot_at(path, header.t), apply(rotation, vector(path.lever, 0)), 1.0)
    drift = plus(flow, cross(apply(rotation, (rate[1], -rate[0], 0.0)), offset), inverse_depth)
    for each in (attitude, shadow):
        advance(each, header.t)
        set_matrix(each.map_from_world, product(matrix(each.map_from_world), exp(scaled(drift, seconds))))
    return has_gyro, plus(vector(attitude.rate, 0), apply_transposed(rotation, flow), 1.0)


@lean_kernel
def offset_in_map(attitude: Attitude, path: Path, guess: Matrix, t: int) -> Vector:
    """From the map's centre to the camera, in the map's axes."""
    pivot = apply(matrix(attitude.map_from_world), pivot_at(path, t))
    return plus(pivot, apply(guess, vector(path.lever, 0)), 1.0)


@inline
def _measure(front: Front, guess: Matrix, has_gyro: bool, texel: float) -> None:
    information = matrix(front.aligner.fit.information)
    pull = vector(front.aligner.fit.pull, 0)
    trust = min(front.judge.quality / _GOOD_QUALITY, 1.0) ** 2
    information = total(diagonal(0.0), information, trust)
    pull = scaled(pull, trust)
    hidden_axis = vector(front.progress.hidden_axis, 0)
    if has_gyro:
        information, pull = without_axis(information, pull, apply(guess, hidden_axis))
    measure_fit(front.attitude, guess, information, pull, not has_gyro)
    if not has_gyro:
        header = front.packetiser.header
        restrain(front.attitude, information, hidden_axis, (header.end - header.begin) * 1e-6)
    if has_gyro or front.attitude.t - front.watch.used_at < 5 * _QUIET_US:
        measure_fit(front.shadow, guess, information, pull, True)
        if not front.progress.is_view_divided:
            overrule_gyro(front.attitude, front.shadow, front.watch, texel)
    else:
        take_over(front.shadow, front.attitude)


@inline
def _note_slip(front: Front, has_gyro: bool, speed: float) -> None:
    """Poor fits may follow the wrong edges, and then say nothing of how far the camera has really turned."""
    header = front.packetiser.header
    poorness = min(2 * (1 - front.judge.quality / _GOOD_QUALITY), 1.0)
    if poorness <= 0 or has_gyro:
        front.outlet.slip = 0.0
    else:
        front.outlet.slip += poorness * speed * (header.end - header.begin) * 1e-6


@inline
def _rests(front: Front, header: Header, guess: Matrix) -> bool:
    """A view with edges that gives no events measures a rate of zero, unless the filter knows better."""
    is_quiet = front.progress.is_resting or shows_rest(front.field, front.packetiser.pixels, guess, header)
    return is_quiet and measure_rest(front.attitude)
