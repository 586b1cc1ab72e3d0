"""What is read is what the microscope meant, and an error names its real cause."""

import struct

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from formats import planes, write_lif, write_mrc, write_ome_channels, write_softworx

import napari_dtgv as nd
from napari_dtgv.core.picture import Picture
from napari_dtgv.files import other_formats, photos
from napari_dtgv.files.read import Source, read_picture
from napari_dtgv.files.write import write_picture
from napari_dtgv.optics.from_file import with_optics


def is_transmitted(tmp_path, **channel):
    write_ome_channels(tmp_path / "a.ome.tif", channel)
    return read_picture(tmp_path / "a.ome.tif").optics[0].is_transmitted


@pytest.mark.parametrize(
    "name",
    ["tdTomato", "trans-Golgi", "S phase", "EdU S phase", "DIC-GFP", "TLR4", "Transmitter GABA"],
)
def test_a_dye_is_not_transmitted_light(tmp_path, name):
    assert not is_transmitted(tmp_path, Name=name)


@pytest.mark.parametrize(
    "name", ["TD", "T PMT-T1", "ChD-T2", "PMT Trans", "DIC 40x", "Phase", "Brightfield_Prime95"]
)
def test_a_name_marks_transmitted_light_unless_the_file_states_fluorescence(tmp_path, name):
    assert is_transmitted(tmp_path, Name=name)
    assert not is_transmitted(tmp_path, Name=name, ContrastMethod="Fluorescence")
    assert not is_transmitted(tmp_path, Name=name, IlluminationType="Epifluorescence")


def leica_optics(tmp_path, settings):
    attachment = f'<Attachment Name="HardwareSetting">{settings}</Attachment>'
    write_lif(tmp_path / "a.lif", [("a", "YX", planes(), attachment)])
    return read_picture(tmp_path / "a.lif").optics[0]


@pytest.mark.parametrize(
    ("detector", "laser", "modality"),
    [
        ('Name="PMT Trans" ScanType="TLD"', 920, "transmitted light"),
        ('Name="HyD-RLD 1" ScanType="RLD"', 920, "multiphoton"),
        ('Name="PMT NDD1"', 488, None),
        ("", 488, "transmitted light"),
    ],
)
def test_leicas_detector_says_what_light_it_takes(tmp_path, detector, laser, modality):
    scan = (
        f'<ATLConfocalSettingDefinition NumericalAperture="1"><DetectorList><Detector {detector} '
        f'Channel="9" IsActive="1"/></DetectorList><LaserLineSetting LaserLine="{laser}" '
        'IntensityDev="2"/></ATLConfocalSettingDefinition>'
    )
    assert leica_optics(tmp_path, scan).modality == modality


@pytest.mark.parametrize(("contrast", "name"), [("FLUO", "Phase"), ("TL-BF", "GFP")])
def test_leicas_contrast_outranks_a_name(tmp_path, contrast, name):
    channel = f'<WideFieldChannelInfo ContrastingMethodName="{contrast}" UserDefName="{name}"/>'
    optics = leica_optics(tmp_path, f"<Camera><Channels>{channel}</Channels></Camera>")
    assert optics.is_transmitted == (contrast != "FLUO")


