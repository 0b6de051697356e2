"""From a finished run to its best poses, and to a painter for its maps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..compiled import Array
from ..geometry import BODY_FROM_OPTICAL
from ..sensing.camera import Camera, Optics
from ..settings import Settings
from ..structure.history import Journal
from ..structure.lens_check import refined_camera
from ..structure.slow_tier import SlowTier
from .adjustment import WholeScene, adjust
from .painter import Painter
from .smoothing import smooth
from .track import corrected, track_of


class Refined(NamedTuple):
    t: Array
    """On the events' own clock."""
    quaternions: Array
    """As those of poses."""
    camera: Camera
    painter: Painter


def refine(
    journal: Journal,
    slow_tier: SlowTier | None,
    camera: Camera,
    columns: int,
    settings: Settings,
    levelling: Array | None,
    report: Callable[[], None],
) -> Refined:
    """Where the slow tier never had to take charge, the packet tracker's poses are the more precise, and stay."""
    track, solved = track_of(journal.published), None
    history = slow_tier.estimator.history if slow_tier and slow_tier.is_in_charge else None
    if (
        slow_tier
        and history
        and history.frames
        and (bundle := adjust(slow_tier.estimator, history.frames, settings.translation, report))
    ):
        assert isinstance(bundle.scene, WholeScene)
        path = smooth(bundle, history.frames)
        track, solved = corrected(journal, history.frames, path), (bundle.scene, history.frames, path)
        camera = refined_camera(camera, bundle.lens)
    # The world is the first pose, or the level frame.
    world = track.rotations[0].inv().as_matrix() if levelling is None else levelling
    if solved:
        scene, frames, path = solved
        scene.turn(world)
        solved = scene, frames, path._replace(rotations=world @ path.rotations, positions=path.positions @ world.T)
    track = track._replace(rotations=Rotation.from_matrix(world) * track.rotations)
    quaternions = (Rotation.from_matrix(BODY_FROM_OPTICAL) * track.rotations).as_quat()
    quaternions *= np.where(quaternions[:, 3:] < 0, -1, 1)
    return Refined(track.source_t, quaternions, camera, Painter(Optics(camera, columns), settings, track, solved))
