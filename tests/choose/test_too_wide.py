"""A PSF that does not fit the image, and one that is estimated from it."""

import numpy as np
import pytest
from reference import filaments
from scipy import ndimage
from skimage import data

import napari_dtgv as nd
from napari_dtgv.optics.psf import width

POINTS = np.random.default_rng(0).random((160, 160)) < 0.002
SCENES = {
    "filaments": filaments(),
    "grass": data.grass()[:192, :192] / 255,
    "soft bands": nd.phantom((256, 256)),
    "beads": 0.002 + POINTS,
    "disks": 0.1 + ndimage.binary_dilation(POINTS, iterations=5),
}


def degraded(scene, psf, peak=170):
    return nd.degrade(SCENES[scene], psf, peak=peak * (20 if scene == "beads" else 1))


@pytest.mark.parametrize("scene", ["filaments", "grass", "soft bands"])
def test_a_psf_that_is_too_wide_is_named_and_does_no_harm(scene):
    made = degraded(scene, nd.psf.gaussian(2))
    with pytest.warns(nd.RestorationWarning, match=r"too wide.*σ = 3.0") as heard:
        result = nd.restore(made.image, nd.psf.gaussian(3))
    fits = float(str(heard[0].message).split("about σ = ")[1].split()[0])
    assert fits == pytest.approx(2, abs=0.4)
    assert nd.metrics.isnr(result.image, made.truth, made.image) > 0
    np.testing.assert_allclose(result.settings.psf, nd.psf.gaussian(3))


@pytest.mark.filterwarnings("ignore:The PSF is too wide")
def test_the_weight_does_not_climb_under_a_psf_that_is_too_wide():
    image = degraded("filaments", nd.psf.gaussian(2), peak=2000).image
    right, wide = (
        next(nd.iterate(image, nd.psf.gaussian(sigma), model="tgv")).settings.fidelity
        for sigma in (2, 3)
    )
    assert wide < 4 * right


@pytest.mark.filterwarnings("ignore:The PSF is too wide")
def test_what_was_taken_back_is_stored_and_holds_only_for_that_psf(tmp_path):
    image, wide = degraded("filaments", nd.psf.gaussian(2)).image, nd.psf.gaussian(3)
    result = nd.restore(image, wide)
    nd.save_settings(result.settings, tmp_path / "a.json")
    stored = nd.load_settings(tmp_path / "a.json")
    np.testing.assert_array_equal(nd.restore(image, wide, settings=stored).image, result.image)
    assert stored.finish.blur > 1
    assert next(nd.iterate(image, nd.psf.gaussian(2), settings=stored)).settings.finish.blur == 0


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(
    "psf", [nd.psf.gaussian(2), nd.psf.disk(3), nd.psf.airy(1.4, 520, 60)], ids=len
)
def test_the_right_psf_is_not_doubted(scene, psf, recwarn):
    next(nd.iterate(degraded(scene, psf).image, psf, model="tgv"))
    assert [each.message for each in recwarn if "too wide" in str(each.message)] == []


def test_a_psf_of_one_pixel_is_named(sample):
    with pytest.warns(nd.RestorationWarning, match="blurs nothing.*pixel size"):
        nd.restore(sample.image, nd.psf.airy(1.4, 520, 84_667), model="tv", fidelity=9)


def test_past_the_optics_cut_off_fibres_lose_their_dark_rims():
    made = degraded("filaments", psf := nd.psf.airy(1.3, 520, 62), peak=20_000)
    result = nd.restore(made.image, psf)
    plain = result.settings.replace(finish=result.settings.finish.replace(extrapolate=False))
    assert (
        nd.metrics.isnr(result.image, made.truth, nd.restore(made.image, settings=plain).image) > 0
    )


@pytest.mark.parametrize(("scene", "sigma"), [("filaments", 1.3), ("grass", 2), ("soft bands", 2)])
def test_the_estimate_leans_narrow_and_wins_most_of_what_the_true_psf_does(scene, sigma):
    made = degraded(scene, nd.psf.gaussian(sigma))
    none, auto, true = (nd.restore(made.image, psf) for psf in (None, "auto", made.psf))
    assert 0.7 * sigma < width(auto.settings.psf) < 1.15 * sigma
    won, most = (nd.metrics.isnr(x.image, made.truth, none.image) for x in (auto, true))
    assert won > 0.6 * most > 0


def test_each_channel_of_a_stack_gets_an_estimate_of_its_own():
    planes = [degraded("filaments", nd.psf.gaussian(sigma)).image for sigma in (1.2, 2.4)]
    stack = np.stack([np.zeros_like(planes), planes])
    psfs = nd.psf.estimate(stack, channel_axis=1)
    assert list(map(width, psfs)) == pytest.approx([1.2, 2.4], rel=0.25)
    step = next(nd.iterate(planes, ["auto", None], channel_axis=0, model="tv", fidelity=9))
    np.testing.assert_allclose(step.settings.channels[0].psf, psfs[0])
    assert step.settings.channels[1].psf is None


@pytest.mark.parametrize("scene", [0.05 + POINTS, np.ones((96, 96))], ids=["sharp", "empty"])
def test_where_no_blur_shows_it_denoises_and_says_so(scene):
    image = np.random.default_rng(0).poisson(40 * ndimage.maximum_filter(scene, 13))
    with pytest.warns(nd.RestorationWarning, match="No blur.*only noise"):
        result = nd.restore(image, "auto", model="tgv")
    np.testing.assert_array_equal(result.image, nd.restore(image, model="tgv").image)
    with pytest.warns(nd.RestorationWarning, match="No blur"):
        assert nd.psf.estimate(image).tolist() == [[1]]


def test_other_text_is_no_psf(sample):
    with pytest.raises(ValueError, match=r"'auto'.*'gauss'"):
        nd.restore(sample.image, "gauss")


@pytest.mark.parametrize(
    "scene",
    [1.1 + np.sin(np.hypot(*np.indices((192, 192)) - 60) / 2), nd.phantom((256, 256))],
    ids=["periodic", "soft edges"],
)
def test_a_specimens_own_smoothness_is_not_taken_for_blur(scene):
    with pytest.warns(nd.RestorationWarning, match="No blur"):
        nd.psf.estimate(nd.degrade(scene, peak=200).image)


def test_auto_finds_no_blur_in_a_sharp_drawing():
    image = nd.degrade(nd.phantom((256, 256)), peak=30, seed=0).image
    with pytest.warns(nd.RestorationWarning, match="blur"):
        assert nd.psf.estimate(image).shape == (1, 1)
