"""`--psf optics` takes each file's optics as its microscope meant them."""

import dataclasses
from pathlib import Path
from types import SimpleNamespace

import nd2
import numpy as np
import ome_types
import pytest
import tifffile
from formats import planes, write_czi_of_mode, write_lif, write_ome_channels
from reference import real_file

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.light_path import optics_from
from napari_dtgv.core.modality import MODALITIES
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import Source, read_picture
from napari_dtgv.files.write import write_picture

QUICK = "--model tv --fidelity 50 --max-iterations 2"
VOXEL_NM = 250, 80, 80
GREEN = {"EmissionWavelength": 520, "ExcitationWavelength": 488}


@pytest.fixture
def restore(tmp_path, monkeypatch, capsys):
    """Restore a file, and return the settings of each channel, or None, and all that was said."""
    monkeypatch.chdir(tmp_path)

    def restore(path, flags="--psf optics"):
        status = main(f"restore {path} -o out.tif --overwrite --series 0 {flags} {QUICK}".split())
        said = " ".join("".join(capsys.readouterr()).split())
        settings = None if status else nd.load_settings("out.tif")
        return settings and (settings.channels or [settings]), said

    return restore


def leica(main="", own=None, detectors=(1,), lines=(405,), source="UV"):
    """The settings of a confocal with a band around 450 nm. With `own`, its scan is sequential."""
    scan = "".join(f'<Detector Channel="{n}" IsActive="1"/>' for n in detectors)
    lasers = "".join(f'<LaserLineSetting LaserLine="{nm}" IntensityDev="2"/>' for nm in lines)
    scan = f'<DetectorList>{scan}</DetectorList><Aotf LightSourceName="{source}">{lasers}</Aotf>'
    text = (
        f'<ATLConfocalSettingDefinition NumericalAperture="1.4" Immersion="OIL" {main}>'
        f'<MultiBand Channel="1" LeftWorld="420" RightWorld="480"/>{scan}'
        "</ATLConfocalSettingDefinition>"
    )
    if own is not None:
        one = f"<ATLConfocalSettingDefinition {own}>{scan}</ATLConfocalSettingDefinition>"
        text += f"<Block><LDM_Block_Sequential_List>{one}</LDM_Block_Sequential_List></Block>"
    data = planes(len(detectors), 3, rows=40, columns=40)
    write_lif(Path("a.lif"), [("a", "CZYX", data, f"<Attachment>{text}</Attachment>")])
    return Path("a.lif")


@pytest.fixture
def nikon(monkeypatch):
    """A real ND2, whose reader gives the metadata of another microscope."""

    def nikon(**microscope):
        with nd2.ND2File(path := real_file("nikon_tzc.nd2")) as file:
            channels = [
                dataclasses.replace(c, microscope=dataclasses.replace(c.microscope, **microscope))
                for c in file.metadata.channels
            ]
        monkeypatch.setattr(nd2.ND2File, "metadata", SimpleNamespace(channels=channels))
        return read_picture(path).optics[0]

    return nikon


@pytest.mark.parametrize(
    ("mode", "name"),
    [("STED", "STED"), ("StructuredIllumination", "SIM"), ("SPIM", "light sheet"), ("PALM",) * 2],
)
@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_kind_whose_psf_cannot_be_computed_is_named(restore, mode, name, dimensions):
    write_ome_channels("a.tif", GREEN | {"AcquisitionMode": mode})
    made, said = restore("a.tif", f"--psf optics --dimensions {dimensions}")
    assert made is None
    assert f"by {name} microscopy" in said
    assert "--psf beads:FILE, or --psf auto" in said
    assert restore("a.tif", "")[0]


def test_a_processed_airyscan_is_not_taken_for_a_confocal(restore):
    made, said = restore(real_file("zeiss_two_scenes.czi"))
    assert (made, "by Airyscan microscopy" in said) == (None, True)


