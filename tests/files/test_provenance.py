import json
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from platforms import MARKUP

import napari_dtgv as nd
from napari_dtgv.core.notices import warnings_sent_to
from napari_dtgv.files.read import read_picture

# As format 1 stores it. It must load in every later release, so it is never edited.
STORED = Path(__file__).with_name("settings_format_1.json")


def test_format_1_loads_whole():
    first, second = nd.load_settings(STORED).channels
    assert first.camera == nd.Camera(2, 100, 3, correlation=(0, 0.25))
    assert (first.model, first.angles, first.fidelity, first.psf) == (
        "dtgv",
        (20, None),
        3,
        ((0.25, 0.5, 0.25),),
    )
    assert (first.finish.shares, first.pedestal, first.ceiling, first.tile) == (
        ((12, 0.5),),
        40,
        4095,
        200,
    )
    assert np.asarray(second.angle).tolist() == [[10, -20], [30, 90]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_settings_survive_saving_and_any_editor(tmp_path, encoding):
    settings = nd.load_settings(STORED)
    nd.save_settings(settings, path := tmp_path / "a.json")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert nd.load_settings(path) == settings


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"strength"', '"strenght"', "'strenght'"),
        ('"gain"', '"self"', "'self'"),
        ('"tile"', '"scene"', "'scene'"),
        ('"version"', '"release"', "'release'"),
        ('"strength"', '"model"', "'model' twice"),
        ('"format_version": 1', '"format_version": 5', "format_version is 5"),
        ('"fidelity": 3.0', '"fidelity": NaN', "fidelity"),
        ('"float32_zlib_base64": "', '"float32_zlib_base64": "AAAA', "angles is damaged"),
        ("{", "__import__('os')", "not JSON"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(tmp_path, old, new, cause):
    (tmp_path / "a.json").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"a.json.*{cause}"):
        nd.load_settings(tmp_path / "a.json")


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr", "a.png", "a.jpg"])
def test_a_result_carries_all_that_it_takes_to_repeat_it(tmp_path, sample, name):
    image = np.rint(200 * sample.image).clip(0, 255).astype(np.uint8)
    tifffile.imwrite(source := tmp_path / f"{MARKUP}.tif", image)
    with warnings_sent_to(lambda _: None):  # JPEG's. The PSF is too large for one of its segments.
        settings = nd.restore_file(
            source, tmp_path / name, nd.psf.gaussian(8), model="tv", fidelity=5
        )
    assert nd.load_settings(tmp_path / name) == settings
    written = read_picture(tmp_path / name)
    document = json.loads(written.provenance)
    assert (document["version"], document["source"]) == (nd.__version__, source.name)
    if name.startswith("a.ome"):
        with pytest.warns(nd.RestorationWarning, match="too wide"):
            np.testing.assert_array_equal(written.data, nd.restore(image, settings=settings).image)
    else:
        np.testing.assert_array_equal(iio.imread(tmp_path / name), written.data)
    with pytest.raises(ValueError, match="holds no settings"):
        nd.load_settings(source)


def test_format_1_takes_zeros_for_data_unless_its_weight_is_still_open(tmp_path):
    assert [each.fill for each in nd.load_settings(STORED).channels] == [False, False]
    open_ = {"format": "napari-dtgv", "format_version": 1, "settings": {"model": "tgv"}}
    (tmp_path / "a.json").write_text(json.dumps(open_))
    assert nd.load_settings(tmp_path / "a.json") == nd.Settings(model="tgv", corrections=False)


def test_what_format_2_adds_survives_saving(tmp_path):
    camera = nd.Camera(spectrum=np.arange(1.0, 65).reshape(8, 8).tolist())
    finish = {"shares": [], "fidelity": 2, "two_passes": True, "ripple": 0.1, "blur": 1}
    settings = nd.Settings(camera=camera, finish=finish | {"extrapolate": True}, fidelity=2)
    nd.save_settings(settings, path := tmp_path / "a.json")
    assert json.loads(path.read_text())["format_version"] == 4
    assert nd.load_settings(path) == settings
