#!/usr/bin/env python3
"""Set up .venv and run the project. It needs only Python 3.11 or later.

python3 dev.py demo               napari on a sample, or with no display the same run in files
python3 dev.py test [ARGUMENTS]   every test, and some of the viewer's again under PySide6; or with
                                  arguments for pytest, under the binding that QT_API names
python3 dev.py test quick         the tests to run after each change, in a few minutes
python3 dev.py test-with 3.13     the tests of files, or those that follow, under another Python
python3 dev.py test-with lowest   the same with the lowest version of each declared dependency
python3 dev.py install            only set up .venv and the system libraries
python3 dev.py wheels             check that each platform can install from wheels alone
python3 dev.py docs               build the manual as a site, in build/site
python3 dev.py benchmark NAME     a benchmark of tests/benchmarks, such as speed
python3 dev.py screenshots        take the pictures of the manual again
"""

import hashlib
import itertools
import os
import platform
import shutil
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
IN_VENV = "Scripts/python.exe" if os.name == "nt" else "bin/python"
PYTHON = VENV / IN_VENV
UV = PYTHON, "-m", "uv"
PYSIDE = VENV / "pyside6"  # Apart, since two Qt bindings in one environment get mixed up.
# The viewer's tests that lean most on the binding: every widget, signals from workers, the mouse,
# the clipboard, dialogs, and widgets that are deleted. All of them twice would take too long.
UNDER_BOTH = (
    "fitting_in or curtain_is_dragged or drawn_listed or pause or stop_keeps or follows_a_drag or "
    "labels_give_rows or number_box or a_file_opens or settings_on_screen"
)
# Every layer under the viewer, and the results that releases have pinned.
QUICK = (
    "core operators optics simulation direction measure finish released test_api.py "
    "noise/test_camera.py files/test_read.py files/test_write.py models/test_proxes.py "
    "models/test_data_term.py choose/test_risk.py pipeline/test_preview.py"
)
# What differs between Pythons is mostly the libraries that read files, and what is pickled.
UNDER_ANOTHER_PYTHON = "core files test_api.py run/test_workers.py"
PYTEST = "-m", "pytest", "-n", "auto", "--dist", "worksteal"
# The tests keep every core busy, so threads that spin while they wait would only slow them.
ONE_THREAD_EACH = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LP_NUM_THREADS"], "1")

INTEL_MAC = "x86_64-apple-darwin"
PLATFORMS = "x86_64-pc-windows-msvc", "aarch64-apple-darwin", INTEL_MAC, "x86_64-manylinux_2_28"
PYTHONS = "3.11", "3.12", "3.13", "3.14"
NEWEST_ON_INTEL_MAC = "3.13"  # numba's last wheels for it are those of 0.62, which ends there.

WINDOW_LIBRARIES = (
    "libgl1-mesa-dri libglx-mesa0 libgl1 libegl1 libxkbcommon-x11-0 libdbus-1-3 libglib2.0-0 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 "
    "libxcb-xinerama0 libxcb-shape0 libfontconfig1"
)
# The tests open results in ImageJ itself. The JDK runs their Java file without a build.
IMAGEJ = "libij-java default-jdk-headless"


def pip_install(arguments: list[str | Path], python: Path = PYTHON) -> None:
    """Install by uv, which takes a tenth of pip's time.

    A library that has stopped making wheels for this platform is taken at its last one.
    """
    command = [*UV, "pip", "install", "-q", "--python", python, "--only-binary", ":all:"]
    subprocess.run([*command, "--no-binary", "napari-dtgv", *arguments], cwd=ROOT, check=True)


def install_package(extras: str) -> None:
    """Install again only for more extras, changed dependencies, or a checkout that has moved."""
    stamp = VENV / "installed"
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    wanted = f"{state} {extras}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text().startswith(wanted):
        return
    print("Installing into .venv. The first time takes a few minutes.", flush=True)
    venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    subprocess.run([PYTHON, "-m", "pip", "install", "-q", "uv>=0.9"], check=True)
    pip_install(["-e", f".[{extras}]"])
    stamp.write_text(wanted)


def install_pyside() -> None:
    if not (PYSIDE / "PySide6").exists():
        wanted = "PySide6-Essentials>=6.8,!=6.11.0,!=6.11.1"  # napari excludes those two.
        pip_install(["--target", PYSIDE, wanted])


def install_libraries(packages: str) -> None:
    """On Debian and its relatives. Elsewhere a desktop has them already."""
    if not (shutil.which("dpkg-query") and shutil.which("apt-get")):
        return
    query = ["dpkg-query", "-W", "-f", "${db:Status-Status} ${Package} ${Provides}\n"]
    rows = subprocess.run(query, capture_output=True, text=True, check=True).stdout.splitlines()
    present = {
        w for row in rows if row.startswith("installed") for w in row.replace(",", "").split()
    }
    missing = [package for package in packages.split() if package not in present]
    if not missing:
        return
    command = f"apt-get update -qq && apt-get install -qq -y {' '.join(missing)}"
    if os.geteuid() != 0:
        print(f"System libraries are missing. To install them:\n\n  sudo sh -c '{command}'\n")
        return
    quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    subprocess.run(command, shell=True, check=True, env=quiet)


def demo(arguments: list[str]) -> int:
    if os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        install_libraries(WINDOW_LIBRARIES)
    return subprocess.call([PYTHON.with_name("napari-dtgv"), "demo", *arguments])