def test_the_elements_of_a_raw_airyscan_are_one_image_and_the_phases_of_a_sim_are_not(restore):
    elements = 30_000 + planes(4)
    write_czi_of_mode(Path("a.czi"), elements, "AiryScanRawSr", "LaserScanningConfocalMicroscopy")
    with pytest.warns(nd.RestorationWarning, match="4 detector elements are summed"):
        np.testing.assert_array_equal(read_picture(Path("a.czi")).data, elements.sum(axis=0))
    assert "by Airyscan microscopy" in restore("a.czi")[1]
    write_czi_of_mode(Path("b.czi"), elements, "Unspecified", "StructuredIllumination")
    assert len(Source(Path("b.czi"))) == 4


@pytest.mark.usefixtures("restore")
def test_leica_sted_is_known_by_its_switch_or_its_laser():
    files = [{"main": 'IsSTEDActive="1"'}, {"source": "STED 775"}, {"main": 'CanDoSTED="1"'}]
    modalities = [read_picture(leica(**each)).optics[0].modality for each in files]
    assert modalities == ["STED", "STED", "confocal"]


@pytest.mark.parametrize("pinhole", [0.3, 3])
def test_a_confocal_plane_has_the_psf_of_its_pinhole(restore, pinhole):
    (made,), _ = restore(leica(f'PinholeAiry="{pinhole}"'), "--psf optics --dimensions 2")
    volume = nd.psf.confocal(1.4, 450, (200, 200, 200), 1.515, pinhole * 580 / 450, 405)
    focus, used = volume[len(volume) // 2], np.array(made.psf)
    assert used.max() == pytest.approx(focus.max() / focus.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("main", "own", "expected"),
    [
        ('PinholeAiry="2"', None, 2 * 580 / 450),
        ('PinholeAiry="2"', "", 2 * 580 / 450),
        ('PinholeAiry="2" EmissionWavelengthForPinholeAiryCalculation="450"', 'PinholeAiry="3"', 3),
    ],
)
def test_leicas_pinhole_is_converted_to_the_channels_own_light(restore, main, own, expected):
    (made,), said = restore(leica(main, own))
    assert made.microscope.pinhole == pytest.approx(expected)
    assert "pinhole" not in said


def test_a_pinhole_in_micrometres_is_not_taken_for_airy_units(restore):
    write_ome_channels(
        "a.tif", GREEN | {"AcquisitionMode": "SpinningDiskConfocal", "PinholeSize": 50}
    )
    for path in ("a.tif", real_file("nikon_tzc.nd2")):
        made, said = restore(path)
        assert made[0].microscope.pinhole == 1
        assert "1 Airy unit is assumed" in said


def test_an_index_below_the_na_is_unknown(nikon):
    lens = {"objectiveNumericalAperture": 1.2, "immersionRefractiveIndex": 1.0}
    assert nikon(objectiveName="Plan Apo 60x", **lens).refractive_index is None
    assert nikon(objectiveName="Plan Apo VC 60x WI DIC N2", **lens).refractive_index == 1.33


@pytest.mark.parametrize(
    ("immersion", "index"), [("Water", 1.33), ("Glycerol", 1.46), ("Oil", 1.515)]
)
def test_omes_immersion_gives_the_index(restore, immersion, index):
    write_ome_channels("a.tif", GREEN, na=1.1, Immersion=immersion)
    (made,), said = restore("a.tif", "--psf optics --depth 0")
    assert (made.microscope.index, "refractive index" in said) == (index, False)


@pytest.mark.parametrize(
    ("flags", "modality"),
    [
        ("fluorescence camera", "widefield"),
        ("fluorescence camera spinningDiskConfocal", "spinning disk"),
        ("fluorescence camera spinningDiskConfocal sora", "SoRa"),
        ("fluorescence camera SIM", "SIM"),
        ("fluorescence camera TIRF", "TIRF"),
        ("fluorescence multiphoton laserScanConfocal", "multiphoton"),
        ("fluorescence laserScanConfocal transmitDetector", "transmitted light"),
        ("brightfield diContrast camera", "transmitted light"),
        ("fluorescence", None),
    ],
)
def test_nikons_flags_name_the_kind(flags, modality):
    assert optics_from(*flags.split()).modality == modality


def test_two_photon_with_the_dyes_line_asks_for_the_laser(restore):
    write_ome_channels("a.tif", GREEN | {"AcquisitionMode": "MultiPhotonMicroscopy"})
    made, said = restore("a.tif")
    assert made is None
    assert "two-photon laser. Pass --psf multiphoton:NA,LASER_NM" in said
    (made,), _ = restore("a.tif", "--psf multiphoton:1.3,920")
    assert made.microscope == nd.psf.Microscope("multiphoton", 1.3, 920, VOXEL_NM, 1.515)


@pytest.mark.parametrize("light", [{"ExcitationWavelength": 880}, {"EmissionWavelength": 440}])
def test_second_harmonic_has_the_optics_of_two_photons(restore, light):
    write_ome_channels("a.tif", light | {"AcquisitionMode": "SecondHarmonicGenerationImaging"})
    (made,), _ = restore("a.tif")
    assert made.microscope == nd.psf.Microscope("multiphoton", 1.3, 880, VOXEL_NM, 1.515)


@pytest.mark.parametrize(
    "transmitted",
    [{"IlluminationType": "Transmitted"} | GREEN, {"ContrastMethod": "DIC"}, {"Name": "T-PMT"}],
)
@pytest.mark.parametrize("dimensions", [2, 3])
def test_transmitted_light_is_only_denoised_and_bars_no_other_channel(
    restore, transmitted, dimensions
):
    write_ome_channels("a.tif", transmitted, GREEN | {"AcquisitionMode": "WideField"})
    (first, second), said = restore("a.tif", f"--psf optics --dimensions {dimensions}")
    assert (first.psf, np.ndim(second.psf)) == (None, dimensions)
    assert "transmitted light, so it is only denoised" in said


@pytest.mark.usefixtures("restore")
def test_a_leica_detector_without_a_band_takes_transmitted_light_or_two_photon_fluorescence():
    assert read_picture(leica(detectors=(1, 100))).optics[1].is_transmitted
    outside = read_picture(leica(detectors=(1, 100), lines=(920,))).optics[1]
    assert (outside.modality, outside.excitation_nm) == ("multiphoton", 920)


def test_a_result_names_the_same_kinds_of_microscope_as_its_source(restore):
    optics = tuple(optics_from(name) for name in MODALITIES)
    assert [each.modality for each in optics] == list(MODALITIES)
    picture = Picture(planes(len(optics)), "CYX", optics=optics)
    write_picture(Path("a.tif"), picture.data, picture)
    restore("a.tif", "")
    assert read_picture(Path("out.tif")).optics == optics
    channels = ome_types.from_tiff("out.tif", validate=True).images[0].pixels.channels
    disk = channels[list(MODALITIES).index("spinning disk")]
    assert disk.acquisition_mode.value == "SpinningDiskConfocal"


@pytest.mark.parametrize(
    ("tag", "text", "size_nm"),
    [
        (34118, "AP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 1.5 µm\r\n", 1500),
        (34118, "AP_PIXEL_SIZE\r\nPixel Size = 10 nm\r\n", 10 * 1024 / 32),
        (34682, "[Scan]\r\nPixelWidth=2.5e-009\r\nPixelHeight=2.5e-009\r\n", 2.5),
    ],
)
def test_an_sem_gives_its_pixel_size(tmp_path, tag, text, size_nm):
    stored = text.encode("latin-1")
    tifffile.imwrite(tmp_path / "a.tif", planes(), extratags=[(tag, "B", len(stored), stored)])
    assert read_picture(tmp_path / "a.tif").square_pixel_nm == pytest.approx(size_nm)


def test_a_real_zeiss_sem_is_as_wide_as_it_says():
    picture = read_picture(real_file("sem_palette_databar.tif"))
    assert picture.square_pixel_nm * picture.length("X") == pytest.approx(100_000, rel=1e-3)
