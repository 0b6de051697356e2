"""The compiled step, which leads from the queue of events to poses.

For each packet it predicts, aligns, judges, measures, publishes and maps. It allocates nothing, and returns to the
pipeline only with a `Halt`.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from ..limits import MAX_TIME
from ..mapping.batch import Batch, add_knot, add_packet
from ..mapping.parallax import LONGEST_EXTRAPOLATION, DepthGrid, Path, pivot_at, shift, warp
from ..mapping.projection import project_events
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
from ..sensing.packet import POLARITY, Header, clear_signal, has_edges
from ..tuning import Tuning
from .alignment import Aligner, align
from .aperture import discount_noise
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
    take_over,
)
from .gyro import GyroWatch, measure_gyro, overrule_gyro
from .judging import MAPPING_QUALITY, Judge, accepts
from .publishing import PoseOutput, publish
from .rest import Rest, could_stop, is_room_silent, note_fit, note_light, probe, shows_rest
from .trail import Trail, extend, image_motion, is_due

NEVER = -2 * MAX_TIME
"""As a step's `silent_until`."""

# A stretch without events is followed in steps of this length.
_SILENT_STEP_US = 5_000
# After this long without a fit, the camera may be at rest. Turning round in a shake takes less.
_QUIET_US = 20_000
# A speed that was not seen to be braked counts against the poses for this long. A small one must not end them at last.
_UNBRAKED_US = 750_000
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
    CLOCK_JUMP = 5
    FULL = 6
    """The poses must be collected."""


class Progress(Record):
    has_begun: bool
    """Whether the filter runs."""
    has_map: bool
    may_map: bool
    wants_clip: bool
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
    speed: float
    """The image's."""
    clock_until: int
    events_used: int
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
    output: PoseOutput
    estimates: Array


@brief_kernel
def step(box: Box, t: Array, pixel: Array, samples: Array, silent_until: int, final: bool) -> tuple[int, int]:
    """Follow the packets in the timeline's arrays, and then the silence after them.

    Returns the `Halt`, and the number of poses that wait.
    """
    front = box.value
    halt = _run(front, t, pixel, samples, silent_until, final)
    count = front.output.count
    front.output.count = 0
    return halt, count


@stage
def _run(front: Front, t: Array, pixel: Array, samples: Array, silent_until: int, final: bool) -> int:
    progress = front.progress
    packetiser = front.packetiser
    queue = packetiser.queue
    header = packetiser.header
    final = final or (queue.start < queue.stop and silent_until > t[queue.stop - 1] + LONGEST)
    while front.output.count < len(front.estimates):
        upcoming = t[queue.start] if queue.start < queue.stop else silent_until
        if upcoming >= progress.clock_until:
            return Halt.CLOCK_JUMP.value
        may_cut = progress.has_map and progress.wants_clip and not progress.is_unexplained
        if may_cut and is_due(front.trail.marks, header.t, progress.is_resting):
            return Halt.CLIP.value
        if progress.has_begun and upcoming > header.end + LONGEST:
            _cut_silence(packetiser, upcoming)
        elif not cut(packetiser, t, pixel, front.tuning, progress.speed if progress.has_map else UNKNOWN_SPEED, final):
            return Halt.WAITING.value
        progress.events_used += header.count
        halt = _follow(front, header, samples) if progress.has_begun else Halt.UNEXPLAINED.value
        if halt:
            return halt
    return Halt.FULL.value


@inline
def _cut_silence(packetiser: Packetiser, upcoming: int) -> None:
    """Make the next packet an empty one. `upcoming` is the time of the next event."""
    header = packetiser.header
    header.begin = header.end
    header.t = header.end = header.end + _SILENT_STEP_US
    header.count = 0
    header.foreign = 0
    header.signal = 0.0
    is_missing = is_gap(packetiser.continuity, packetiser.queue.dropped_after, upcoming)
    header.gap_us = header.end - packetiser.continuity.last_event_at if is_missing else 0


