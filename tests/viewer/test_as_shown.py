"""The viewer measures and restores what it shows, whatever the layers' transforms and units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from napari.components import ViewerModel

import napari_dtgv as nd
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.modality import TRANSMITTED
from napari_dtgv.core.progress import completed
from napari_dtgv.viewer.direction import regions
from napari_dtgv.viewer.layers import KEY, picture_of

SIDE, METRES = 96, {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3}
HALVES = np.hstack([nd.phantom((SIDE, SIDE // 2), angle) for angle in (20, -50)])


def turning(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


@given(
    sizes=st.lists(st.floats(0.5, 2), min_size=4, max_size=4),
    turns=st.lists(st.floats(-180, 180), min_size=2, max_size=2),
    shift=st.lists(st.floats(-500, 500), min_size=2, max_size=2),
    units=st.lists(st.sampled_from(list(METRES)), min_size=2, max_size=2),
    is_right=st.booleans(),
    is_shape=st.booleans(),
)
def test_a_region_is_measured_where_it_lies_on_the_screen(
    sizes, turns, shift, units, is_right, is_shape
):
    """The region is a square of 16 µm around the middle of one half. Places here are in µm."""
    viewer, (own, other) = ViewerModel(), (1e-6 / METRES[unit] for unit in units)
    scale, cell = np.array(sizes[:2]), np.array(sizes[2:])
    place = {"scale": scale * own, "rotate": turns[0], "translate": np.multiply(shift, own)}
    image = viewer.add_image(HALVES, units=[units[0]] * 2, **place)
    middle = shift + turning(turns[0]) @ (scale * [48, 72 if is_right else 24])
    corner = middle - turning(turns[1]) @ (cell * 19.5)
    place = {"scale": cell * other, "rotate": turns[1], "translate": corner * other}
    halves = np.rint(8 / cell).astype(int)
    if is_shape:
        box = 19.5 + halves * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])
        layer = viewer.add_shapes([box], shape_type="polygon", units=[units[1]] * 2, **place)
    else:
        labels = np.zeros((40, 40), int)
        labels[tuple(map(slice, 20 - halves, 20 + halves))] = 1
        layer = viewer.add_labels(labels, units=[units[1]] * 2, **place)
    found = regions.regions_of(viewer, image, layer)
    arguments = {"dimensions": 2, "outline": None, "corrections": False}
    unsized = picture_of(ViewerModel().add_image(HALVES))
    (row,) = completed(regions.measured(unsized, found, False, arguments))
    places = shift + (np.argwhere(np.ones_like(HALVES)) * scale) @ turning(turns[0]).T
    beyond = (np.abs((places - middle) @ turning(turns[1])) - halves * cell).max(axis=1)
    assert np.sum(beyond < -0.01) <= row.area <= np.sum(beyond < 0.01)
    assert row.angle == pytest.approx(-50 if is_right else 20, abs=8)


def test_a_stack_beside_a_layer_in_another_unit_is_taken_at_the_plane_shown(viewer, dock, press):
    stack = np.array([nd.phantom((48, 48), angle) for angle in (-60, 10, 70)])
    viewer.add_image(np.zeros((8, 8)), scale=(100, 100), units=("nm", "nm"))
    image = viewer.add_image(stack, scale=(2, 0.1, 0.1), units=["µm"] * 3)
    viewer.dims.set_point(0, 2000)
    direction = dock("Direction")
    direction.image.value = image
    direction.planes.choose(in_3d=False)
    press(direction)
    assert direction.angle.angle == pytest.approx(10, abs=1)
    place = {"translate": (4000, 0, 0), "scale": (2000, 100, 100), "units": ["nm"] * 3}
    direction.region.value = viewer.add_labels(np.ones((1, 48, 48), int), **place)
    press(direction, direction.alignment.measure)
    (row,) = direction.alignment.rows
    assert (row.plane, row.angle) == (2, pytest.approx(70, abs=2))
    assert direction.alignment.table.item(0, 4).text() == "23 µm²"


@pytest.fixture
def three_channels(viewer, dock):
    def three_channels(optics):
        data = np.stack([nd.degrade(nd.phantom((48, 48)), peak=50, seed=n).image for n in range(3)])
        layers = viewer.add_image(data, channel_axis=0, scale=(60, 60), units=("nm", "nm"))
        for layer in layers:
            layer.metadata[KEY] = {"about": {"optics": (optics,)}}
        restore = dock("Restore")
        restore.inputs.psf.kind.value = "Airy"
        return restore.inputs.psf

    return three_channels


def test_each_channel_without_optics_gets_a_wavelength_of_its_own(three_channels):
    psf = three_channels(Optics())
    with pytest.raises(ValueError, match="each of the 3 channels"):
        psf.choice()
    psf.lights.value = "460, 520 680"
    for made, light in zip(psf.maker()(), (460, 520, 680), strict=True):
        np.testing.assert_allclose(made, nd.psf.airy(1.4, light, 60))


def test_transmitted_light_gets_no_psf_until_a_wavelength_is_typed(three_channels):
    psf = three_channels(Optics(modality=TRANSMITTED))
    assert psf.maker()() == [None] * 3
    assert "NA" not in psf.choice().in_words(psf._whole())
    psf.lights.value = "0 520 0"
    assert [each is None for each in psf.maker()()] == [True, False, True]
    assert "NA of 1.4, at 520 nm" in psf.choice().in_words(psf._whole())
