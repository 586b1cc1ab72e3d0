import dask.array
import numpy as np
import pytest
from reference import photographed, strewn

import napari_dtgv as nd


def at(peak, image):
    return np.random.default_rng(0).poisson(peak * image)


def true_order(angles):
    return abs(np.exp(2j * np.radians(angles)).mean())


@pytest.mark.parametrize("width", [0, 12, 25, 40, 1000])
def test_the_order_is_the_true_one_at_any_brightness(width):
    angles = np.random.default_rng(width).normal(-30, width, 90)
    image = strewn(angles, length=130, seed=1)
    bright, dim = (nd.measure_alignment(at(peak, image))[0] for peak in (2000, 8))
    (camera,) = nd.measure_alignment(photographed(8 * image, 2, 100, 3)[0])
    assert (bright.order, dim.order, camera.order) == pytest.approx(
        [true_order(angles)] * 3, abs=0.1
    )
    assert dim.order == pytest.approx(bright.order, abs=0.05)
    if 12 < width < 50:
        assert dim.spread == pytest.approx(np.std(angles), abs=4)


def test_each_region_has_its_own_angle_and_rows_go_by_label():
    angles, labels = {7: 65, 2: -20, 300: 0, 5: 90}, np.zeros((160, 160), np.uint16)
    image = np.zeros(labels.shape)
    for (label, angle), (i, j) in zip(angles.items(), np.ndindex(2, 2), strict=True):
        square = np.s_[80 * i : 80 * i + 80, 80 * j : 80 * j + 80]
        image[square], labels[square] = nd.phantom((80, 80), angle), label
    rows = nd.measure_alignment(at(8, image), labels)
    assert [(row.label, row.area) for row in rows] == [(n, 6400) for n in sorted(angles)]
    for row in rows:
        assert abs((row.angle - angles[row.label] + 90) % 180 - 90) < 2
        assert row.order > 0.7


def test_a_cells_outline_and_fill_give_no_direction():
    image, labels = at(50, strewn(np.arange(-90, 90, 3), 128)) + 100.0, np.zeros((128, 128), int)
    labels[20:110, 50:90] = 1
    (alone,) = nd.measure_alignment(image, labels)
    for outside in (1, np.nan):
        (row,) = nd.measure_alignment(np.where(labels, image, outside), labels)
        assert row.order == pytest.approx(alone.order, abs=0.03)


@pytest.mark.parametrize("image", [at(5, np.ones((128, 128))), np.zeros((9, 9)), np.ones((1, 2))])
def test_noise_and_nothing_have_no_order(image):
    (row,) = nd.measure_alignment(image)
    assert (row.order, row.spread) == (0, 52)


def test_planes_and_channels_get_rows_and_labels_may_be_of_one_plane():
    stack = np.array([[nd.phantom((64, 64), 10 * z + 40 * c) for c in (0, 1)] for z in range(3)])
    labels = np.ones((64, 64), bool)
    for given in (None, labels, np.stack([labels] * 3)):
        rows = nd.measure_alignment(dask.array.from_array(stack), given, channel_axis=1)
        assert [(row.plane, row.channel) for row in rows] == list(np.ndindex(3, 2))
        assert [row.angle for row in rows] == pytest.approx([0, 40, 10, 50, 20, 60], abs=1)


def test_a_large_plane_in_blocks_gives_the_figures_of_the_whole(monkeypatch):
    image = at(20, strewn(np.linspace(0, 60, 40), 150))
    whole = nd.measure_alignment(image)
    monkeypatch.setattr("napari_dtgv.measure.in_planes._BLOCK", 64)
    (row,) = nd.measure_alignment(image)
    assert (row.area, row.angle, row.order) == pytest.approx(
        (150**2, whole[0].angle, whole[0].order), abs=0.02
    )


@pytest.mark.parametrize(
    ("labels", "cause"), [(np.ones((5, 5)), "shape"), (np.full((32, 32), 0.5), "whole numbers")]
)
def test_labels_that_are_none_are_refused(labels, cause):
    with pytest.raises(ValueError, match=cause):
        nd.measure_alignment(np.ones((32, 32)), labels)
