"""Spherical aberration: in the computed PSFs, and estimated from a stack."""

import numpy as np
import pytest
from scenes import OPTICS, filaments, imaged, kinds, likeness, recorded, restored

import napari_dtgv as nd

SPECIMEN = filaments((36, 96, 96), 40)


def by_fourier_optics(medium, depth_um, planes, side):
    """The PSF as the Fourier transform of the pupil, on a grid and with no Bessel function."""
    k, fine = 2 * np.pi / 0.52, 0.09 / 3
    frequency = 2 * np.pi * np.fft.fftfreq(1024, fine) / k
    across = np.hypot(frequency[:, None], frequency)
    inside = across < min(1.4, 0.999 * medium)
    along, in_medium = (np.sqrt(n**2 - across[inside] ** 2) for n in (1.515, medium))
    amplitude = np.exp(1j * k * depth_um * (in_medium - along)) / np.sqrt(along)
    axis = np.arange(-6, 2, 0.005)
    rings, ring = np.unique(along, return_inverse=True)
    of_rings = np.bincount(ring, amplitude.real) + 1j * np.bincount(ring, amplitude.imag)
    focus = axis[np.argmax([abs(of_rings @ np.exp(1j * k * z * rings)) for z in axis])]
    pupil, near, psf = np.zeros(across.shape, complex), np.arange(3 * side) - 3 * side // 2, []
    used = np.flatnonzero(inside.any(axis=0))  # The transform is summed only where it is needed.
    waves = np.exp(2j * np.pi * np.outer(near, used) / 1024)
    # The deeper the focus, the nearer to the lens does the point lie from it.
    for z in focus - 0.25 * (np.arange(planes) - planes // 2):
        pupil[inside] = amplitude * np.exp(1j * k * z * along)
        light = np.abs(waves @ pupil[np.ix_(used, used)] @ waves.T) ** 2
        psf.append(light.reshape(side, 3, side, 3).sum(axis=(1, 3)))
    return np.array(psf) / np.sum(psf)


def middle(psf, shape):
    cuts = np.subtract(psf.shape, shape) // 2
    part = psf[tuple(map(slice, cuts, cuts + shape))]
    return part / part.sum()


@pytest.mark.parametrize(("medium", "depth"), [(1.42, 6), (1.47, 15), (1.33, 3)])
def test_an_aberrated_psf_agrees_with_the_fourier_transform_of_its_pupil(medium, depth):
    psf = nd.psf.widefield(**OPTICS, medium=medium, depth_um=depth)
    expected = by_fourier_optics(medium, depth, 15, 31)
    assert np.abs(middle(psf, expected.shape) - expected).sum() < 0.02
    assert np.abs(middle(psf, expected.shape)[::-1] - expected).sum() > 0.2


@pytest.mark.parametrize("make", [nd.psf.widefield, nd.psf.confocal])
def test_no_depth_is_no_aberration_and_a_negative_one_turns_z_round(make):
    perfect = make(**OPTICS)
    np.testing.assert_array_equal(make(**OPTICS, medium=1.42, depth_um=0), perfect)
    np.testing.assert_array_equal(make(**OPTICS, medium=1.515, depth_um=9), perfect)
    np.testing.assert_allclose(make(**OPTICS, medium=1.42, depth_um=1e-4), perfect, atol=2e-4)
    away, towards = (make(**OPTICS, medium=1.42, depth_um=each) for each in (6, -6))
    np.testing.assert_allclose(away[::-1], towards, rtol=1e-12)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"medium": 1.42}, "both medium and depth_um"),
        ({"medium": 142, "depth_um": 6}, "refractive index around the specimen"),
        ({"medium": 1.42, "depth_um": 6000}, "micrometres"),
    ],
)
def test_an_aberration_that_cannot_be_is_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        nd.psf.widefield(**OPTICS, **given)


def test_a_stack_whose_z_runs_towards_the_coverslip_gets_a_negative_depth():
    true = nd.psf.Microscope("widefield", **OPTICS, medium=1.42, depth_um=-6)
    image = recorded(imaged(SPECIMEN, np.asarray(true))[0])
    result = restored(image, nd.psf.Microscope("widefield", **OPTICS), max_iterations=1)
    assert "aberration" in kinds(result)
    assert 0.45 < result.settings.fitted_microscope.depth_um / -6 < 1.5
    psf, expected = np.asarray(result.settings.psf), np.asarray(true)
    expected = middle(expected, np.minimum(psf.shape, expected.shape))
    psf = middle(psf, expected.shape)
    assert np.linalg.norm(psf - expected) < 0.5 * np.linalg.norm(psf[::-1] - expected)


@pytest.mark.parametrize(("kind", "depth"), [("widefield", 6), ("confocal", -8)])
def test_the_aberration_is_estimated_named_and_stored(kind, depth, tmp_path):
    true = nd.psf.Microscope(kind, **OPTICS, medium=1.42, depth_um=depth)
    photons, truth = imaged(SPECIMEN, np.asarray(true))
    image, scope = recorded(photons), nd.psf.Microscope(kind, **OPTICS)
    result = restored(image, scope, model="rl-dtv")  # A model that is named takes no trials.
    assert "aberration" in kinds(result)
    assert 0.45 < result.settings.fitted_microscope.depth_um / depth < 1.5
    known, perfect = (restored(image, x, model="rl-dtv") for x in (true, scope.replace(depth_um=0)))
    assert "aberration" not in kinds(known) | kinds(perfect)
    found, best, worst = (likeness(each.image, truth) for each in (result, known, perfect))
    assert found - worst > 0.6 * (best - worst) > 0.2

    nd.save_settings(result.settings, tmp_path / "a.json")
    stored = nd.load_settings(tmp_path / "a.json")
    assert stored == result.settings
    np.testing.assert_array_equal(restored(image, settings=stored).image, result.image)
    assert stored.recipe().fitted_microscope is None  # The next stack has a depth of its own.


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
def test_a_stack_without_aberration_gets_the_psf_of_a_perfect_lens(kind):
    scope = nd.psf.Microscope(kind, **OPTICS)
    image = recorded(imaged(SPECIMEN, np.asarray(scope))[0])
    settings = next(nd.iterate(image, scope, model="rl-dtv")).settings
    assert settings.fitted_microscope.depth_um == 0
    assert settings.spacing == OPTICS["spacing_nm"]
