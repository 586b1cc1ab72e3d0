"""Specimens that only look like a flaw are left alone, unless the correction is forced."""

import tracemalloc

import numpy as np
import pytest
from scenes import OFFSET, OPTICS, kinds, mesh, recorded, restored
from scipy import ndimage, signal

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.notices import warnings_sent_to
from napari_dtgv.core.progress import completed
from napari_dtgv.core.stack import Stack
from napari_dtgv.corrections.find import Wanted, find_flaws

QUICK = {"model": "tv", "fidelity": 10, "max_iterations": 2}
FIBRES = mesh(64, 25) - 0.1


def found(image, dimensions=2, time_axis=None, **wanted):
    """The kinds of the warnings of the detectors."""
    stack = Stack(image, None).in_dimensions(dimensions, 0 if dimensions == 3 else None)
    with warnings_sent_to((heard := []).append):
        completed(find_flaws(stack, [Wanted(True, corrects_in_doubt=False, **wanted)], time_axis))
    return {each.kind for each in heard}


@pytest.mark.parametrize("peak", [100, 3000])
@pytest.mark.parametrize("z_step", [250, 600])
@pytest.mark.parametrize("layers", [[9], [6, 7, 8, 9, 10, 11, 12], [5, 13]], ids=str)
def test_a_flat_cell_a_slab_and_two_layers_are_neither_flicker_nor_blank(layers, z_step, peak):
    specimen = np.isin(np.arange(20), layers)[:, None, None] * FIBRES
    psf = nd.psf.confocal(**OPTICS | {"spacing_nm": (z_step, 90, 90)})
    light = signal.fftconvolve(specimen, psf, "same").clip(0)
    assert not found(recorded(peak * light / light.max() + 2), 3) & {"flicker", "blank_planes"}


def lines(seed, height, rows=128):
    """Thin fibres that run exactly along the rows."""
    rng = np.random.default_rng(seed)
    away = np.arange(rows)[:, None] - rng.uniform(0, rows, rows // 3)
    return np.tile(height * np.exp(-((away / 0.6) ** 2) / 2).sum(axis=1, keepdims=True), 128)


@pytest.mark.parametrize("seed", range(10))
def test_thin_fibres_a_grating_and_a_kymograph_are_no_stripes(seed):
    grating = np.tile(5 * (1 + np.sin(2.5 * np.arange(128) + seed)), (128, 1))
    for light in (lines(seed, 15), lines(seed, 8).T, grating):
        assert "stripes" not in found(recorded(20 + light, seed=seed))


@pytest.mark.parametrize("seed", range(10))
def test_row_noise_of_the_same_strength_is_found(seed):
    offsets = np.random.default_rng(seed).normal(0, 4, (128, 1))
    assert found(recorded(20 * mesh(128) + 5, seed=seed) + offsets) == {"stripes"}


def test_stripes_in_doubt_are_named_left_alone_and_can_be_forced(tmp_path, capsys):
    """Offsets that are a little smooth, under so much light that their lack of noise is unseen."""
    offsets = ndimage.gaussian_filter1d(np.random.default_rng(4).normal(0, 120, 64), 0.45)
    image = recorded(np.full((64, 64), 4000.0)) + offsets[:, None]
    plain, forced = (restored(image, **QUICK, corrections=c) for c in (None, {"stripes"}))
    assert ("possible_stripes" in kinds(plain), "stripes" in kinds(forced)) == (True, True)
    np.testing.assert_array_equal(plain.image, restored(image, **QUICK, corrections=False).image)
    assert forced.image.mean(axis=1).std() < 0.8 * plain.image.mean(axis=1).std()

    nd.save_settings(forced.settings, tmp_path / "a.json")
    stored = nd.load_settings(tmp_path / "a.json")
    np.testing.assert_array_equal(restored(image, settings=stored).image, forced.image)
    assert restored(image, settings=stored, corrections=True).settings.forced == ()

    np.save(tmp_path / "a.npy", image)
    command = ["restore", str(tmp_path / "a.npy"), "-o", str(tmp_path / "b.tif"), "--overwrite"]
    assert main(command) == 0
    assert "pass --correct stripes" in " ".join(capsys.readouterr().err.split())
    assert main([*command, "--correct", "flicker,stripes"]) == 0
    assert nd.load_settings(tmp_path / "b.tif").forced == ("flicker", "stripes")


def test_a_flaw_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match="but not 'flickr'"):
        nd.restore(FIBRES, corrections={"flickr"})


def test_flicker_in_time_is_evened_out_only_if_it_is_forced():
    gains = 1 + 0.05 * np.random.default_rng(0).normal(size=(24, 1, 1))
    image = recorded(500 * (FIBRES + 0.2) * gains, offset=0)
    kept, even = (restored(image, **QUICK, time_axis=0, corrections=c) for c in (None, ["flicker"]))
    assert "flicker_in_time" in kinds(kept)
    before, after = (np.diff(each.image.mean(axis=(1, 2))).std() for each in (kept, even))
    assert after < before / 2


@pytest.mark.parametrize(("frames", "lit"), [(40, 8), (40, 18), (300, 60)])
def test_molecules_that_blink_are_not_warm_pixels(frames, lit):
    light = np.full((frames, 48, 48), 20.0)
    light[10 : 10 + lit, 8::16, 8::16] += 800
    image = recorded(ndimage.gaussian_filter(light, (0, 0.45, 0.45)))
    assert "warm_pixels" not in found(image)
    assert "warm_pixels" in found(image, forced=frozenset(["warm_pixels"]))


@pytest.mark.parametrize(
    "course",
    [[0.03] * 4 + [1] * 8, [0] * 3 + [1] * 9, [0] * 6 + [1] + [0] * 5],
    ids=["dim before a stimulus", "dark before a stimulus", "a single flash"],
)
def test_frames_in_which_the_specimen_is_dark_are_not_blank(course):
    image = recorded(np.multiply.outer(course, 60 * FIBRES) + 3)
    assert "blank_planes" not in found(image, time_axis=0)


def test_a_frame_that_the_shutter_missed_is_blank():
    image = recorded(np.multiply.outer(np.arange(12) != 5, 60 * FIBRES + 3))
    assert found(image, time_axis=0) == {"blank_planes"}


def test_the_memory_for_a_long_series_grows_in_proportion():
    peaks, rng = [], np.random.default_rng(0)
    for count in (20, 100, 500):
        gains = 1 + 0.03 * rng.normal(size=(count, 1, 1))
        image = recorded(200 * (FIBRES[:16, :16] + 1) * gains)
        tracemalloc.start()
        found(image, time_axis=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 6 * peaks[1]


def test_the_flaws_of_a_full_frame_sensor_are_sought():
    frame = np.broadcast_to(np.uint16(OFFSET), (6388, 9576))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("napari_dtgv.corrections.find._Look.add", lambda _, plane, n: seen.append(n))
        seen = []
        found(frame)
    assert seen == [0]
