"""Angles against the nearest edge of an outline, in bands of distance."""

import numpy as np
import pytest
from scenes import recorded
from scipy import ndimage

import napari_dtgv as nd

Y, X = np.indices((280, 300)) - 140.0
RADIUS, TURN = np.hypot(Y, X), np.arctan2(Y, X)
DISC = RADIUS < 50
LOBED = 50 + 10 * np.sin(3 * TURN) + 5 * np.cos(2 * TURN) > RADIUS


def rings_then_spokes(mask):
    """Fibres along the edge out to 25 pixels from it, and beyond that at right angles to it."""
    distance, nearest = ndimage.distance_transform_edt(~mask, return_indices=True)
    along = ndimage.gaussian_filter(np.exp(1j * TURN)[*nearest], 2)
    spokes = np.sin(45 * np.angle(along))
    return 1 + np.where(distance < 25, np.sin(ndimage.gaussian_filter(distance, 1)), spokes)


@pytest.mark.parametrize("mask", [DISC, LOBED], ids=["disc", "lobed"])
def test_rings_read_0_and_spokes_90_in_their_own_bands(mask):
    image = recorded(20 * np.where(mask, 6, rings_then_spokes(mask)))
    rings, spokes = nd.measure_alignment(image, outline=mask, bands=(0, 25, 60))
    assert (rings.band, spokes.band) == ((0, 25), (25, 60))
    assert max(abs(rings.angle), 90 - abs(spokes.angle)) < 3
    assert min(rings.order, spokes.order) > 0.7
    assert (rings.bins[rings.histogram.argmax()], spokes.bins[spokes.histogram.argmax()]) == (0, 90)


def test_a_spiral_has_its_sign_and_negative_bands_lie_inside():
    # On the right of the disc its edge runs at 90°, and these fibres at 120°.
    spiral = 1 + np.sin(40 * (np.log(RADIUS + 1) * np.sqrt(3) - TURN) / 2)
    inner, outer = nd.measure_alignment(spiral, outline=RADIUS < 80, bands=(-30, 0, 30))
    assert (inner.angle, outer.angle) == pytest.approx((30, 30), abs=2)
    areas = np.pi * np.diff([50**2, 80**2, 110**2])
    assert (inner.area, outer.area) == pytest.approx(areas, rel=0.02)


def test_the_outlines_own_edge_is_no_fibre():
    (row,) = nd.measure_alignment(recorded(20 + 200.0 * DISC), outline=DISC, bands=(0, 12))
    assert row.order < 0.1


def test_labels_and_bands_combine_and_each_plane_may_have_its_own_outline():
    image, outline = (
        recorded(np.stack([20 * rings_then_spokes(DISC)] * 3)),
        np.stack([DISC, 0 * DISC, DISC]),
    )
    rows = nd.measure_alignment(image, 1 + (X > 0), outline=outline, bands=(0, 25, 60))
    assert [(x.label, x.plane, x.band[0]) for x in rows] == [
        (label, plane, near) for label in (1, 2) for plane in (0, 2) for near in (0, 25)
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bands": (0, 20)}, "give one"),
        ({"outline": DISC, "bands": (20, 0)}, "rising"),
        ({"outline": DISC[1:]}, "shape"),
        ({"outline": 0 * DISC}, "empty"),
        ({"outline": DISC, "dimensions": 3}, "plane by plane"),
    ],
)
def test_what_cannot_be_measured_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        nd.measure_alignment(np.stack([RADIUS] * 2), **arguments)
