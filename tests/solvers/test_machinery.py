import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import napari_dtgv as nd
from napari_dtgv.solvers import threads


def test_an_error_in_any_band_reaches_the_caller(monkeypatch):
    def work(first, stop):
        if first:
            raise ZeroDivisionError

    monkeypatch.setattr(threads, "CORES", 3)
    with pytest.raises(ZeroDivisionError):
        threads.for_bands(work, (512, 512))


def test_the_result_depends_neither_on_the_cores_nor_on_other_runs(monkeypatch):
    sample = nd.degrade(nd.phantom((300, 320)), nd.psf.disk(3), peak=100)
    monkeypatch.setattr(threads, "CORES", 1)
    alone = nd.restore(sample.image, sample.psf)
    monkeypatch.setattr(threads, "CORES", 5)
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(nd.restore, [sample.image] * 2, [sample.psf] * 2):
            assert result.iterations == alone.iterations
            np.testing.assert_allclose(result.image, alone.image, atol=1e-5)


def test_a_kernel_compiles_where_no_folder_can_hold_a_cache(tmp_path):
    """Even root cannot make a folder in the place of a file."""
    (blocked := tmp_path / "__pycache__").touch()
    (tmp_path / "job.py").write_text(
        "from napari_dtgv.solvers.compiled import kernel\n"
        "@kernel\ndef double(x):\n    return 2 * x\n"
        "print(double(21))"
    )
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    command = [sys.executable, tmp_path / "job.py"]
    assert subprocess.check_output(command, env=os.environ | homes).strip() == b"42"


@pytest.mark.parametrize(("length", "each"), [(1, 1), (3, 50_000), (540, 540), (4001, 96)])
def test_blocks_cover_all_once_and_are_the_same_on_any_cores(monkeypatch, length, each):
    def blocks(cores):
        monkeypatch.setattr(threads, "CORES", cores)
        threads.for_blocks(lambda *block: found.append(range(*block)), length, each, 32_768)

    found = []
    blocks(1)
    assert [n for block in found for n in block] == list(range(length))
    alone, found = found, []
    blocks(5)
    assert sorted(found, key=min) == alone
