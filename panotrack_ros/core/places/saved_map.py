"""A saved map and the arrays of map.npz, which docs/formats.md describes.

Every array is checked here, since the kernels check no bounds.
"""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple
from uuid import UUID

import numpy as np

from ...errors import InputError
from ..features.patches import SIDE
from ..mapping.layers import damaged, layers_from, layers_to_arrays
from ..mapping.mapper import Maps
from ..mapping.resampling import turned_maps
from ..numeric.compiled import Array, f32
from ..numeric.geometry import BODY_FROM_OPTICAL
from ..photometry.grey_map import GreyMap
from ..photometry.stored import grey_from, grey_to_arrays
from .landmark_map import MOST_SAVED_KEYFRAMES, MOST_SAVED_LANDMARKS, LandmarkMap, saved_landmarks

FORMAT_VERSION = 4
"""2 added the grey levels, and 3 the landmarks and the frame's identity. 4 stores the grey levels as a picture."""
LAYER_NAMES = "occurrences", "exposure", "detail", "brightness", "travel", "rises", "paths"
ARRAY_NAMES = (
    *LAYER_NAMES,
    *("format_version", "frame_uuid", "keyframe_rotations", "keyframe_positions", "panorama_centre"),
    *("landmark_anchors", "landmark_directions", "landmark_row_directions", "landmark_cells", "landmark_patches"),
    *("landmark_inverse_depths", "landmark_inverse_depth_sigmas"),
    *("orientation_sigma", "is_first_panorama", "lever", "lens", "given_lens"),
)
"""Of all formats. Other arrays in a file are never read."""

# No length, depth or pixel of a real map comes near this, and beyond it the smoother's sums could overflow.
_LARGEST_VALUE = 1e6
_LENS_SIZE = 13
# A patch's values have a standard deviation of 1, so a whole byte holds them in steps of a sixteenth.
_PATCH_STEPS = 16
_FINEST_CELL = 1e-6
_COARSEST_CELL = 0.5


class SavedMap(NamedTuple):
    layers: Maps
    grey: GreyMap
    landmarks: LandmarkMap | None
    frame_uuid: UUID
    """It names the fixed frame, which all runs that continue this map share."""

    def turned(self, rotation: Array) -> "SavedMap":
        landmarks = self.landmarks.turned(rotation) if self.landmarks else None
        return SavedMap(turned_maps(self.layers, rotation), self.grey.turned(rotation), landmarks, self.frame_uuid)

    def solved(self) -> "SavedMap":
        """So that it can stand in for a snapshot."""
        return self

    @property
    def is_empty(self) -> bool:
        return not self.layers.exposure.any()


def to_arrays(saved: SavedMap) -> dict[str, Array]:
    arrays = {
        "format_version": np.array(FORMAT_VERSION),
        "frame_uuid": np.array(list(saved.frame_uuid.bytes), np.uint8),
    }
    arrays |= layers_to_arrays(saved.layers) | grey_to_arrays(saved.grey)
    return arrays | (_landmark_arrays(saved.landmarks) if saved.landmarks else {})


