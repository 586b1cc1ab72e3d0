"""The orientation tensor of a volume."""

import numpy as np
import pytest
from scenes import recorded, rods

import napari_dtgv as nd

SHAPE, SPACING = (36, 100, 100), (2.8, 1, 1)


@pytest.mark.parametrize("gathering", [0, 1.5, 4, 15])
@pytest.mark.parametrize(("shape", "spacing"), [(SHAPE, SPACING), ((60, 70, 100), (1.5, 1.3, 1))])
def test_the_tensor_of_rods_is_the_true_one(shape, spacing, gathering):
    volume, tensor = rods(shape, spacing, gathering)
    (row,) = nd.measure_alignment(recorded(15 * volume + 3), dimensions=3, spacing=spacing)
    np.testing.assert_allclose(row.tensor, tensor, atol=0.05)
    assert np.trace(row.tensor) == pytest.approx(1)
    assert row.order == pytest.approx((3 * np.linalg.eigvalsh(tensor)[-1] - 1) / 2, abs=0.08)


def test_the_figures_and_histograms_agree_with_the_line():
    image = recorded(40 * nd.phantom(SHAPE, -35, elevation=25, spacing=SPACING))
    (row,) = nd.measure_alignment(image, dimensions=3, spacing=SPACING)
    line = nd.estimate_direction(image, dimensions=3, spacing=SPACING)
    assert (row.angle, row.elevation) == pytest.approx((-35, 25), abs=2)
    assert (row.angle, row.elevation) == pytest.approx((line.angle, line.elevation), abs=2)
    peaks = (row.bins[each.argmax()] for each in (row.histogram, row.elevation_histogram))
    assert tuple(peaks) == (-35, 25)
    assert row.order > 0.9


def test_regions_blocks_and_missing_voxels(monkeypatch):
    halves = [nd.phantom((24, 60, 48), a, elevation=e) for a, e in ((20, 0), (-60, 40), (0, 0))]
    image, labels = recorded(40 * np.concatenate(halves, 2)), 1 + np.indices((60, 144))[1] // 48
    image[..., 96:] = np.nan
    first, second, missing = nd.measure_alignment(image, labels, dimensions=3)
    found = [first.angle, first.elevation, second.angle, second.elevation]
    assert found == pytest.approx([20, 0, -60, 40], abs=3)
    assert np.isnan([missing.order, *missing.tensor.flat]).all()
    monkeypatch.setattr("napari_dtgv.measure.in_volumes._BLOCK", (12, 32, 40))
    again = nd.measure_alignment(image, np.stack([labels] * 24), dimensions=3)
    assert [row.area for row in again] == [24 * 60 * 48] * 3
    np.testing.assert_allclose(again[1].tensor, second.tensor, atol=0.02)


def test_flicker_and_a_hot_voxel_give_no_order():
    volume, tensor = rods(SHAPE, SPACING, 0)
    image = recorded((30 * volume + 200) * np.random.default_rng(0).normal(1, 0.04, (36, 1, 1)))
    image[10, 50, 50] = 65535
    with pytest.warns(nd.RestorationWarning, match="flickers"):
        (row,) = nd.measure_alignment(image, dimensions=3, spacing=SPACING)
    np.testing.assert_allclose(row.tensor, tensor, atol=0.06)


@pytest.mark.parametrize("image", [recorded(np.full((20, 60, 60), 20.0)), np.ones((2, 5, 5))])
def test_noise_and_nothing_have_no_order(image):
    (row,) = nd.measure_alignment(image, dimensions=3)
    assert row.order < 0.15
