"""Makes the map that is saved: the window and the archive solved as a whole, and joined to the map that was loaded.

It works on a `Scene`, which tracking leaves alone, so a node can do it on another thread.
"""

import contextlib
import math
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple
from uuid import UUID

import numpy as np

from ..backend.archive import Archived
from ..backend.back_end import Scene
from ..backend.recognition import STEP_ASIDE_SIGMA
from ..backend.redrawing import MapDrawer, centre_of
from ..features.landmarks import DIRECTION_FIELDS, POSITION_FIELDS
from ..mapping.mapper import Maps
from ..numeric.compiled import Array
from ..numeric.records import joined
from ..photometry.grey_map import Bend, GreyMap
from ..places.landmark_map import MOST_SAVED_LANDMARKS, LandmarkMap, anchored, least_crowded, rays_from
from ..places.relocation import Relocation, fill_in
from ..places.saved_map import SavedMap
from ..seam import DrawnMap
from ..settings import Settings
from ..smoothing.smoother import COVARIANCE_FACTOR, Smoother
from ..smoothing.window import Window

# The archive's keyframes start up to some degrees off, so the robust kernel narrows step by step.
_ROBUST_WIDTHS = 100.0, 20.0, 4.0
_MOST_STEPS = 4
# A keyframe that is less certain than this follows a loss, and was never tied to the others.
_MOST_KEYFRAME_SIGMA = math.radians(4)
# A landmark that was found less often may be noise, and its patch is not yet an average.
_FEWEST_MATCHES = 3
# Fewer landmarks cannot prove a place.
_FEWEST_LANDMARKS = 12
# The turn that is estimated between two keyframes of which one was archived may be off by this share.
_TURN_ERROR_SHARE = 0.01
# A visit's landmark is nothing new if a saved one that was found lies within this many cells of it.
_SAME_LANDMARK_CELLS = 8.0


class Repainted(NamedTuple):
    """What `--refine` has made of a run."""

    layers: Maps
    grey: GreyMap
    smoother: Smoother | None
    centre: Array | None
    world: Array
    """From the smoother's frame to that of the layers and the poses."""


class MapSnapshot(NamedTuple):
    """A run's map at one moment."""

    scene: Future[Scene | None]
    drawn_map: DrawnMap
    layers: Maps
    """A copy of the map's."""
    grey: Future[GreyMap]
    loaded: SavedMap | None
    """The map that the run continues."""
    loaded_grey: Future[GreyMap]
    """That map's grey levels, with what the run has added while it was fitted to that map itself."""
    frame_uuid: UUID
    settings: Settings
    fixed_from_map: Array | None = None
    """From the map's frame to the poses'."""
    repainted: Repainted | None = None

    def solved(self) -> SavedMap:
        if self.repainted:
            return self._refined(self.repainted)
        saved = self._grown(self.loaded)._replace(frame_uuid=self.frame_uuid) if self.loaded else self._own()
        return saved if self.fixed_from_map is None else saved.turned(self.fixed_from_map)

    def _own(self) -> SavedMap:
        solution = _solution(self.scene.result())
        if not solution:
            return SavedMap(self.layers, self.grey.result(), None, self.frame_uuid)
        landmarks = solution.landmark_map(self.drawn_map)
        landmarks = landmarks and _in_unit_depth(landmarks)
        return SavedMap(self._whole_layers(solution), self.grey.result(), landmarks, self.frame_uuid)

    def _refined(self, repainted: Repainted) -> SavedMap:
        scene = self.scene.result()
        drawn_map = self.drawn_map
        if scene and repainted.smoother:
            scene = _with_solution(scene, repainted.smoother)
            drawn_map = drawn_map._replace(centre=repainted.centre)
        solution = _solution(scene)
        landmarks = solution.landmark_map(drawn_map) if solution else None
        landmarks = landmarks and _in_unit_depth(landmarks).turned(repainted.world)
        return SavedMap(repainted.layers, repainted.grey, landmarks, self.frame_uuid)

    def _grown(self, loaded: SavedMap) -> SavedMap:
        loaded = loaded._replace(grey=self.loaded_grey.result())
        scene = self.scene.result()
        solution = _solution(scene)
        if not (scene and solution):
            return loaded
        if not loaded.landmarks:
            return loaded._replace(landmarks=self._first_landmarks(solution, scene.in_map))
        window = solution.smoother.window
        visit = solution.landmark_map(self.drawn_map)
        landmarks = loaded.landmarks.grown_by(visit) if visit else loaded.landmarks
        if self.drawn_map.centre is not None:  # the front end has added to the loaded panorama itself
            return loaded._replace(landmarks=landmarks)
        centre = centre_of(window, self.drawn_map)
        relocation = Relocation(landmarks.landmarks, centre, landmarks.centre)
        layers = loaded.layers.copy()
        fill_in(layers, relocation.maps(self._whole_layers(solution)))
        bend = Bend.between(rays_from(landmarks.landmarks, centre), rays_from(landmarks.landmarks, landmarks.centre))
        return SavedMap(layers, loaded.grey.filled_from(self.grey.result().bent(bend)), landmarks, loaded.frame_uuid)

    def _first_landmarks(self, solution: "_Solution", in_map: dict[int, Array]) -> LandmarkMap | None:
        """For a map that had none. They are turned as the keyframes were fitted to its panorama, on average."""
        window = solution.smoother.window
        fitted = np.flatnonzero(np.isin(window.keyframes["t"], list(in_map)) & solution.is_placed)
        if not len(fitted):
            return None
        turns = sum(in_map[int(each["t"])] @ each["rotation"].T for each in window.keyframes.take(fitted))
        left, _, right = np.linalg.svd(turns)
        landmarks = solution.landmark_map(self.drawn_map._replace(centre=window.positions[fitted].mean(0)))
        if not landmarks:
            return None
        # Nothing tells whether this is the spot where the panorama was made.
        landmarks = replace(landmarks, orientation_sigma=math.hypot(landmarks.orientation_sigma, STEP_ASIDE_SIGMA))
        return _in_unit_depth(landmarks).turned(left @ right)

    def _whole_layers(self, solution: "_Solution") -> Maps:
        """A redrawn panorama holds only the window's views, so the archive's are added."""
        if not (self.drawn_map.is_redrawn and solution.archive):
            return self.layers
        window = solution.smoother.window
        map_drawer = MapDrawer(self.settings)
        map_drawer.pictures = {int(entry.keyframe["t"][0]): entry.picture for entry in solution.archive}
        indices = np.flatnonzero(np.isin(window.keyframes["t"], list(map_drawer.pictures)) & solution.is_placed)
        layers = self.layers.copy()
        fill_in(layers, map_drawer.drawn(window, indices, self.drawn_map))
        return layers


