"""Images that lie in several files, and files that hold several images."""

import shutil

import numpy as np
import pytest
import tifffile
from formats import planes, write_micro_manager, write_ome_set
from reference import real_file

import napari_dtgv as nd
from napari_dtgv.files.read import Source, planes_in, read_picture

pytestmark = pytest.mark.usefixtures("either_way")

DATA = planes(3, 2)


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("companion", [None, "all.companion.ome"])
def test_a_file_of_a_linked_set_gives_its_own_position(tmp_path, compression, companion):
    wells = [{f"w{n}.ome.tif": DATA[n, 0]} for n in range(3)]
    write_ome_set(tmp_path, wells, companion, compression=compression)
    (tmp_path / "w0.ome.tif").unlink()
    (tmp_path / "w2.ome.tif").rename(tmp_path / "renamed.tif")
    for number, name in [(1, "w1.ome.tif"), (2, "renamed.tif")]:
        picture = read_picture(tmp_path / name)
        np.testing.assert_array_equal(picture.data, DATA[number, 0])
        assert picture.spacing["X"].size == (number + 1) / 10


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("companion", [None, "all.companion.ome"])
def test_frames_in_linked_files_are_one_image_whichever_is_named(tmp_path, compression, companion):
    wells = [{f"w{w}_t{t}.ome.tif": DATA[t, w] for t in range(3)} for w in range(2)]
    write_ome_set(tmp_path, wells, companion, compression=compression)
    named = [("w1_t0.ome.tif", None), ("w1_t2.ome.tif", None), *[(companion, 1)] * bool(companion)]
    for name, series in named:
        picture = read_picture(tmp_path / name, series=series)
        np.testing.assert_array_equal(picture.data, DATA[:, 1])
        assert (picture.axes, len(picture.files)) == ("TYX", 3 + bool(companion))


def test_a_missing_linked_file_is_named_as_missing_and_a_foreign_one_refused(tmp_path):
    frames = [{f"t{t}.ome.tif": DATA[t, 0] for t in range(3)}]
    write_ome_set(tmp_path, frames)
    (tmp_path / "t1.ome.tif").unlink()
    with pytest.warns(nd.RestorationWarning, match="2 of 3 planes.*NaN"):
        data = np.asarray(read_picture(tmp_path / "t2.ome.tif").data)
    np.testing.assert_array_equal(data[::2], DATA[::2, 0])
    assert np.isnan(data[1]).all()

    (tmp_path / "later").mkdir()
    write_ome_set(tmp_path / "later", frames)
    shutil.copy(tmp_path / "later/t1.ome.tif", tmp_path)
    with pytest.raises(ValueError, match=r"t1\.ome\.tif, which is now of another run"):
        read_picture(tmp_path / "t2.ome.tif")


def test_a_file_without_its_companion_is_read_alone(tmp_path):
    write_ome_set(tmp_path, [{"a.ome.tif": DATA[0, 0], "b.ome.tif": DATA[1, 0]}], "c.ome")
    (tmp_path / "c.ome").unlink()
    with pytest.warns(nd.RestorationWarning, match=r"c\.ome, which is not there"):
        np.testing.assert_array_equal(read_picture(tmp_path / "b.ome.tif").data, DATA[1, 0])


@pytest.mark.parametrize("name", ["multifile.companion.ome", "multifile-Z4.ome.tiff"])
def test_a_real_companion(name):
    folder = real_file("ome_companion")
    picture = read_picture(folder / name)
    np.testing.assert_array_equal(
        picture.data, [tifffile.imread(p) for p in sorted(folder.glob("*.tiff"))]
    )
    assert picture.axes == "ZYX"


def test_real_micro_manager_positions():
    path = real_file("micro_manager_two_positions.ome.tif")
    second = read_picture(path, series=1)
    np.testing.assert_array_equal(second.data, tifffile.imread(path)[:, 1])
    assert (second.axes, second.name, second.spacing["T"]) == ("TYX", "Pos1", (5000, "ms"))


def test_micro_manager_positions_are_never_an_axis(tmp_path):
    data = planes(2, 3, 2, 2)
    plan = {"Frames": 2, "Slices": 3, "Channels": 2, "Positions": 2, "z-step_um": -0.4}
    plan |= {"ChNames": ["a", "b"], "ChColors": [-65536, -16711936]}
    taken = {at: data[at] for at in np.ndindex(2, 3, 2, 2)}
    write_micro_manager(tmp_path / "both.ome.tif", taken, **plan)
    for n in range(2):
        own = {at: plane for at, plane in taken.items() if at[3] == n}
        write_micro_manager(tmp_path / f"run_MMStack_Pos{n}.ome.tif", own, **plan)
    for name, series in [("both", 1), ("run_MMStack_Pos1", None)]:
        picture = read_picture(tmp_path / f"{name}.ome.tif", series=series)
        np.testing.assert_array_equal(picture.data, data[:, :, :, 1])
        assert (picture.axes, picture.channel_names) == ("TZCYX", ("a", "b"))
        assert picture.spacing == {"X": (0.11, "µm"), "Y": (0.11, "µm"), "Z": (0.4, "µm")}
        assert picture.channel_colours == ("FF0000", "00FF00")

    (tmp_path / "run_MMStack_Pos0.ome.tif").unlink()
    with pytest.warns(nd.RestorationWarning, match="1 of its run's 2 positions"):
        alone = read_picture(tmp_path / "run_MMStack_Pos1.ome.tif")
    np.testing.assert_array_equal(alone.data, data[:, :, :, 1])