def test_a_two_photon_plane_gets_the_square_of_the_lasers_spot(tmp_path):
    channel = {"AcquisitionMode": "MultiPhotonMicroscopy", "ExcitationWavelength": 920}
    write_ome_channels(tmp_path / "a.ome.tif", channel, na=0.95)
    (psf,), _ = with_optics("optics", read_picture(tmp_path / "a.ome.tif"), 2)
    at = (np.arange(len(psf)) - len(psf) // 2) * 80
    # A plain Airy pattern has 16% of its light beyond its first dark ring.
    assert psf[np.hypot(at[:, None], at) > 0.61 * 920 / 0.95].sum() < 0.02


def test_a_silicone_lens_of_deltavision_has_its_index(tmp_path):
    write_softworx(tmp_path / "a.dv", 1, lens=10615, first_light=525)
    assert read_picture(tmp_path / "a.dv").optics[0].refractive_index == 1.405


def numbers_of_planes(path):
    """Return each image's planes as (T, Z, C), each by its number in the file."""
    source, found = Source(path), []
    for picture in map(source.picture, range(len(source))):
        axes = "".join(axis for axis in "TZC" if axis not in picture.axes) + picture.axes[:-2]
        numbers = np.asarray(picture.data)[..., 0, 0][(None,) * (5 - len(picture.axes))]
        found.append(numbers.transpose(list(map(axes.index, "TZC"))))
    return np.array(found)


@pytest.mark.parametrize(("sequence", "fastest_first"), [(0, "ZTCP"), (4, "ZCPT"), (14, "TPCZ")])
def test_each_panel_of_a_deltavision_file_is_an_image(tmp_path, sequence, fastest_first):
    sizes, axes = {"P": 3, "T": 5, "Z": 4, "C": 2}, fastest_first[::-1]
    counts = {"panels": 3, "times": 65535, "many_times": 5, "channels": 2}
    write_softworx(tmp_path / "a.dv", 120, kind=100, sequence=sequence, **counts)
    expected = np.arange(120).reshape([sizes[axis] for axis in axes])
    expected = expected.transpose(list(map(axes.index, "PTZC")))
    np.testing.assert_array_equal(numbers_of_planes(tmp_path / "a.dv"), expected)


@pytest.mark.parametrize(
    ("stages", "count"),
    [([5, 90, 0] * 2, 3), ([1, 200, 3, 400, 5, 600], 6), ([5, 5, 6, 6, 7, 7], 1), ([5] * 6, 1)],
)
def test_stage_positions_that_deltavision_stores_as_time_are_images(tmp_path, stages, count):
    write_softworx(tmp_path / "a.dv", 24, np.repeat(stages, 4), times=6, channels=2, sequence=1)
    expected = np.arange(24).reshape(-1, count, 2, 2).swapaxes(0, 1)
    np.testing.assert_array_equal(numbers_of_planes(tmp_path / "a.dv"), expected)


def test_deltavision_has_wavelengths_beyond_the_fifth(tmp_path):
    write_softworx(tmp_path / "a.dv", 6, kind=100, channels=6, sixth_light=683)
    assert read_picture(tmp_path / "a.dv").optics[5].emission_nm == 683


@pytest.mark.parametrize(
    ("dtype", "values"), [("u1", [3, 200]), ("<u2", [3, 40000]), ("i1", [-9, 5])]
)
def test_an_old_mrc_has_a_sign_only_where_its_range_allows(tmp_path, dtype, values):
    data = np.resize(np.array(values, dtype), (8, 8))
    write_mrc(path := tmp_path / "a.mrc", data.view(dtype.replace("u", "i")))
    with mrcfile.open(path, "r+") as file:
        file.header.dmin, file.header.dmax, file.header.nversion = *values, 0
    np.testing.assert_array_equal(read_picture(path).data, data)


@pytest.mark.parametrize(
    ("name", "sampled", "kind", "has_step"),
    [
        ("a.mrc", 3, 0, True),
        ("a.mrc", 1, 0, False),
        ("a.mrcs", 3, 0, False),
        ("a.mrc", 3, 1, False),
    ],
)
def test_an_old_tomogram_has_a_z_step_and_a_tilt_series_none(
    tmp_path, name, sampled, kind, has_step
):
    write_mrc(path := tmp_path / name, planes(3))
    whole = bytearray(path.read_bytes())
    for offset, value in [(36, sampled), (88, 0), (160, kind)]:
        struct.pack_into("<i", whole, offset, value)
    path.write_bytes(whole)
    assert read_picture(path).spacing.get("Z") == ((6, "Å") if has_step else None)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("dm", 0.1), ("km", 1e3), ("Mm", 1e6), ("mm", 1e-3), ("fm", 1e-15), ("thou", 2.54e-5),
     ("ft", 0.3048), ("pt", 0.0254 / 72), ("Pm", 1e15), ("pm", 1e-12)],
)  # fmt: skip
def test_a_size_in_any_unit_of_ome(tmp_path, unit, metres):
    sizes = {f"PhysicalSize{axis}": 9e-7 / metres for axis in "XYZ"}
    sizes |= {f"PhysicalSize{axis}Unit": unit for axis in "XYZ"}
    tifffile.imwrite(tmp_path / "a.ome.tif", planes(5), metadata={"axes": "ZYX"} | sizes)
    assert read_picture(tmp_path / "a.ome.tif").voxel_nm == pytest.approx([900] * 3)


