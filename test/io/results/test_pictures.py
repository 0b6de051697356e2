import re
from uuid import uuid4

import numpy as np
import pytest
from PIL import Image

from panotrack_ros.core.mapping.panorama import empty_maps
from panotrack_ros.core.photometry.grey_map import GreyMap
from panotrack_ros.core.places.saved_map import SavedMap
from panotrack_ros.io.results.pictures import Pictures


def gpano(path):
    return {name.decode(): value.decode() for name, value in re.findall(rb"<GPano:(\w+)>([^<]*)", path.read_bytes())}


@pytest.mark.parametrize(("left", "heading"), [(10, 0), (56, 45)])
def test_the_crop_holds_what_was_seen_and_says_where_it_lies(tmp_path, left, heading):
    maps = empty_maps(256, 1)
    grey = GreyMap.empty(maps)
    columns = np.arange(left, left + 16) % 64
    maps.exposure[8:20, columns] = grey.travel[8:20, columns] = 10
    grey.travel[8, columns[0]] = 0
    grey.brightness[:] = np.random.default_rng(0).normal(size=grey.brightness.shape)
    Pictures.of(SavedMap(maps, grey, None, uuid4())).write(tmp_path)
    cropped, tags = np.asarray(Image.open(tmp_path / "panorama_cropped.png")), gpano(tmp_path / "panorama_cropped.png")
    assert cropped.shape == (48, 64, 2)
    assert (cropped[..., 1] == 0).sum() == (cropped[:4, :4, 1] == 0).sum() == 8
    assert float(tags["PoseHeadingDegrees"]) == heading
    top, start = int(tags["CroppedAreaTopPixels"]), int(tags["CroppedAreaLeftPixels"])
    whole = np.roll(np.asarray(Image.open(tmp_path / "panorama_grey.png")), -256 * heading // 360, axis=1)
    np.testing.assert_array_equal(cropped[4:, :, 0], whole[top + 4 : top + 48, start : start + 64])
    for name in ("panorama.png", "panorama_grey.png", "panorama_grey.jpg"):
        tags, size = gpano(tmp_path / name), Image.open(tmp_path / name).size
        assert tags["ProjectionType"] == "equirectangular"
        assert (int(tags["FullPanoWidthPixels"]), int(tags["FullPanoHeightPixels"])) == size


def test_an_empty_map_is_all_transparent(tmp_path):
    maps = empty_maps(64, 1)
    Pictures.of(SavedMap(maps, GreyMap.empty(maps), None, uuid4())).write(tmp_path)
    assert not np.asarray(Image.open(tmp_path / "panorama_cropped.png")).any()
