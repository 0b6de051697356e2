"""A run's map as its user sees it: as pictures in the user's frame, and as what is saved."""

from typing import TYPE_CHECKING

from .mapping.grey import render_grey
from .mapping.mapper import Maps
from .mapping.panorama import Panorama
from .mapping.picture import render
from .mapping.resampling import turned_maps
from .numeric.compiled import Array
from .pipeline import Pipeline
from .places.saved_map import to_arrays
from .refinement.map_export import MapSnapshot, Repainted
from .user_frame import UserFrame

if TYPE_CHECKING:
    from .refinement.refinery import Refined


class RunMap:
    def __init__(self, pipeline: Pipeline, frame: UserFrame) -> None:
        self._pipeline = pipeline
        self._frame = frame
        self._frozen: MapSnapshot | None = None

    def freeze(self, is_frozen: bool) -> None:
        """The back end goes on adding to a loaded map in order to track, so a frozen one is saved from a copy."""
        if not (is_frozen and self._pipeline.saved):
            self._frozen = None
        elif not self._frozen:
            self._frozen = self.snapshot()

    @property
    def panorama(self) -> Panorama:
        """The one to show. A frozen map is redrawn for the present spot only to track by."""
        pipeline = self._pipeline
        is_frozen_as_loaded = self._frozen and self._frozen.drawn_map is pipeline.loaded_map and pipeline.saved
        return (pipeline.loaded_map if is_frozen_as_loaded else pipeline.drawn_map).panorama

    def layers(self) -> Maps:
        """A copy of the panorama's, in the poses' frame."""
        maps = self.panorama.snapshot()
        return maps if self._frame.from_map is None else turned_maps(maps, self._frame.from_map)

    def picture(self) -> Array:
        """The whole sphere as an equirectangular uint8 image."""
        return render(self.layers())

    def grey_picture(self) -> Array:
        return render_grey(self.layers())

    def arrays(self) -> dict[str, Array]:
        """A copy of the map, as the arrays of map.npz."""
        return to_arrays(self.snapshot().solved())

    def snapshot(self) -> MapSnapshot:
        """The quick part of saving the map."""
        pipeline = self._pipeline
        frame = self._frame
        if self._frozen and pipeline.saved:
            return self._frozen._replace(frame_uuid=frame.uuid, fixed_from_map=frame.from_map)
        layers = pipeline.drawn_map.panorama.snapshot()
        loaded = pipeline.saved
        if loaded:
            is_followed = pipeline.drawn_map is pipeline.loaded_map
            loaded = loaded._replace(layers=layers if is_followed else pipeline.loaded_map.panorama.snapshot())
        scene = pipeline.exchange.scene()
        return MapSnapshot(scene, pipeline.drawn_map, layers, loaded, frame.uuid, pipeline.settings, frame.from_map)

    def refined(self, refined: "Refined") -> MapSnapshot:
        """With the painter's panorama, and the landmarks of the whole run's solution."""
        painter = refined.painter
        repainted = Repainted(painter.panorama.mapper.maps(), refined.smoother, painter.centre, refined.world)
        return self.snapshot()._replace(repainted=repainted)