class _Solution(NamedTuple):
    smoother: Smoother
    patches: Array
    archive: list[Archived]
    is_placed: Array
    """For each keyframe."""
    orientation_sigma: float

    def landmark_map(self, drawn_map: DrawnMap) -> LandmarkMap | None:
        """Of the run's own landmarks."""
        window = self.smoother.window
        rows = self._sound_rows()
        if len(rows) < _FEWEST_LANDMARKS:
            return None
        landmarks = anchored(window, rows)
        kept = least_crowded(landmarks, MOST_SAVED_LANDMARKS)
        return LandmarkMap(
            keyframe_rotations=window.keyframes["rotation"][self.is_placed],
            keyframe_positions=window.positions[self.is_placed],
            landmarks=landmarks.take(kept),
            patches=self.patches[rows[kept]],
            centre=centre_of(window, drawn_map),
            is_first_panorama=not drawn_map.is_redrawn,
            orientation_sigma=self.orientation_sigma,
            given_lens=window.given_lens,
            lens=window.lens,
            lever=window.lever.copy(),
        )

    def _sound_rows(self) -> Array:
        """The most often found come first, so that a full map keeps them."""
        window = self.smoother.window
        landmarks = window.landmarks
        seen = window.observations["landmark"][self.is_placed[window.observations["keyframe"]]]
        is_sound = np.bincount(seen, minlength=len(landmarks)) > 0
        is_sound &= (landmarks["matches"] >= _FEWEST_MATCHES) & (landmarks["strikes"] == 0)
        found_again = landmarks.compress(is_sound & landmarks["is_saved"])
        rows = np.flatnonzero(is_sound & ~landmarks["is_saved"])
        rows = rows[~_is_near_any(landmarks.take(rows), found_again)]
        return rows[np.argsort(-landmarks["matches"][rows], kind="stable")]


def _solution(scene: Scene | None) -> _Solution | None:
    if not scene or len(scene.smoother.window.observations) < _FEWEST_LANDMARKS:
        return None
    smoother = scene.smoother.copy()
    patches = scene.patches
    if scene.archive:
        smoother.window, patches = _with_archive(scene)
    # A step that fails changes nothing, and the map is then saved as far as it was solved.
    with contextlib.suppress(np.linalg.LinAlgError, ArithmeticError):
        for width in _ROBUST_WIDTHS if scene.archive else ():
            smoother.step(outlier=width)
        smoother.converge(_MOST_STEPS)
    variances = smoother.keyframe_variances()
    if variances is None:
        return None
    is_placed = variances < _MOST_KEYFRAME_SIGMA**2
    if not is_placed.any():
        return None
    sigma = math.sqrt(COVARIANCE_FACTOR * variances[is_placed].mean())
    return _Solution(smoother, patches, scene.archive, is_placed, sigma)


