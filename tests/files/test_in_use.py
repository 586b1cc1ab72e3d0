import subprocess
import sys

import dask.array
import numpy as np
import pytest
import tifffile
import zarr
from formats import planes, write_ome_set

import napari_dtgv as nd
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import Target

QUICK = {"model": "tv", "fidelity": 50, "max_iterations": 3}


@pytest.fixture
def folder(tmp_path):
    zarr.create_array(tmp_path / "read.zarr", data=planes(2))
    tifffile.imwrite(tmp_path / "other.tif", planes())
    return tmp_path


def replace(folder):
    nd.restore_file(folder / "other.tif", folder / "read.zarr", overwrite=True, **QUICK)


@pytest.mark.parametrize("opened", [zarr.open_array, lambda path: dask.array.from_zarr(path)[::-1]])
def test_what_a_running_job_reads_is_not_replaced(folder, opened):
    steps = nd.iterate(opened(folder / "read.zarr"), **QUICK)
    next(steps)
    for save in (
        replace,
        lambda _: nd.save_settings(nd.Settings(), folder / "read.zarr/zarr.json"),
    ):
        with pytest.raises(ValueError, match="a running job reads from it"):
            save(folder)
    np.testing.assert_array_equal(zarr.open_array(folder / "read.zarr"), planes(2))
    list(steps)
    replace(folder)


def test_nor_what_a_job_in_another_process_reads(folder):
    script = (
        "import sys, zarr, napari_dtgv as nd\n"
        f"steps = nd.iterate(zarr.open_array(sys.argv[1]), **{QUICK})\n"
        "print(next(steps).iteration, flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, folder / "read.zarr"], **pipes) as job:
        assert job.stdout.readline()
        with pytest.raises(ValueError, match="another program reads from it"):
            replace(folder)
    replace(folder)


def test_no_file_of_a_linked_source_is_an_output(tmp_path):
    write_ome_set(tmp_path, [dict(zip(("a.ome.tif", "b.ome.tif"), planes(2), strict=True))])
    with pytest.raises(ValueError, match="is an input"):
        nd.restore_file(tmp_path / "a.ome.tif", tmp_path / "b.ome.tif", overwrite=True)


def test_a_zarr_that_is_opened_twice_is_not_its_own_out(tmp_path):
    image = zarr.create_array(tmp_path / "a.zarr", data=planes(2).astype("f4"))
    with pytest.raises(ValueError, match="must not be the image"):
        nd.restore(image, out=zarr.open_array(tmp_path / "a.zarr"))


def test_settings_do_not_take_the_place_of_a_folder(folder):
    with pytest.raises(ValueError, match="is a folder"):
        nd.save_settings(nd.Settings(), folder / "read.zarr")


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_two_jobs_do_not_write_into_one_result(folder, name):
    target = Target(folder / name, Picture(planes()))
    with target.opened():
        target[...] = planes() + 1
        with pytest.raises(ValueError, match="a running job"):
            nd.restore_file(folder / "other.tif", folder / name, **QUICK)
    np.testing.assert_array_equal(read_picture(folder / name).data, planes() + 1)
