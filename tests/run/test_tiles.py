import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from reference import photographed

import napari_dtgv as nd
from napari_dtgv.choose.request import ChannelRequest
from napari_dtgv.core.stack import Stack
from napari_dtgv.models.tgv import Tgv
from napari_dtgv.run.tiling.blending import Blender
from napari_dtgv.run.tiling.tiles import tiles

PSF = nd.psf.gaussian(2)


@given(
    shape=st.tuples(st.integers(1, 500), st.integers(1, 500)),
    side=st.integers(32, 300),
    boundary=st.sampled_from(["open", "periodic"]),
)
def test_tiles_that_change_nothing_give_the_image_back(shape, side, boundary):
    image = np.random.default_rng(0).random(shape, np.float32)
    stack, blender, out = Stack(image, None), Blender(), np.zeros(shape, np.float32)
    for tile in tiles(stack, [ChannelRequest(boundary=boundary)], side):
        cell = blender.completed(tile, tile.kept(tile.read(stack, ())))
        out[np.ix_(tile.rows.cell, tile.columns.cell)] += cell[0]
    np.testing.assert_array_equal(out, image)


def test_tiles_that_disagree_fade_into_one_another():
    stack, blender, out = Stack(np.zeros((200, 200)), None), Blender(), np.zeros((200, 200))
    for n, tile in enumerate(tiles(stack, [ChannelRequest()], 100)):
        cell = blender.completed(tile, tile.kept(tile.read(stack, ())) + (n in (1, 2)))
        out[np.ix_(tile.rows.cell, tile.columns.cell)] = cell[0]
    assert (out[0, -1], out[-1, -1]) == (1, 0)
    assert max(np.abs(np.diff(out, axis=axis)).max() for axis in (0, 1)) < 0.06


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_small_plane_is_solved_once_and_whole(sample, boundary, monkeypatch):
    arguments = {"model": "tgv", "fidelity": 3, "boundary": boundary, "residual": True}
    whole, runs = nd.restore(sample.image, sample.psf, **arguments), []

    def counted(self, run=Tgv.iterates):
        runs.append(self.problem.data.shape[1:])
        return run(self)

    monkeypatch.setattr(Tgv, "iterates", counted)
    steps = list(nd.iterate(sample.image, sample.psf, tile=48, **arguments))
    assert (len(steps), runs) == (12, [sample.image.shape])
    np.testing.assert_array_equal(steps[-1].image, whole.image)
    np.testing.assert_array_equal(steps[-1].residual, whole.residual)


@pytest.mark.usefixtures("in_tiles")
@pytest.mark.parametrize(
    ("psf", "choice"),
    [(PSF, {}), (None, {"angle": "local"}), (None, {"model": "tgv"}), (PSF, {"model": "htvp-ogs"})],
    ids=["auto", "local", "tgv", "htvp-ogs"],
)
def test_a_tiled_result_is_within_a_hundredth_of_the_untiled(psf, choice):
    scene = nd.phantom(angle=-30) * np.linspace(0.1, 1, 512)
    image = nd.degrade(scene, psf, peak=100).image
    whole, tiled = (nd.restore(image, psf, tile=tile, **choice) for tile in (None, 200))
    assert tiled.settings == whole.settings.replace(tile=200)
    assert tiled.converged == whole.converged
    assert 0 < np.abs(tiled.image - whole.image).max() <= 0.01 * np.ptp(whole.image)


class Watched:
    """An array that notes the size of each read."""

    def __init__(self, array):
        self._array, self.shape, self.dtype, self.reads = array, array.shape, array.dtype, []

    def __getitem__(self, key):
        self.reads.append(self._array[key].size)
        return self._array[key]


@pytest.fixture
def small_is_large(monkeypatch):
    for name, value in [("LARGEST_WHOLE", 256**2), ("CROP", 100), ("_CROPS", 2)]:
        monkeypatch.setattr(f"napari_dtgv.core.stack.{name}", value)
    monkeypatch.setattr("napari_dtgv.choose.survey.CROP", 100)
    monkeypatch.setattr("napari_dtgv.run.tiling.shared._TRIAL_SIDE", 200)
    monkeypatch.setattr("napari_dtgv.corrections.find._LARGEST_FRAME", 512**2)


@pytest.mark.usefixtures("small_is_large")
def test_a_lone_specimen_in_a_large_field_decides_the_weight():
    scene = np.full((700, 700), 20.0)
    scene[200:300, 400:500] += 60 * nd.phantom((100, 100))
    image, _ = photographed(scene)
    restored = nd.restore(image, model="tgv", tile=350).image
    assert nd.metrics.isnr(*(x[200:300, 400:500] for x in (restored, scene, image))) > 2


@pytest.mark.usefixtures("small_is_large")
def test_a_large_image_is_read_and_written_in_pieces(tmp_path):
    scene = 30 + 50 * nd.phantom((800, 900))
    scene[300:420, 300:420], scene[200:480, 600:] = 0, np.nan
    image, truth = photographed(np.nan_to_num(scene), 2, 100, 2)
    watched = Watched(np.where(np.isnan(scene), np.nan, image))
    out = zarr.create_array(tmp_path / "out.zarr", shape=scene.shape, dtype="f4", chunks=(100, 100))
    with pytest.warns(nd.RestorationWarning, match=r"masked pixels \(84000\)"):
        result = nd.restore(watched, tile=200, out=out, residual=True)
    assert result.image is out
    assert max(watched.reads) < scene.size / 4
    np.testing.assert_array_equal(np.isnan(out[...]), np.isnan(scene))
    assert nd.metrics.isnr(out[...], truth, image) > 8
    assert out[320:400, 320:400].mean() == pytest.approx(100, abs=0.3)
    assert np.nanstd(result.residual) == pytest.approx(1, abs=0.1)