def _with_solution(scene: Scene, whole: Smoother) -> Scene:
    """The scene's keyframes and landmarks, moved to where the solution of the whole run has them."""
    smoother = scene.smoother.copy()
    window = smoother.window
    solved = whole.window
    keyframes = solved.keyframes.take(np.searchsorted(solved.keyframes["t"], window.keyframes["t"]))
    for name in ("rotation", "pivot"):
        window.keyframes[name] = keyframes[name]
    alive = np.flatnonzero(window.landmarks["is_alive"])
    landmarks = solved.landmarks.take(np.searchsorted(solved.landmarks["serial"], window.landmarks["serial"][alive]))
    for name in (*DIRECTION_FIELDS, "anchor", "inverse_depth"):
        window.landmarks[name][alive] = landmarks[name]
    # Landmarks and calibration are held, or the window alone would solve them anew from fewer keyframes.
    window.landmarks["is_fixed"] = True
    window.calibration = solved.calibration.copy()
    smoother.prior = smoother.prior.fixed_at(solved.calibration)
    smoother.has_gauge = False
    return scene._replace(smoother=smoother)


def _with_archive(scene: Scene) -> tuple[Window, Array]:
    """One window of all keyframes, and its landmarks' patches. A landmark that is still alive ties them together."""
    window = scene.smoother.window
    entries = [entry.moved_with(window) for entry in scene.archive]
    own = window.keyframes.copy()
    own["covariance"] = own["covariance"].cumsum(0)
    keyframes = joined(own, *(entry.keyframe for entry in entries))
    order = np.argsort(keyframes["t"], kind="stable")
    keyframes = keyframes.take(order)
    _link(keyframes, is_archived=order >= len(own))

    alive = np.flatnonzero(window.landmarks["is_alive"])
    landmarks = joined(window.landmarks.take(alive), *(entry.landmarks for entry in entries))
    patches = np.concatenate([scene.patches[alive], *(entry.patches for entry in entries)])
    serials, first = np.unique(landmarks["serial"], return_index=True)

    observations = joined(window.observations, *(entry.observations for entry in entries))
    seen = [
        window.landmarks["serial"][window.observations["landmark"]],
        *(each.landmarks["serial"] for each in entries),
    ]
    observations["landmark"] = np.searchsorted(serials, np.concatenate(seen))
    archived_in = np.repeat(len(own) + np.arange(len(entries)), [len(entry.observations) for entry in entries])
    observations["keyframe"] = np.argsort(order)[np.r_[window.observations["keyframe"], archived_in]]
    observations = observations.take(np.lexsort((observations["keyframe"], observations["landmark"])))
    whole = replace(window.copy(), keyframes=keyframes, landmarks=landmarks.take(first), observations=observations)
    return whole, patches[first]


def _link(keyframes: Array, is_archived: Array) -> None:
    """Give each keyframe its turn since the one before. Their covariances come as running sums."""
    keyframes["covariance"][1:] = np.diff(keyframes["covariance"], axis=0)
    rotations = keyframes["rotation"]
    for k in np.flatnonzero(is_archived[1:] | is_archived[:-1]) + 1:
        keyframes["turn"][k] = rotations[k - 1].T @ rotations[k]
        sigma = _TURN_ERROR_SHARE * (np.linalg.norm(rotations[k] - rotations[k - 1]) + 0.1)
        keyframes["covariance"][k] += np.eye(3) * sigma**2


def _is_near_any(landmarks: Array, others: Array) -> Array:
    """For each landmark, whether one of the others lies in about the same direction from its anchor."""
    is_near = np.zeros(len(landmarks), bool)
    if not len(others):
        return is_near
    for index, landmark in enumerate(landmarks):
        rays = rays_from(others, landmark["anchor"])
        cosines = rays @ landmark["direction"] / np.linalg.norm(rays, axis=1)
        is_near[index] = cosines.max() > math.cos(_SAME_LANDMARK_CELLS * landmark["cell"])
    return is_near


def _in_unit_depth(saved: LandmarkMap) -> LandmarkMap:
    """The next run's priors expect a mean inverse depth of 1."""
    landmarks = saved.landmarks.copy()
    scale = max(float(landmarks["inverse_depth"].mean()), 1e-3)
    for name in ("inverse_depth", "saved_inverse_depth"):
        landmarks[name] /= scale
    for name in ("variance", "saved_variance"):
        landmarks[name] /= scale**2
    for name in POSITION_FIELDS:
        landmarks[name] *= scale
    positions = saved.keyframe_positions * scale
    return replace(
        saved, landmarks=landmarks, keyframe_positions=positions, centre=saved.centre * scale, lever=saved.lever * scale
    )