def from_arrays(arrays: Mapping[str, Array]) -> SavedMap:
    version = np.asarray(arrays.get("format_version", ""))
    if version.shape or version.dtype.kind not in "iu" or version < 1:
        raise damaged("it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"the map has format version {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade panotrack_ros"
        )
    layers = layers_from(arrays)
    grey = grey_from(arrays, layers, int(version))
    if version < 3:
        # Such a map names no frame, so its content does, and every run that loads it agrees on the name.
        return SavedMap(layers, grey, None, UUID(bytes=hashlib.sha256(layers.exposure.data).digest()[:16], version=4))
    identity = np.asarray(arrays.get("frame_uuid", ()))
    if identity.shape != (16,) or identity.dtype != np.uint8:
        raise damaged("'frame_uuid' is missing or has the wrong shape")
    has_landmarks = any(name.startswith(("landmark_", "keyframe_")) for name in arrays)
    return SavedMap(layers, grey, _landmark_map(arrays) if has_landmarks else None, UUID(bytes=identity.tobytes()))


def _landmark_arrays(saved: LandmarkMap) -> dict[str, Array]:
    """In the fixed frame's axes, as the poses are."""
    saved = saved.turned(BODY_FROM_OPTICAL)
    landmarks = saved.landmarks
    arrays = {
        "keyframe_rotations": saved.keyframe_rotations,
        "keyframe_positions": saved.keyframe_positions,
        "landmark_anchors": landmarks["anchor"],
        "landmark_directions": landmarks["direction"],
        "landmark_inverse_depths": landmarks["inverse_depth"],
        "landmark_inverse_depth_sigmas": np.sqrt(landmarks["variance"]),
        "landmark_row_directions": landmarks["across"],
        "landmark_cells": landmarks["cell"],
        "panorama_centre": saved.centre,
        "orientation_sigma": saved.orientation_sigma,
        "lever": saved.lever,
    }
    # Single precision is ample, and a map that is loaded and saved again then has the same bytes.
    return {name: np.array(values, f32) for name, values in arrays.items()} | {
        "landmark_patches": np.rint(saved.patches * _PATCH_STEPS).clip(-127, 127).astype(np.int8),
        "is_first_panorama": np.array(saved.is_first_panorama),
        "given_lens": saved.given_lens.copy(),
        "lens": saved.lens.copy(),
    }


def _landmark_map(arrays: Mapping[str, Array]) -> LandmarkMap:
    keyframes = _count(arrays, "keyframe_positions", MOST_SAVED_KEYFRAMES)
    count = _count(arrays, "landmark_directions", MOST_SAVED_LANDMARKS)
    directions = _numbers(arrays, "landmark_directions", count, 3)
    across = _numbers(arrays, "landmark_row_directions", count, 3)
    sigmas = _numbers(arrays, "landmark_inverse_depth_sigmas", count)
    cells = _numbers(arrays, "landmark_cells", count)
    if not np.allclose(np.linalg.norm(np.cross(directions, across), axis=1), 1, atol=0.01):
        raise damaged("its landmarks' directions are not of unit length and at right angles")
    if sigmas.min() < 1 / _LARGEST_VALUE or cells.min() < _FINEST_CELL or cells.max() > _COARSEST_CELL:
        raise damaged("its landmarks have impossible sizes")
    landmarks = saved_landmarks(
        directions=directions,
        across=across,
        anchors=_numbers(arrays, "landmark_anchors", count, 3),
        inverse_depths=_numbers(arrays, "landmark_inverse_depths", count),
        sigmas=sigmas,
        cells=cells,
    )
    # Normalising has changed their last digits, and a frozen map must come back exactly.
    landmarks["direction"] = landmarks["bearing"] = directions
    landmarks["across"] = across
    saved = LandmarkMap(
        keyframe_rotations=_numbers(arrays, "keyframe_rotations", keyframes, 3, 3),
        keyframe_positions=_numbers(arrays, "keyframe_positions", keyframes, 3),
        landmarks=landmarks,
        patches=(_numbers(arrays, "landmark_patches", count, SIDE, SIDE) / _PATCH_STEPS).astype(f32),
        centre=_numbers(arrays, "panorama_centre", 3),
        is_first_panorama=bool(_numbers(arrays, "is_first_panorama")),
        orientation_sigma=abs(float(_numbers(arrays, "orientation_sigma"))),
        given_lens=_numbers(arrays, "given_lens", _LENS_SIZE),
        lens=_numbers(arrays, "lens", _LENS_SIZE),
        lever=_numbers(arrays, "lever", 3),
    )
    return saved.turned(BODY_FROM_OPTICAL.T)


def _count(arrays: Mapping[str, Array], name: str, most: int) -> int:
    shape = np.shape(arrays.get(name, ()))
    if len(shape) != 2 or not shape[0]:
        raise damaged(f"'{name}' is missing or has the wrong shape")
    if shape[0] > most:
        raise InputError(f"'{name}' has {shape[0]} rows, and the limit is {most}; use a map.npz that panotrack wrote")
    return shape[0]


def _numbers(arrays: Mapping[str, Array], name: str, *shape: int) -> Array:
    values = np.asarray(arrays.get(name, ""))
    if values.shape != shape or values.dtype.kind not in "biuf":
        raise damaged(f"'{name}' is missing or has the wrong shape")
    values = values.astype(float)
    if not np.abs(values).max() < _LARGEST_VALUE:
        raise damaged(f"'{name}' holds NaN or impossible values")
    return values
