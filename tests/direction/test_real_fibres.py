"""The direction is that of most of the fibres, and only the specimen counts."""

import warnings

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from reference import DATA, load
from scenes import mesh, recorded
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.files.read import read_picture

SIDE = 256
SLANTED, TANGLE = (mesh(SIDE, 100, 50, spread) for spread in (50, 180))
Y, X = np.indices(SLANTED.shape)


def apart(first, second):
    return abs((first - second + 90) % 180 - 90)


def measured(image, **arguments):
    """The line, the row of the table, and the kinds of warning."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", nd.RestorationWarning)
        line, (row,) = (
            f(image, **arguments) for f in (nd.estimate_direction, nd.measure_alignment)
        )
    return line, row, {each.message.args[0].kind for each in heard}


def assert_unmoved(image, clean, kind):
    (line, row, kinds), (_, expected, none) = measured(image), measured(clean)
    assert (kinds, none) == ({kind}, set())
    assert row.order == pytest.approx(expected.order, abs=0.04)
    assert max(apart(each.angle, expected.angle) for each in (line, row)) < 3


@pytest.mark.parametrize("brightness", [3, 10, 100])
@pytest.mark.parametrize("angle", [-40, 5])
def test_one_bright_fibre_does_not_outvote_the_many(brightness, angle):
    away = (Y - 128) * np.cos(np.radians(angle)) + (X - 128) * np.sin(np.radians(angle))
    line, row, _ = measured(recorded(30 * (SLANTED + brightness * np.exp(-((away / 1.8) ** 2)))))
    assert max(apart(each.angle, 50) for each in (line, row)) < 6
    assert min(row.order, line.confidence) > 0.5


@pytest.mark.parametrize("path", [*DATA.glob("clean/*"), *DATA.glob("files/*fibres*")], ids=str)
def test_the_line_agrees_with_the_table_on_real_images(path):
    line, row, _ = measured(read_picture(path).grey)
    assert row.order < 0.3 or line.families or apart(line.angle, row.angle) < 8


def test_the_ct_slice_runs_down_and_the_data_bar_is_left_out():
    assert apart(nd.estimate_direction(load("files/ct_fibres_signed_float.tif")).angle, 90) < 8
    picture = read_picture(DATA / "files/sem_palette_databar.tif").grey[700:, :1200]
    (line, row, kinds), (_, above, _) = measured(picture), measured(picture[:660])
    assert kinds == {"overlays"}
    assert row.order == pytest.approx(above.order, abs=0.01)
    assert apart(line.angle, above.angle) < 5


@pytest.mark.parametrize("angle", [-70, -33.3, 0, 20, 45, 90])
def test_a_phantom_keeps_its_angle_under_noise_and_blur(angle):
    image = nd.degrade(nd.phantom((384, 384), angle), nd.psf.gaussian(2), peak=30).image
    found = nd.estimate_direction(image)
    assert apart(found.angle, angle) < 0.2
    assert found.confidence > 0.8
    assert not found.families


def test_a_tangle_has_no_confident_line():
    line, row, _ = measured(recorded(30 * TANGLE))
    assert max(line.confidence, row.order) < 0.15
    assert not line.families


@pytest.mark.parametrize(("first", "second"), [(0, 90), (30, -30), (80, 35)])
@pytest.mark.parametrize("peak", [5, 200])
def test_two_families_are_both_given_with_their_shares(first, second, peak):
    scene = mesh(SIDE, 90, first, 16) + mesh(SIDE, 50, second, 16, seed=1)
    line, row, _ = measured(recorded(peak * scene))
    (larger, smaller), histogram = line.families, row.histogram
    assert max(apart(larger.angle, first), apart(smaller.angle, second)) < 4
    assert (larger.share, smaller.share) == pytest.approx((90 / 140, 50 / 140), abs=0.1)
    assert line.angle == larger.angle
    assert line.confidence < 0.5
    assert histogram[apart(row.bins, second) <= 12].sum() > 0.15


@pytest.mark.parametrize("overlay", ["bar", "dark bar", "data bar", "text"])
@pytest.mark.parametrize("ground", [20, -4], ids=["grey", "clipped"])
def test_what_was_burnt_in_is_left_out_and_named(overlay, ground):
    clean = recorded(15 * SLANTED, ground).clip(0, 255).astype(np.uint8)
    picture, font = Image.fromarray(clean), ImageFont.load_default(20)
    pen = ImageDraw.Draw(picture)
    if overlay == "data bar":
        pen.rectangle((0, 222, SIDE, SIDE), fill=60)
    if "bar" in overlay:
        pen.rectangle((150, 244, 240, 248), fill=130 if "dark" in overlay else 255)
    if overlay in ("data bar", "text"):
        pen.text((8, 226), "T = 10 min HILL", 255, font, stroke_width=1)
    assert_unmoved(np.array(picture), clean, "overlays")
    with pytest.warns(nd.RestorationWarning, match="burnt"):
        assert (
            not nd.estimate_direction_field(np.array(picture)).coherence[
                246, 200 - 180 * (overlay == "text")
            ]
            > 0.5
        )


@pytest.mark.parametrize("count", [1, 40])
def test_hot_pixels_change_nothing(count):
    clean = recorded(30 * SLANTED)
    image = clean.copy()
    image[*np.random.default_rng(0).integers(0, SIDE, (2, count))] = 65535
    assert_unmoved(image, clean, "hot_pixels")


@pytest.mark.parametrize("shape", [(SIDE, 1), (1, SIDE)])
@pytest.mark.parametrize("strength", [2, 40])
def test_row_and_column_noise_and_scan_lines_give_no_order(shape, strength):
    lines = np.random.default_rng(2).normal(0, strength, shape)
    line, row, kinds = measured(recorded(3 * TANGLE) + lines)
    assert "stripes" in kinds
    assert max(line.confidence, row.order) < 0.15


def test_the_seams_of_a_mosaic_give_no_order():
    tiles = np.random.default_rng(0).permutation(8).reshape(4, 2).repeat(64, 0).repeat(128, 1)
    line, row, kinds = measured(recorded(10 * TANGLE + 25 * tiles))
    assert kinds == {"seams"}
    assert max(line.confidence, row.order) < 0.15


@pytest.mark.parametrize("angle", [0, 90])
@pytest.mark.parametrize("stripes", [0, 2])
def test_fibres_along_an_axis_keep_their_order(angle, stripes):
    lines = np.random.default_rng(2).normal(0, stripes, (SIDE, 1) if angle == 0 else SIDE)
    phantom = nd.phantom((SIDE, SIDE), angle)
    for scene in (
        20 * mesh(SIDE, 100, angle, 0),
        60 * ndimage.gaussian_filter(phantom, 1),
        60 * phantom,
    ):
        line, row, _ = measured(recorded(scene) + lines)
        plain = measured(recorded(scene), corrections=False)[1]
        assert row.order == pytest.approx(plain.order, abs=0.05)
        assert apart(line.angle, angle) < 2


def test_a_region_without_data_is_nan():
    image = np.where(X < 128, recorded(30 * SLANTED), np.nan)
    known, missing = nd.measure_alignment(image, 1 + X // 128)
    assert known.order > 0.7
    assert missing.area == SIDE * 128
    assert np.isnan([missing.angle, missing.order, missing.spread, *missing.histogram]).all()


def test_labels_above_2_to_the_53_keep_their_rows():
    first = 2**63 + 1
    rows = nd.measure_alignment(SLANTED, (X // 128).astype("u8") + np.uint64(first))
    assert [row.label for row in rows] == [first, first + 1]


@pytest.mark.parametrize("peak", [10, 1000])
def test_the_histogram_and_the_tensor_agree_with_the_figures(peak):
    (row,) = nd.measure_alignment(recorded(peak * SLANTED))
    mean = row.histogram @ np.exp(2j * np.radians(row.bins))
    assert row.histogram.sum() == pytest.approx(1)
    assert abs(mean) == pytest.approx(row.order, abs=0.05)
    assert apart(np.degrees(np.angle(mean)) / 2, row.angle) < 1
    assert row.histogram[apart(row.bins, 50) <= 30].sum() > 0.85
    values, vectors = np.linalg.eigh(row.tensor)
    assert values[1] - values[0] == pytest.approx(row.order, abs=1e-3)
    assert apart(np.degrees(np.arctan2(-vectors[0, 1], vectors[1, 1])), row.angle) < 0.1
