"""The panoramas as files, with the GPano metadata by which viewers know a sphere."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from ...core.mapping.picture import Layout, render
from ...core.numeric.compiled import Array
from ...core.photometry.tone import render_grey
from ...core.places.saved_map import SavedMap

# In a picture without transparency, what was not seen has this grey level.
_UNSEEN = 32
_XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description rdf:about="" xmlns:GPano="http://ns.google.com/photos/1.0/panorama/">{}</rdf:Description>'
    "</rdf:RDF></x:xmpmeta>"
)


class Pictures(NamedTuple):
    edges: Array
    grey: Array
    is_seen: Array
    """For each pixel of `grey`."""
    crop: Layout

    @staticmethod
    def of(saved: SavedMap) -> "Pictures":
        crop = Layout.of(saved.layers, crop=True, height=len(saved.grey.brightness))
        return Pictures(render(saved.layers), *render_grey(saved.grey), crop)

    @property
    def plain_grey(self) -> Array:
        """Dark where nothing was seen."""
        return np.where(self.is_seen, self.grey, np.uint8(_UNSEEN))

    def write(self, folder: Path) -> None:
        whole = _sphere(self.grey.shape[1], *self.grey.shape)
        _write_png(folder / "panorama.png", self.edges, _sphere(self.edges.shape[1], *self.edges.shape))
        _write_png(folder / "panorama_grey.png", self.grey, whole)
        # The JPEG's APP1 segment is made by hand, since Pillow's own `xmp` came only with version 11.
        packet = b"http://ns.adobe.com/xap/1.0/\0" + whole.encode()
        segment = b"\xff\xe1" + (len(packet) + 2).to_bytes(2, "big") + packet
        Image.fromarray(self.plain_grey).save(folder / "panorama_grey.jpg", quality=92, extra=segment)
        rows, columns, width = self.crop
        is_seen = self.is_seen[rows][:, columns]
        grey = np.where(is_seen, self.grey[rows][:, columns], np.uint8(0))
        alpha = np.where(is_seen, np.uint8(255), np.uint8(0))
        cropped = np.stack([grey, alpha], 2)
        _write_png(
            folder / "panorama_cropped.png", cropped, _sphere(width, len(rows), len(columns), rows[0], columns[0])
        )


def _sphere(full_width: int, height: int, width: int, top: int = 0, left: int = 0) -> str:
    """GPano has no crop that runs over the seam, so the sphere's heading is turned to make room for one."""
    overhang = max(left + width - full_width, 0)
    values = {
        "ProjectionType": "equirectangular",
        "UsePanoramaViewer": True,
        "StitchingSoftware": "panotrack_ros",
        "PoseHeadingDegrees": round(360 * overhang / full_width, 3),
        "FullPanoWidthPixels": full_width,
        "FullPanoHeightPixels": full_width // 2,
        "CroppedAreaImageWidthPixels": width,
        "CroppedAreaImageHeightPixels": height,
        "CroppedAreaLeftPixels": left - overhang,
        "CroppedAreaTopPixels": top,
    }
    return _XMP.format("".join(f"<GPano:{name}>{value}</GPano:{name}>" for name, value in values.items()))


def _write_png(path: Path, pixels: Array, xmp: str) -> None:
    info = PngInfo()
    info.add_itxt("XML:com.adobe.xmp", xmp)
    Image.fromarray(pixels).save(path, compress_level=1, pnginfo=info)