def test_a_micro_manager_run_that_stopped_within_a_time_point_is_restored(tmp_path):
    taken = {(t, 0, c, 0): DATA[t, c] for t, c in list(np.ndindex(3, 2))[:5]}
    write_micro_manager(path := tmp_path / "run_MMStack.ome.tif", taken, Frames=10, Channels=2)
    with pytest.warns(nd.RestorationWarning) as heard:
        nd.restore_file(path, tmp_path / "out.tif", model="tv")
    assert "5 of 20 planes" in str(heard.pop(nd.RestorationWarning).message)
    means = tifffile.imread(tmp_path / "out.tif").mean(axis=(2, 3))
    np.testing.assert_allclose(means, [[200, 400], [600, 800], [1000, np.nan]], rtol=0.01)


def test_a_micro_manager_file_goes_on_in_the_next(tmp_path):
    for name, times in [("Pos0", (0, 1)), ("Pos0_1", (2,))]:
        taken = {(t, 0, 0, 0): DATA[t, 0] for t in times}
        write_micro_manager(tmp_path / f"run_MMStack_{name}.ome.tif", taken, Frames=3)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_picture(path).data, DATA[:, 0])


@pytest.mark.parametrize("series", [2, -1, 0.5, "1", True])
def test_a_series_that_is_not_there_is_refused(tmp_path, series):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(DATA[0, 0])
        file.write(DATA[0, 1, :16])
    np.testing.assert_array_equal(read_picture(tmp_path / "a.tif", series=1).data, DATA[0, 1, :16])
    with pytest.raises(ValueError, match=r"a\.tif has no series .* from 0 to 1"):
        nd.restore_file(tmp_path / "a.tif", tmp_path / "b.tif", series=series)


def test_numbered_planes_are_stacked_by_their_numbers(tmp_path):
    for number, plane in zip((8, 9, 10), DATA[:, 0], strict=True):
        tifffile.imwrite(tmp_path / f"cell2_z{number}.tif", plane)
    picture = Source(tmp_path, planes_in(tmp_path), "T").picture()
    np.testing.assert_array_equal(picture.data, DATA[:, 0])
    assert picture.axes == "TYX"

    tifffile.imwrite(tmp_path / "cell2_z12.tif", DATA[0, 0, :16])
    with pytest.warns(nd.RestorationWarning, match="gaps"), pytest.raises(ValueError, match="z12"):
        nd.restore_file(tmp_path, tmp_path / "cell_restored.tif")
    tifffile.imwrite(tmp_path / "cell3_z8.tif", DATA[0, 0])
    with pytest.raises(ValueError, match="not one stack"):
        planes_in(tmp_path)


def test_xml_that_does_not_fit_its_file_leads_to_no_other_pixels(tmp_path):
    write_ome_set(tmp_path, [{"a.ome.tif": DATA[0, 0]}, {"b.ome.tif": DATA[1, 0]}])
    xml, cropped = tifffile.tiffcomment(tmp_path / "b.ome.tif"), DATA[1, 0, :16]
    tifffile.imwrite(tmp_path / "b.ome.tif", cropped, description=xml, metadata=None, ome=False)
    with pytest.warns(nd.RestorationWarning, match="do not fit"):
        np.testing.assert_array_equal(read_picture(tmp_path / "b.ome.tif").data, cropped)


@pytest.mark.parametrize("planes", ["", "<TiffData/>"])
def test_xml_that_a_script_put_into_a_plain_file_is_read(tmp_path, planes):
    xml = (
        '<?xml version="1.0"?><OME><Image><Pixels DimensionOrder="XYCZT" SizeX="32" SizeY="24" '
        f'SizeC="2" SizeZ="1" SizeT="3" PhysicalSizeX="0.1">{planes}</Pixels></Image></OME>'
    )
    tifffile.imwrite(tmp_path / "a.tif", DATA, description=xml, photometric="minisblack")
    picture = read_picture(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.data, DATA)
    assert (picture.axes, picture.spacing) == ("TCYX", {"X": (0.1, "µm")})
