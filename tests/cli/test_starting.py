"""What starting the command, or importing the package, does to the process."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile

import napari_dtgv as nd
from napari_dtgv.cli import main


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize("module", ["numpy", "pydantic", "typer"])
def test_ctrl_c_while_the_libraries_load_gives_no_traceback(module):
    done = python(f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
from napari_dtgv.cli import main
sys.exit(main(["--help"]))
""")
    assert (done.returncode, done.stderr) == (130, "")


def test_importing_the_solver_allocates_no_block_that_would_retune_malloc():
    done = python("""
import tracemalloc, napari_dtgv.solvers.compiled, napari_dtgv.solvers.threads
tracemalloc.start()
import napari_dtgv.solvers.admm
print(tracemalloc.get_traced_memory()[1])
""")
    assert int(done.stdout) < 8e6


def test_a_kernel_compiles_under_a_numba_without_its_undocumented_options(monkeypatch):
    from napari_dtgv.solvers.compiled import kernel

    for name in ("_nrt", "no_cfunc_wrapper"):
        assert hasattr(sys.modules["numba.core.cpu"].CPUTargetOptions, name)
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", object)
    double = kernel(lambda x: 2 * x)
    assert "_nrt" not in double.targetoptions
    assert double(4) == 8


def test_a_pinhole_of_0_is_refused_as_in_the_library(tmp_path, capsys):
    with pytest.raises(ValueError, match="pinhole") as refusal:
        nd.psf.confocal(1.4, 520, (250, 90, 90), 1.515, pinhole=0)
    assert main(["restore", str(tmp_path / "a.tif"), "--psf", "confocal:1.4,520,1.515,0"]) == 1
    assert str(refusal.value) in capsys.readouterr().err


def test_a_spacing_that_overrides_a_files_own_step_warns_of_that_file_alone(tmp_path, capsys):
    image = np.random.default_rng(0).poisson(50, (6, 32, 32)).astype(np.uint16)
    (folder := tmp_path / "in").mkdir()
    pixel = {"axes": "ZYX", "PhysicalSizeX": 0.09, "PhysicalSizeY": 0.09}
    steps = {"other": {"PhysicalSizeZ": 1.0}, "same": {"PhysicalSizeZ": 0.25}, "none": {}}
    for name, step in steps.items():
        tifffile.imwrite(folder / f"{name}.ome.tif", image, metadata=pixel | step)
    flags = "--dimensions 3 --spacing 250,90,90 --model tv --fidelity 3 --max-iterations 2"
    assert main(["restore", str(folder), "-o", str(tmp_path / "out"), *flags.split()]) == 0
    (warning,) = capsys.readouterr().err.splitlines()
    assert "other.ome.tif: The file's own z step is 11.1 times" in warning
    assert "Leave --spacing out" in warning
