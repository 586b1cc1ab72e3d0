"""On a real cluster of processes, on the loopback address."""

import os
import sys
import threading

import dask.array
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster

import napari_dtgv as nd
from napari_dtgv.cli import main
from napari_dtgv.core.notices import warnings_sent_to
from napari_dtgv.files.read import read_picture
from napari_dtgv.jobs.checkpoint import Checkpoint

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
TILED = {"model": "tgv", "fidelity": 3, "tile": 48}

pytestmark = pytest.mark.usefixtures("in_tiles")


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as made:
        yield made


@pytest.fixture
def client(cluster):
    with Client(cluster) as made:  # As users make it, it is dask's default too.
        made.wait_for_workers(2)
        yield made


@pytest.fixture
def local(sample, in_tiles):
    return nd.restore(sample.image, sample.psf, **TILED).image


def test_a_cluster_gives_the_local_result(sample, cluster):
    stack = np.stack([sample.image, sample.image[::-1]])
    local, before = nd.restore(stack, sample.psf, tile=100), cluster.scheduler.n_tasks
    remote = nd.restore(stack, sample.psf, tile=100, scheduler=cluster.scheduler_address)
    assert cluster.scheduler.n_tasks >= before + 8
    np.testing.assert_array_equal(remote.image, local.image)
    assert (remote.settings, remote.history) == (local.settings, local.history)


def test_workers_need_not_see_the_source(sample, client, local, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_dtgv.files.read.LARGEST_EAGER", 0)
    monkeypatch.chdir(tmp_path)  # The workers stay where they were, and would read zeros there.
    zarr.create_array("a.zarr", data=sample.image, chunks=(64, 64))
    assert not any(client.run(os.path.exists, "a.zarr").values())
    nd.restore_file("a.zarr", "b.tif", sample.psf, scheduler=client, **TILED)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), local)


def test_an_array_that_lies_on_the_cluster_is_fetched(sample, client, local):
    image = client.persist(dask.array.from_array(sample.image.copy(), 100) + 0)
    np.testing.assert_array_equal(
        nd.restore(image, sample.psf, scheduler=client, **TILED).image, local
    )


def test_the_tiles_of_killed_workers_are_sent_again(sample, client, local):
    steps, workers = (
        nd.iterate(sample.image, sample.psf, scheduler=client, **TILED),
        client.run(os.getpid),
    )
    with warnings_sent_to(lambda _: None):  # For a moment there is no worker.
        next(steps)
        for process in workers.values():
            psutil.Process(process).kill()
        *_, last = steps
    np.testing.assert_array_equal(last.image, local)
    assert not set(workers.values()) & set(client.run(os.getpid).values())


def test_a_worker_of_another_version_is_refused(sample, client):
    def pretend(version):
        import napari_dtgv

        napari_dtgv.__version__ = version

    client.run(pretend, "0.0.1", workers=list(client.nthreads())[:1])
    try:
        with pytest.raises(ValueError, match=r"another version of napari-dtgv \(0\.0\.1\)"):
            nd.restore(sample.image, sample.psf, scheduler=client, **TILED)
    finally:
        client.run(pretend, nd.__version__)


def test_a_job_waits_for_the_first_worker_and_says_so(sample, local):
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as empty:
        heard = []

        def start_a_worker(message):
            heard.append(message)
            threading.Timer(0.5, empty.scale, [1]).start()

        with warnings_sent_to(start_a_worker):
            result = nd.restore(
                sample.image, sample.psf, scheduler=empty.scheduler_address, **TILED
            )
    assert heard == ["The cluster has no worker, so the job waits for one."]
    np.testing.assert_array_equal(result.image, local)


def test_a_cluster_restores_the_tiles_of_a_volume(cluster):
    image = np.random.default_rng(0).poisson(30 * nd.phantom((6, 70, 120)) + 5)
    arguments = TILED | {"psf": nd.psf.gaussian((1, 1, 1)), "max_iterations": 3}
    remote = nd.restore(image, scheduler=cluster.scheduler_address, **arguments)
    np.testing.assert_array_equal(remote.image, nd.restore(image, **arguments).image)


def test_a_stack_survives_a_killed_worker_and_is_resumed(client, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("napari_dtgv.jobs.checkpoint._WORK_PER_SAVING", 0)
    image = np.random.default_rng(0).poisson(30 * nd.phantom((6, 70, 190)) + 5).astype("u2")
    tifffile.imwrite("a.tif", image, photometric="minisblack")
    command = [
        "restore",
        "a.tif",
        "--psf",
        "gaussian:1,1,1",
        "--spacing",
        "2,1,1",
        "--tile",
        "64",
        "-o",
    ]
    remote = [*command, "remote.zarr", "--scheduler", client.scheduler.address]
    workers, save = list(client.run(os.getpid).values()), Checkpoint.save

    def kill_and_then_interrupt(checkpoint, *arguments):
        save(checkpoint, *arguments)
        if checkpoint.finished.count == 1:
            psutil.Process(workers[0]).kill()
        if checkpoint.finished.count == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", kill_and_then_interrupt)
        assert main(remote) != 0
    assert main([*remote, "--resume"]) == main([*command, "local.zarr"]) == 0
    printed = capsys.readouterr().out
    assert "Kept the 3 tiles" in printed
    assert "RL-DTV" in printed
    assert workers[0] not in client.run(os.getpid).values()
    found, expected = (read_picture(tmp_path / f"{x}.zarr").data for x in ("remote", "local"))
    np.testing.assert_array_equal(found, expected)


def test_a_cluster_on_another_python_is_refused_before_the_search(sample, client, monkeypatch):
    monkeypatch.setattr("platform.python_version_tuple", lambda: ("3", "9", "1"))
    monkeypatch.setattr("napari_dtgv.choose.planning", lambda _: pytest.fail("The search began."))
    own = f"{sys.version_info.major}.{sys.version_info.minor}"
    with pytest.raises(ValueError, match=f"runs Python {own}, and this machine 3.9"):
        nd.restore(sample.image, sample.psf, scheduler=client)
