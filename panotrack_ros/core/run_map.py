"""A run's map as its user sees it: as pictures in the user's frame, and as what is saved."""

from collections.abc import Callable
from concurrent.futures import Future

from .mapping.mapper import Maps
from .mapping.panorama import Panorama
from .mapping.picture import render
from .mapping.resampling import turned_maps
from .numeric.compiled import Array
from .photometry.grey_map import GreyMap
from .photometry.tone import GreyPicture
from .pipeline import Pipeline
from .places.saved_map import to_arrays
from .refinement.map_export import MapSnapshot, Repainted
from .user_frame import UserFrame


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

    def grey(self) -> Future[GreyMap]:
        """The grey levels to show, in the map's frame."""
        return self._frozen.grey if self._frozen and self._pipeline.saved else self._pipeline.painter.grey()

    def grey_picture(self) -> GreyPicture:
        return self.order_grey_picture()()

    def order_grey_picture(self) -> Callable[[], GreyPicture]:
        """Of the map as it is now. The result waits for the painter, and any thread may call it."""
        grey = self.grey()
        turn = self._frame.from_map
        painter = self._pipeline.painter
        return lambda: painter.picture_of(grey.result() if turn is None else grey.result().turned(turn))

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
        grey = pipeline.painter.grey()
        return MapSnapshot(
            scene=pipeline.exchange.scene(),
            drawn_map=pipeline.drawn_map,
            layers=layers,
            grey=grey,
            loaded=loaded,
            loaded_grey=pipeline.loaded_grey or grey,
            frame_uuid=frame.uuid,
            settings=pipeline.settings,
            fixed_from_map=frame.from_map,
        )

    def refined(self, repainted: Repainted) -> MapSnapshot:
        """With the painter's panorama, and the landmarks of the whole run's solution."""
        return self.snapshot()._replace(repainted=repainted)