@inline
def _follow(front: Front, header: Header, samples: Array) -> int:
    """One packet: predict, align, judge, measure, publish and map. Returns a `Halt`, or zero to go on."""
    progress = front.progress
    attitude = front.attitude
    texel = math.tau / front.field.shape[1]
    has_gyro, rate = _predict(front, header, samples)
    if not progress.has_map:
        publish(front.output, attitude, header.end, front.estimates)
        return Halt.UNEXPLAINED.value

    guess = apparent(attitude)
    guess_texels = math.sqrt(image_variance(attitude, front.trail.marks.roll_lever)) / texel
    can_align = has_gyro or guess_texels < _WIDEST_GUESS_TEXELS
    if header.t - progress.fitted_at > _QUIET_US and could_stop(front.rest, header, has_gyro):
        _leave_out_objects(front, header, guess)
    events = _align(front, header, guess, rate)
    is_fitted = accepts(front.judge, front.aligner.fit, header, progress.is_resting, guess_texels) and can_align
    if is_fitted:
        rate = _take_fit(front, header, guess, rate, has_gyro, texel)
    else:
        _take_miss(front, header, has_gyro)
    may_have_set_off = _watch_rest(front, header, has_gyro)
    if is_fitted or progress.is_resting:
        attitude.measured_at = header.t
    if header.end < progress.clock_until:  # or its stamp would be on the next clock
        publish(front.output, attitude, header.end, front.estimates)
    _remember(front, header, rate, is_fitted, may_have_set_off)

    # Where the gyro has carried the camera to a new place, the map begins there at its word.
    is_carried = has_gyro and guess_texels < _WIDEST_GUESS_TEXELS and not progress.is_resting
    is_new_place = is_carried and has_edges(header) and front.aligner.fit.known < 0.5
    progress.is_unexplained = has_edges(header) and not (is_fitted or is_new_place or progress.is_resting)
    if _is_lost(front, header, can_align, has_gyro):
        return Halt.LOST.value
    is_worth_mapping = front.judge.quality > MAPPING_QUALITY if is_fitted else is_new_place
    if progress.may_map and is_worth_mapping and _map(front, header, events, rate, texel):
        return Halt.MAP_UPDATE.value
    return Halt.UNEXPLAINED.value if may_have_set_off else 0


@inline
def _leave_out_objects(front: Front, header: Header, guess: Matrix) -> None:
    """A camera that may be at rest does not move while the room is silent, whatever else it sees."""
    packetiser = front.packetiser
    probe(front.rest, front.field, packetiser.pixels, guess, packetiser.tiles)
    if is_room_silent(front.rest, header, packetiser.events, packetiser.tiles):
        header.count = 0
        header.foreign = 0
        header.signal = 0.0
        if front.progress.is_resting:
            front.output.unexplained_variance = 0.0


@inline
def _align(front: Front, header: Header, guess: Matrix, rate: Vector) -> Array:
    """Fit the packet to the map. Returns its events, with the parallax taken out."""
    events = front.packetiser.events
    if front.grid.scale:
        offset = offset_in_map(front.attitude, front.path, guess, header.t)
        warp(events, header.count, guess, offset, front.grid, front.warped)
        events = front.warped
    velocity = apply(guess, rate) if front.tuning.predict_motion else (0.0, 0.0, 0.0)
    project_events(events, header.count, guess, velocity, front.field.shape[1], front.aligner.projections)
    align(front.aligner, front.field, header.count, apparent_covariance(front.shadow), front.tuning)
    return events


@inline
def _take_fit(front: Front, header: Header, guess: Matrix, rate: Vector, has_gyro: bool, texel: float) -> Vector:
    """Returns the image's angular velocity, as the fit has corrected it."""
    progress = front.progress
    before = vector(front.attitude.rate, 0)
    _measure(front, guess, has_gyro, texel)
    corrected = plus(rate, plus(vector(front.attitude.rate, 0), before, -1.0), 1.0)
    progress.fitted_at = header.t
    progress.unexplained = 0
    progress.is_resting = False
    progress.edges_stand_still = False
    front.output.unseen_variance = 0.0
    front.output.unexplained_variance = 0.0
    _note_slip(front, has_gyro, norm(corrected))
    note_fit(front.rest, front.attitude, texel)
    return corrected


@inline
def _take_miss(front: Front, header: Header, has_gyro: bool) -> None:
    """A packet did not fit. After a while of that, the camera is either at rest or coasting."""
    progress = front.progress
    note_light(front.rest, header, front.packetiser.events, len(front.packetiser.pixels))
    quiet_us = header.t - progress.fitted_at
    if quiet_us > _QUIET_US:
        progress.is_resting = could_stop(front.rest, header, has_gyro) and _rests(front, header)
        if not progress.is_resting:
            front.trail.marks.has_gap = True
        elif not has_gyro:
            speed = front.rest.unbraked_speed
            front.output.unseen_variance = min(speed * quiet_us * 1e-6, 1.0) ** 2
            front.output.slip = speed * min(quiet_us, _UNBRAKED_US) * 1e-6
        take_over(front.shadow, front.attitude)


@inline
def _watch_rest(front: Front, header: Header, has_gyro: bool) -> bool:
    """Whether a resting camera sees edges that may be motion. Its uncertainty grows until the pipeline knows."""
    output = front.output
    is_unwatched = front.progress.is_resting and not has_gyro
    if is_unwatched and has_edges(header) and not front.progress.edges_stand_still:
        turn = _SETTING_OFF_RAD_S * clear_signal(header) / header.count * (header.end - header.begin) * 1e-6
        output.unexplained_variance = (math.sqrt(output.unexplained_variance) + turn) ** 2
    return is_unwatched and (has_edges(header) or output.unexplained_variance > 0)


