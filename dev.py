#!/usr/bin/env python3
"""Set up .venv and run the project. It needs only Python 3.11 or later.

python3 dev.py demo               napari on a sample, or with no display the same run in files
python3 dev.py test [ARGUMENTS]   every test, and some of the viewer's again under PySide6; or with
                                  arguments for pytest, under the binding that QT_API names
python3 dev.py test quick         the tests to run after each change, in about a minute
python3 dev.py benchmark NAME     a benchmark of tests/benchmarks, such as speed
python3 dev.py screenshots        take the pictures of the manual again
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PYSIDE = VENV / "pyside6"  # Apart, since two Qt bindings in one environment get mixed up.
# The viewer's tests that lean most on the binding. All of them twice would take too long.
UNDER_BOTH = "by_eye or live_preview or comparing or fitting_in or pause or stop_keeps or file"
UNDER_BOTH += " or daily_work or before_after or folders or alignment_table or volume_layers"
# Every layer under the viewer, and the results that releases have pinned.
QUICK = (
    "core operators optics simulation direction finish released test_api.py noise/test_camera.py "
    "files/test_read.py files/test_write.py models/test_proxes.py models/test_data_term.py "
    "tuning/test_risk.py pipeline/test_preview.py"
)

WINDOW_LIBRARIES = (
    "libgl1-mesa-dri libglx-mesa0 libgl1 libegl1 libxkbcommon-x11-0 libdbus-1-3 libglib2.0-0 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 "
    "libxcb-xinerama0 libxcb-shape0 libfontconfig1"
)


def install_package() -> None:
    """Install again only when the dependencies have changed or the checkout has moved."""
    stamp = VENV / "installed"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing into .venv. The first time takes a few minutes.", flush=True)
    venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    subprocess.run([PYTHON, "-m", "pip", "install", "-q", "-e", ".[qt,dev]"], cwd=ROOT, check=True)
    stamp.write_text(wanted)


def install_pyside() -> None:
    if not (PYSIDE / "PySide6").exists():
        wanted = "PySide6-Essentials>=6.8,!=6.11.0,!=6.11.1"  # napari excludes those two.
        subprocess.run([PYTHON, "-m", "pip", "install", "-q", "-t", PYSIDE, wanted], check=True)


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


def with_a_display(arguments: list[str], binding: str = "pyqt6", folder: Path = ROOT) -> int:
    """Run Python, on a virtual display where there can be one."""
    install_libraries(f"xvfb xauth {WINDOW_LIBRARIES}")
    command = [PYTHON, *arguments]
    environment = os.environ | {"QT_API": binding, "PYTEST_QT_API": binding}
    if binding == "pyside6":
        install_pyside()
        environment["PYTHONPATH"] = str(PYSIDE)
    if shutil.which("xvfb-run"):
        command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", *command]
        environment["QT_QPA_PLATFORM"] = "xcb"
    return subprocess.call(command, cwd=folder, env=environment)


def test(arguments: list[str]) -> int:
    pytest = ["-m", "pytest", "-n", "2", "--dist", "worksteal"]
    if arguments[:1] == ["quick"]:
        paths = [f"tests/{name}" for name in QUICK.split()]
        return subprocess.call([PYTHON, *pytest, "-q", *paths, *arguments[1:]], cwd=ROOT)
    if arguments:
        binding = os.environ.get("QT_API", "pyqt6").lower()
        return with_a_display(["-m", "pytest", *arguments], binding)
    again = [*pytest, "tests/viewer", "-k", UNDER_BOTH]
    return with_a_display(pytest) or with_a_display(again, "pyside6")


def screenshots(arguments: list[str]) -> int:
    return with_a_display(["docs/screenshots.py", *arguments])


def benchmark(arguments: list[str]) -> int:
    name, *rest = arguments or ["speed"]
    if name == "against":  # Its peer is for non-commercial use only, so no extra lists it.
        subprocess.call([PYTHON, "-m", "pip", "install", "-q", "bm3d"])
    return with_a_display(["-m", f"benchmarks.{name}", *rest], folder=ROOT / "tests")


def main() -> int:
    commands = {"demo": demo, "test": test, "benchmark": benchmark, "screenshots": screenshots}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036  This script may be run by any Python.
        sys.exit("napari-dtgv needs Python 3.11 or later.")
    try:
        install_package()
        return commands[sys.argv[1]](sys.argv[2:])
    except subprocess.CalledProcessError as error:
        sys.exit(f"The set-up failed, for the reason above: {error}")


if __name__ == "__main__":
    sys.exit(main())