def with_a_display(
    arguments: list[str], binding: str = "pyqt6", folder: Path = ROOT, python: Path = PYTHON
) -> int:
    """Run Python, on a virtual display where there can be one."""
    install_libraries(f"xvfb xauth {WINDOW_LIBRARIES}")
    command = [python, *arguments]
    environment = os.environ | {"QT_API": binding, "PYTEST_QT_API": binding}
    if binding == "pyside6":
        install_pyside()
        environment["PYTHONPATH"] = str(PYSIDE)
    if shutil.which("xvfb-run"):
        command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", *command]
        environment["QT_QPA_PLATFORM"] = "xcb"
    return subprocess.call(command, cwd=folder, env=environment)


def test(arguments: list[str]) -> int:
    os.environ.update(ONE_THREAD_EACH)
    if arguments[:1] == ["quick"]:
        return subprocess.call([PYTHON, *tests_of(QUICK), *arguments[1:]], cwd=ROOT)
    if arguments:
        binding = os.environ.get("QT_API", "pyqt6").lower()
        return with_a_display(["-m", "pytest", *arguments], binding)
    install_libraries(IMAGEJ)
    again = [*PYTEST, "tests/viewer", "-k", UNDER_BOTH]
    return with_a_display([*PYTEST]) or with_a_display(again, "pyside6")


def tests_of(names: str) -> list[str]:
    return [*PYTEST, "-q", *(f"tests/{name}" for name in names.split())]


def test_with(arguments: list[str]) -> int:
    """Run tests in an environment of their own, with another Python or the lowest versions."""
    which, *tests = arguments or [PYTHONS[-1]]
    is_lowest, folder = which == "lowest", VENV / which
    version = PYTHONS[0] if is_lowest else which
    if not (python := folder / IN_VENV).exists():
        # uv finds that Python, or fetches it. pyenv shows only the versions that are asked for.
        asking = os.environ | {"PYENV_VERSION": version}
        subprocess.run([*UV, "venv", "-q", "--python", version, folder], check=True, env=asking)
    resolution = "lowest-direct" if is_lowest else "highest"
    pip_install(["--resolution", resolution, "-e", ".[qt,test]"], python)
    # One process compiles the kernels only once. Fiji's tests run Java, so once is enough.
    again = [*tests_of(UNDER_ANOTHER_PYTHON), "-n", "0", "--ignore", "tests/files/test_fiji.py"]
    # numba tells its cached kernels apart by the version of Python, but not by that of NumPy.
    os.environ.update(ONE_THREAD_EACH, NUMBA_CACHE_DIR=str(folder / "kernels"))
    return with_a_display([*PYTEST, *tests] if tests else again, python=python)


def wheels(_: list[str]) -> int:
    too_new = PYTHONS[PYTHONS.index(NEWEST_ON_INTEL_MAC) + 1 :]
    every = itertools.product(PLATFORMS, PYTHONS)
    targets = [each for each in every if each[0] != INTEL_MAC or each[1] not in too_new]
    with ThreadPoolExecutor(len(PLATFORMS)) as pool:  # Each mostly waits for the package index.
        found = list(pool.map(has_wheels, targets))
    return 0 if all(found) else 1


def has_wheels(target: tuple[str, str]) -> bool:
    system, version = target
    resolve = ["pip", "compile", "-q", "pyproject.toml", "--only-binary", ":all:"]
    resolve += ["--extra", "qt", "--extra", "cluster"]
    resolve += ["--python-platform", system, "--python-version", version]
    status = subprocess.call([*UV, *resolve], cwd=ROOT, stdout=subprocess.DEVNULL)
    print(f"{system}, Python {version}: {'FAILED' if status else 'ok'}", flush=True)
    return not status


def install(_: list[str]) -> int:
    """Install what the other commands would, so that several of them can then run at once."""
    install_libraries(f"xvfb xauth {WINDOW_LIBRARIES} {IMAGEJ}")
    install_pyside()
    return 0


def docs(_: list[str]) -> int:
    return subprocess.call([PYTHON, "docs/build_site.py"], cwd=ROOT)


def screenshots(arguments: list[str]) -> int:
    return with_a_display(["docs/screenshots.py", *arguments])


def benchmark(arguments: list[str]) -> int:
    name, *rest = arguments or ["speed"]
    if name == "against":  # Its peer is for non-commercial use only, so no extra lists it.
        subprocess.call([*UV, "pip", "install", "-q", "--python", PYTHON, "bm3d"])
    return with_a_display(["-m", f"benchmarks.{name}", *rest], folder=ROOT / "tests")


def check_python() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036  This script may be run by any Python.
        sys.exit("napari-dtgv needs Python 3.11 or later.")
    newest = tuple(map(int, NEWEST_ON_INTEL_MAC.split(".")))
    if (sys.platform, platform.machine()) == ("darwin", "x86_64") and sys.version_info[:2] > newest:
        sys.exit(f"On an Intel Mac, numba needs Python {NEWEST_ON_INTEL_MAC} or earlier.")


def main() -> int:
    every = demo, install, test, test_with, wheels, docs, benchmark, screenshots
    commands = {each.__name__.replace("_", "-"): each for each in every}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    check_python()
    # uv installs no bytecode. Without any, each new process would compile napari and SciPy again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    try:
        install_package("qt" if sys.argv[1] == "demo" else "qt,dev")
        return commands[sys.argv[1]](sys.argv[2:])
    except subprocess.CalledProcessError as error:
        sys.exit(f"The set-up failed, for the reason above: {error}")


if __name__ == "__main__":
    sys.exit(main())