@inline
def _remember(front: Front, header: Header, rate: Vector, is_fitted: bool, may_have_set_off: bool) -> None:
    """Keep the packet for the back end's next clip, and its pose for joining a new start to."""
    progress = front.progress
    image = product(matrix(progress.image_from_map), apparent(front.attitude))
    odometry = product(matrix(front.output.odometry_from_world), matrix(front.attitude.rotation))
    extend(front.trail, header, front.packetiser.events, image, rate, odometry, is_fitted or progress.is_resting)
    # The poor fits before a loss may have been on the wrong edges already.
    is_sure = front.judge.quality > _GOOD_QUALITY if is_fitted else progress.is_resting and not may_have_set_off
    if is_sure:
        progress.measured_at = header.t
        set_matrix(progress.measured_odometry, odometry)
        set_vector(progress.measured_rate, 0, rate)
    progress.speed = image_motion(front.trail.marks, rate)


@inline
def _is_lost(front: Front, header: Header, can_align: bool, has_gyro: bool) -> bool:
    progress = front.progress
    if progress.is_unexplained:
        progress.unexplained += header.end - header.begin
    is_lost = progress.unexplained > _MOST_UNEXPLAINED_US or not can_align
    # A map that knows this view and does not fit it refutes the prediction too.
    if is_lost and progress.unexplained > _QUIET_US and front.aligner.fit.known > 0.5 and not has_gyro:
        front.output.unexplained_variance += 1.0
    return is_lost


@inline
def _map(front: Front, header: Header, events: Array, rate: Vector, texel: float) -> bool:
    """Add the packet to the map's next update. Returns whether that is due."""
    travel = max(norm(rate), front.trail.marks.forward_flow) * (header.end - header.begin) * 1e-6 / texel
    rotation = apparent(front.attitude)
    offset = offset_in_map(front.attitude, front.path, rotation, header.t)
    # A place that is too uncertain for a pose would give the picture a ghost.
    if front.output.is_open and header.count and events[POLARITY, 0]:
        add_knot(front.batch, header.t, rotation, offset, travel, front.tuning.stride)
    return add_packet(front.batch, front.aligner.projections, header.count, header.thinning, rotation, rate, travel)


@inline
def _predict(front: Front, header: Header, samples: Array) -> tuple[bool, Vector]:
    """Move both filters to the packet. Returns whether the gyro was used, and the image's angular velocity."""
    attitude = front.attitude
    shadow = front.shadow
    path = front.path
    has_gyro = False
    seconds = (header.t - attitude.t) * 1e-6
    swing_speed = norm((attitude.rate[0], attitude.rate[1], ROLL_SHARE * attitude.rate[2]))
    is_resting = front.progress.is_resting
    parallax = 0.0 if is_resting else path.diffusion + (path.gain_error * swing_speed) ** 2 * _CORRECTION_PERIOD_SECONDS
    diffuse(attitude, header.t, parallax)
    diffuse(shadow, header.t, parallax)
    if attitude.states > GYRO and len(samples) > 1 and seconds > 0:
        has_gyro = measure_gyro(attitude, shadow, front.watch, samples, header.t)
    if has_gyro:
        attitude.measured_at = header.t
    rotation = matrix(attitude.rotation)
    rate = vector(attitude.rate, 0)
    swing = apply(rotation, cross(rate, vector(path.lever, 0)))
    velocity = plus(swing, vector(path.velocity, 0), 1.0) if header.t - path.t < LONGEST_EXTRAPOLATION else swing
    inverse_depth = 0.0 if is_resting else front.grid.mean_inverse_depth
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
    if front.tuning.predict_motion:  # without a motion model, nothing could stand in for what is taken away
        discount_noise(front.aligner, front.field, front.packetiser.header.count, guess, front.trail.marks.roll_lever)
    information = matrix(front.aligner.fit.information)
    pull = vector(front.aligner.fit.pull, 0)
    trust = min(front.judge.quality / _GOOD_QUALITY, 1.0) ** 2
    information = total(diagonal(0.0), information, trust)
    pull = scaled(pull, trust)
    measure_fit(front.attitude, guess, information, pull, not has_gyro)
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
        front.output.slip = 0.0
    else:
        front.output.slip += poorness * speed * (header.end - header.begin) * 1e-6


@inline
def _rests(front: Front, header: Header) -> bool:
    """A view with edges that gives no events measures a rate of zero, unless the filter knows better."""
    is_quiet = front.progress.is_resting or shows_rest(front.rest, header)
    return is_quiet and measure_rest(front.attitude)
