"""Stacks of beads with specks, bad frames, a bead above another, or a slant."""

import numpy as np
import pytest
from scenes import recorded
from scipy import signal

import napari_dtgv as nd

PSF = nd.psf.gaussian((2.5, 1.6, 1.6))
SHAPE = 41, 96, 96


def beads(places, psf=PSF, peak=4000):
    points = np.zeros(SHAPE)
    points[*np.transpose(places)] = peak / psf.max()
    return signal.fftconvolve(points, psf, "same").clip(0)


def overlap(found, true):
    """The share of the light that two PSFs have in common."""
    shape = np.maximum(found.shape, true.shape)
    pads = ((shape - each.shape)[:, None] // 2 * (1, 1) for each in (found, true))
    return np.minimum(*map(np.pad, (found, true), pads)).sum()


def test_one_bright_bead_is_not_outvoted_by_specks():
    places = np.random.default_rng(4).integers(4, (37, 92, 30), (12, 3))
    specks = beads(places, nd.psf.gaussian((0.7, 0.9, 0.9)), peak=100)
    found = nd.psf.measure_beads(recorded(beads([(20, 48, 62)]) + specks), 3)
    assert found.used.tolist() == [[20, 48, 62]]
    assert len(found.left_out) > 6
    assert overlap(found.psf, PSF) > 0.9


def test_noisy_first_frames_give_no_beads():
    stack = recorded(beads([(20, 48, 62)]))
    stack[:2] += np.random.default_rng(1).exponential(900, stack[:2].shape)
    found = nd.psf.measure_beads(stack, 3)
    assert found.used.tolist() == [[20, 48, 62]]
    assert overlap(found.psf, PSF) > 0.9


def test_a_bead_above_another_is_left_out():
    found = nd.psf.measure_beads(recorded(beads([(12, 24, 24), (27, 24, 24), (20, 70, 66)])), 3)
    assert found.used.tolist() == [[20, 70, 66]]
    assert overlap(found.psf, PSF) > 0.9


def test_the_box_follows_a_slanted_bead():
    z, y, x = np.ogrid[-14:15, -8:9, -34:35]
    slanted = np.exp(-((z / 4) ** 2 + (y / 1.6) ** 2 + ((x - 1.8 * z) / 1.6) ** 2) / 2)
    found = nd.psf.from_beads(recorded(beads([(20, 48, 48)], slanted)), 3)
    assert overlap(found, slanted / slanted.sum()) > 0.9


def test_the_widths_come_in_the_spacings_unit():
    found = nd.psf.measure_beads(recorded(beads([(20, 48, 62)])), 3)
    expected = 2.355 * np.array([2.5 * 250, 1.6 * 90, 1.6 * 90])
    assert found.fwhm((250, 90, 90)) == pytest.approx(expected, rel=0.05)