@pytest.mark.parametrize("dpi", [91.7, 109, 127, 143.99, 163, 254, 326, 401, 457, 12800])
@pytest.mark.parametrize(("unit", "inches"), [("inch", 1), ("centimeter", 2.54)])
def test_a_screens_resolution_of_any_dpi_is_no_size(tmp_path, dpi, unit, inches):
    dots = round(dpi / inches, 2)
    tifffile.imwrite(tmp_path / "a.tif", planes(), resolution=(dots, dots), resolutionunit=unit)
    assert read_picture(tmp_path / "a.tif").spacing == {}


WRITE_NOTES = {
    "a.dv": lambda path, notes: write_softworx(path, 2, title=notes.encode()),
    "a.tif": lambda path, notes: tifffile.imwrite(path, planes(), description=notes),
    "imagej.tif": lambda p, notes: tifffile.imwrite(
        p, planes(), imagej=True, metadata={"Info": notes}
    ),
    "a.ome.tif": lambda path, notes: tifffile.imwrite(
        path, planes(), metadata={"Description": notes}
    ),
    "a.lif": lambda path, notes: write_lif(path, [(notes, "YX", planes())]),
}


@pytest.mark.parametrize("name", WRITE_NOTES)
@pytest.mark.parametrize("notes", ["Decon3d: 4 0.1010 5", "Deconvolved with Huygens, CMLE"])
def test_notes_that_tell_of_a_deconvolution_get_a_warning(tmp_path, name, notes):
    WRITE_NOTES[name](tmp_path / name, notes)
    with pytest.warns(nd.RestorationWarning, match=f"deconvolved already .“{notes}"):
        read_picture(tmp_path / name)


@pytest.mark.parametrize(
    "notes",
    ["not deconvolved", "PSF for deconvolution", "Deconvolution: Off", "deconvolution enabled = 0"],
)
def test_notes_on_a_deconvolution_that_was_not_done_get_none(tmp_path, notes):
    WRITE_NOTES["a.tif"](tmp_path / "a.tif", notes)
    assert notes in read_picture(tmp_path / "a.tif").notes


@pytest.mark.parametrize(
    ("error", "cause"),
    [(MemoryError(), "more memory"), (ModuleNotFoundError("zstd"), r"module .* missing .*zstd")],
)
def test_a_fault_of_the_machine_is_not_called_damage(tmp_path, monkeypatch, error, cause):
    def fail(_path):
        raise RuntimeError("decoding failed") from error

    write_picture(tmp_path / "a.png", planes(), Picture(planes()))
    monkeypatch.setattr(photos, "read_png", fail)
    with pytest.raises(ValueError, match=cause) as refusal:
        read_picture(tmp_path / "a.png")
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("has_bioio", [True, False])
def test_an_unknown_format_is_not_called_damaged(tmp_path, monkeypatch, has_bioio):
    (tmp_path / "a.oir").write_bytes(b"OLYMPUSRAWFORMAT" + bytes(500))
    if not has_bioio:
        monkeypatch.setattr(other_formats, "bioio", lambda: None)
    with pytest.raises(ValueError, match="install bioio") as refusal:
        read_picture(tmp_path / "a.oir")
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


@pytest.mark.parametrize("count", [2, 9])
def test_the_channels_of_a_zarr_differ_in_colour_and_lie_within_their_windows(tmp_path, count):
    data = planes(count, 3) * np.array([1, 0.1, 9])[:, None, None]
    write_picture(tmp_path / "a.zarr", data, Picture(data, "CZYX", channel_colours=("FF00FF",)))
    shown = zarr.open_group(tmp_path / "a.zarr").attrs["omero"]["channels"]
    assert (shown[0]["color"], len({each["color"] for each in shown})) == ("FF00FF", count)
    windows = [[each["window"][end] for end in ("min", "max")] for each in shown]
    np.testing.assert_allclose(windows, [[each.min(), each.max()] for each in data], rtol=1e-6)
