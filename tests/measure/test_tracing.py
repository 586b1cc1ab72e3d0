"""`trace_fibres`, on fibres whose paths, widths and photons are known."""

import numpy as np
import pytest
from scipy import ndimage
from strands import CROSS, WIDTH, arc, drawn, line, strays

import napari_dtgv as nd


@pytest.mark.parametrize("width", [3, 4, 8])
def test_each_fibre_is_followed_through_a_crossing_and_measured(width):
    fibres = nd.trace_fibres(drawn(width=width))
    assert len(fibres) == 2
    for fibre, path, length, angle in zip(fibres, CROSS, (144, 113), (-33.7, 45), strict=True):
        assert strays(fibre.points, path) < 0.3
        assert fibre.length == pytest.approx(length, abs=1.5 * width)
        assert fibre.width == pytest.approx(width, rel=0.06)
        assert fibre.angle == pytest.approx(angle, abs=1)
        assert fibre.brightness == pytest.approx(100, rel=0.12)
        assert fibre.straightness > 0.99
        assert fibre.evidence > 20
        assert np.isnan(fibre.raw_width)
        assert not fibre.touches_border


def test_a_half_circle_has_the_straightness_of_its_geometry():
    (fibre,) = nd.trace_fibres(drawn([arc((90, 75), 55, (0, 180))]))
    assert fibre.length == pytest.approx(55 * np.pi, rel=0.04)
    assert fibre.straightness == pytest.approx(2 / np.pi, abs=0.025)


def test_dark_fibres_and_other_units_give_the_same_fibres():
    image = drawn()
    bright = [each.length for each in nd.trace_fibres(image)]
    for other in (nd.trace_fibres(300 - image, dark=True), nd.trace_fibres(image * 1e-4 + 7)):
        assert [each.length for each in other] == pytest.approx(bright, abs=3)


def test_a_fibre_is_cut_at_the_frame_and_at_its_region_and_is_marked():
    image, labels = drawn([line((60, -9), (60, 160))]), np.ones((128, 150), int)
    (whole,) = nd.trace_fibres(image)
    assert whole.touches_border
    assert whole.length == pytest.approx(149, abs=6)
    labels[:, 50:] = 7
    parts = {each.region: each.length for each in nd.trace_fibres(image, labels)}
    assert parts == pytest.approx({1: 49, 7: 99}, abs=4)


def test_planes_and_channels_are_numbered():
    stack = np.array([[drawn([]), drawn(CROSS[:1])], [drawn(), drawn([], seed=1)]])
    found = nd.trace_fibres(stack, channel_axis=1)
    assert [(each.plane, each.channel) for each in found] == [(0, 1), (1, 0), (1, 0)]


def test_a_volume_is_traced_in_its_own_voxels():
    path, spacing = line((4, 10, 8), (19, 50, 70)), np.array([2, 1, 1])
    volume = drawn([path], (24, 64, 80), spacing=spacing, width=5)
    (fibre,) = nd.trace_fibres(volume, dimensions=3, spacing=0.1 * spacing)
    assert strays(fibre.points, path) < 0.4
    assert fibre.length == pytest.approx(np.linalg.norm([30, 40, 62]), abs=6)
    assert abs(fibre.elevation) == pytest.approx(np.degrees(np.arctan2(30, 73.8)), abs=2)
    assert fibre.width == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_a_flat_image_have_no_fibre(seed):
    assert nd.trace_fibres(drawn([], (200, 200), seed=seed)) == []
    assert nd.trace_fibres(np.full((64, 64), seed)) == []


def test_a_wide_ribbon_with_bright_rims_has_its_own_width():
    rows, columns = np.indices((320, 320))
    image = np.full(rows.shape, 30.0)
    for offset in (70, 170, 270):
        apart = np.abs(rows + 0.2 * columns - offset - 20) / np.hypot(1, 0.2)
        image[apart < 20] = 130 + 60 * (apart[apart < 20] > 16)
    image = np.random.default_rng(0).poisson(ndimage.gaussian_filter(image, 1))
    widths = [each.width for each in nd.trace_fibres(image)]
    assert widths == pytest.approx([40] * 3, rel=0.1)


def test_the_evidence_grows_as_the_signal_does_and_is_that_of_the_raw_image():
    clean = drawn(peaks=[1000]) / 10
    none, weak, strong = (
        nd.trace_fibres(clean, raw=drawn(peaks=[peak], seed=1))[0].evidence for peak in (0, 4, 8)
    )
    ideal = 8 * np.sqrt(144 * 0.753 * WIDTH / 20)  # That of a matched filter, on a known ground.
    assert none < 2 < 5 < weak < strong
    assert 0.4 * ideal < strong < ideal


def test_a_restoration_has_evidence_and_a_raw_width_only_with_its_source():
    raw = drawn(width=np.hypot(WIDTH, 3.5))
    result = nd.restore(raw, nd.psf.gaussian(1.5))
    assert all(np.isnan(each.evidence) for each in nd.trace_fibres(result))
    fibres = nd.trace_fibres(result, raw=raw)
    assert len(fibres) == 2
    for each in fibres:
        assert each.raw_width == pytest.approx(np.hypot(WIDTH, 3.5), rel=0.08)
        assert each.width < 0.9 * each.raw_width
        assert each.evidence > 20


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"width": -1}, "width"),
        ({"width": 900}, "in pixels"),
        ({"raw": np.ones((9, 9))}, "raw"),
        ({"dimensions": 4}, "dimensions"),
    ],
)
def test_a_wrong_argument_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        nd.trace_fibres(drawn(), **arguments)
