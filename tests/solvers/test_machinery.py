import os
import subprocess
import sys

import numpy as np
import pytest

from napari_dtgv.solvers import threads
from napari_dtgv.solvers.buffers import Buffers


def test_an_error_in_any_band_reaches_the_caller():
    def work(first, stop):
        if first:
            raise ZeroDivisionError

    with threads.using(3), pytest.raises(ZeroDivisionError):
        threads.for_bands(work, (512, 512))


def test_a_trial_gets_the_memory_of_one_that_has_ended_and_of_no_other():
    buffers = Buffers()
    first = buffers.zeros((50, 3), np.float32)
    first += 1
    address, view = first.ctypes.data, first[10:]
    del first
    second = buffers.zeros((50, 3), np.float32)
    assert (np.shares_memory(second, view), view.min()) == (False, 1)
    del view
    third = buffers.zeros((75,), np.complex64)
    assert (third.ctypes.data, third.any()) == (address, False)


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
def test_blocks_cover_all_once_and_are_the_same_on_any_cores(length, each):
    def blocks(cores):
        with threads.using(cores):
            threads.for_blocks(lambda *block: found.append(range(*block)), length, each, 32_768)

    found = []
    blocks(1)
    assert [n for block in found for n in block] == list(range(length))
    alone, found = found, []
    blocks(5)
    assert sorted(found, key=min) == alone
