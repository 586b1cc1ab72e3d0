"""The `napari-dtgv` command."""

import json
import logging
import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, TextIO

import numpy as np
import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from typer import Argument, Option

import napari_dtgv as nd
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import check_output, write_picture
from napari_dtgv.imaging.beads import measured_psf
from napari_dtgv.imaging.channels import Picture
from napari_dtgv.imaging.checks import Array, warnings_sent_to
from napari_dtgv.models import MODELS
from napari_dtgv.pipeline import report
from napari_dtgv.pipeline.demo import BLUR_SIGMA, PEAK_PHOTONS
from napari_dtgv.pipeline.restoration import Restoration
from napari_dtgv.pipeline.restore import prepare

app = typer.Typer(
    help="Restore blurred, noisy microscope images of fibres and other oriented structure.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

_PSFS: dict[str, Callable[..., Array]] = {
    name: getattr(nd.psf, name) for name in ("gaussian", "disk", "motion", "airy")
}
_PSF_FORMS = (
    "gaussian:SIGMA, disk:RADIUS, motion:LENGTH,ANGLE, airy:NA,WAVELENGTH_NM,PIXEL_NM, "
    "beads:FILE or a file"
)

Image = Annotated[Path, Argument(help="A 2D TIFF, PNG or JPEG file, grey or in colour.")]
Output = Annotated[
    Path | None,
    Option("--output", "-o", help="By default a TIFF in this folder, named after the image."),
]
Psf = Annotated[str | None, Option(help=f"The blur: {_PSF_FORMS}.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]


def _number(description: str) -> Any:
    return Option(help=description, metavar="NUMBER")


@app.command()
def demo(
    output: Annotated[
        Path, Option("--output", "-o", help="The folder for the images, where there is no display.")
    ] = Path("demo-output"),
) -> None:
    """Open napari on a sample. With no display, restore it and write the images."""
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        if not any(find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5")):
            raise ValueError("The demo's window needs a Qt binding: run `pip install PyQt6`.")
        from napari_dtgv.viewer.demo import run

        run()
        return
    output.mkdir(parents=True, exist_ok=True)
    sample = nd.degrade(nd.phantom(), nd.psf.gaussian(BLUR_SIGMA), peak=PEAK_PHOTONS)
    result = _followed(prepare(sample.image, sample.psf))
    images = {"truth": sample.truth, "degraded": sample.image, "restored": result.image}
    for name, image in images.items():
        write_picture(output / f"phantom_{name}.tif", image, Picture(image))
    _say(nd.metrics.summary(result.image, sample.truth, sample.image))
    _say(f"There is no display, so the images were written to {output}")


@app.command()
def direction(
    image: Image,
    method: Annotated[str, Option(help="spectrum, hough or gradient.")] = "spectrum",
    as_json: Annotated[bool, Option("--json", help='Print "angle" and "confidence".')] = False,
) -> None:
    """Estimate the direction of the fibres, in degrees counter-clockwise from horizontal."""
    picture = read_picture(image)
    found = nd.estimate_direction(
        picture.light, _unchecked(method), channel_axis=picture.channel_axis
    )
    if as_json:
        _say(json.dumps({"angle": found.angle, "confidence": found.confidence}))
    else:
        _say(f"{found.angle:.1f}°, {report.verdict(found)}")


@app.command()
def degrade(
    image: Image,
    output: Output = None,
    psf: Psf = None,
    snr: Annotated[float | None, _number("Poisson noise at this SNR, in dB.")] = None,
    peak: Annotated[float | None, _number("Poisson noise: photons at the maximum.")] = None,
    sigma: Annotated[float | None, _number("Gaussian noise, in the image's units.")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same noise.")] = 0,
    boundary: Annotated[str, Option(help="open or periodic.")] = "open",
    overwrite: Overwrite = False,
) -> None:
    """Blur an image and add noise, as a microscope would."""
    if psf is None and snr is None and peak is None and sigma is None:
        raise ValueError("There is nothing to do: give --psf, or one of --snr, --peak and --sigma.")
    picture, kernel = read_picture(image), _psf(psf)
    output = output or Path(f"{image.stem}_degraded.tif")
    check_output(output, picture, _existing(image, psf and _psf_file(psf)), overwrite)
    simulation = nd.degrade(
        picture.light,
        kernel,
        snr=snr,
        peak=peak,
        sigma=sigma,
        seed=seed,
        boundary=_unchecked(boundary),
        channel_axis=picture.channel_axis,
    )
    write_picture(output, simulation.image, picture)
    _say(f"Wrote {output}")


@app.command()
def restore(
    image: Image,
    output: Output = None,
    psf: Psf = None,
    model: Annotated[str | None, Option(help=f"auto (default), {', '.join(MODELS)}.")] = None,
    strength: Annotated[float | None, _number("2 smooths more, 0.5 less.")] = None,
    noise: Annotated[str | None, Option(help="auto (default), poisson or gaussian.")] = None,
    camera: Annotated[
        str | None, Option(help="By default measured.", metavar="GAIN,OFFSET,READ_NOISE")
    ] = None,
    background: Annotated[float | None, _number("Light that is not the specimen's.")] = None,
    fidelity: Annotated[float | None, _number("The data's weight. By default chosen.")] = None,
    angle: Annotated[
        str | None, Option(help="Along the fibres. By default estimated.", metavar="DEGREES|local")
    ] = None,
    cross_weight: Annotated[float | None, _number("The cost of change across them.")] = None,
    balance: Annotated[float | None, _number("First order against second, 0 to 1.")] = None,
    hessian_weight: Annotated[float | None, _number("htvp-ogs: the second order's weight.")] = None,
    exponent: Annotated[float | None, _number("htvp-ogs: the second order's power.")] = None,
    group_size: Annotated[int | None, Option(help="htvp-ogs: the side of a group.")] = None,
    patch_size: Annotated[int | None, Option(help="Nonlocal: the side of a patch.")] = None,
    search_size: Annotated[int | None, Option(help="Nonlocal: the side of the search.")] = None,
    neighbours: Annotated[int | None, Option(help="Nonlocal: the patches kept.")] = None,
    boundary: Annotated[str | None, Option(help="open (default) or periodic.")] = None,
    solver: Annotated[str | None, Option(help="admm (default) or primal-dual.")] = None,
    max_iterations: Annotated[int | None, Option(help="By default 500 for most models.")] = None,
    tolerance: Annotated[float | None, _number("By default 0.001 for admm.")] = None,
    truth: Annotated[Path | None, Option(help="The clean image, to print metrics.")] = None,
    residual: Annotated[
        Path | None, Option(help="A TIFF for what was removed, in units of the noise.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Remove noise and, given a PSF, blur."""
    arguments = {
        name: value for name, value in locals().items() if name in nd.Settings.model_fields
    }
    arguments |= {"psf": _psf(psf), "camera": _camera(camera)}
    picture = read_picture(image)
    clean = None if truth is None else read_picture(truth).light
    output = output or Path(f"{image.stem}_restored.tif")
    inputs = _existing(image, psf and _psf_file(psf), truth)
    check_output(output, picture, inputs, overwrite)
    floats = Picture(np.empty_like(picture.light, np.float32), picture.channel_axis)
    if residual:
        check_output(residual, floats, inputs, overwrite)
        if residual.resolve() == output.resolve():
            raise ValueError(f"The residual and the result cannot both be written to {output}.")
    arguments |= {"truth": clean, "residual": residual is not None}
    result = _followed(prepare(picture.light, channel_axis=picture.channel_axis, **arguments))
    write_picture(output, result.image, picture)
    if residual and result.residual is not None:
        write_picture(residual, result.residual, floats)
    if clean is not None:
        _say(nd.metrics.summary(result.image, clean, picture.light, picture.channel_axis))
    _say(f"Wrote {output}")


def _followed(restoration: Restoration) -> nd.Step:
    """Run to the end under a progress bar, and say what was done."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Starting (the first run compiles)", total=1)
        for candidates in restoration.search():
            bar.update(task, description=report.searching(candidates))
        for step in restoration.steps():
            done = report.progress(step)
            bar.update(task, description=f"Iteration {step.iteration}", completed=done)
    _say(f"{report.choices(step.settings)}. {report.outcome(step)}.")
    return step


def _psf(text: str | None) -> Array | None:
    if text is None:
        return None
    name, _, values = text.partition(":")
    if name.lower() in _PSFS and not Path(text).exists():
        try:
            return _PSFS[name.lower()](*_numbers(values))
        except TypeError:
            raise ValueError(f"--psf must be {_PSF_FORMS}, not {text!r}.") from None
    if not (path := _psf_file(text)).exists():
        raise ValueError(f"--psf must be {_PSF_FORMS}, but there is no file {str(path)!r}.")
    return measured_psf(read_picture(path, z_stack=True).grey, beads=path != Path(text))


def _psf_file(text: str) -> Path:
    return Path(text if Path(text).exists() else text.removeprefix("beads:"))


def _camera(text: str | None) -> nd.Camera | None:
    if text is None:
        return None
    if len(values := _numbers(text)) != 3:
        raise ValueError(f"--camera must be GAIN,OFFSET,READ_NOISE, not {text!r}.")
    return nd.Camera(*values)


def _numbers(text: str) -> list[float]:
    """The numbers of "9,45" or "9:45". Anything else has none."""
    try:
        return [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        return []


def _existing(*names: Path | str | None) -> list[Path]:
    return [Path(name) for name in names if name and Path(name).exists()]


def _unchecked(choice: str) -> Any:
    """The library checks a choice, and its error lists the others."""
    return choice


def _say(text: str, file: TextIO | None = None) -> None:
    """Print one line. A control character in a file's name must not reach the terminal."""
    file = file or sys.stdout
    line = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
    encoding = file.encoding or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=file)


def main(arguments: list[str] | None = None) -> int:
    """Run a command. Bad input ends in one sentence and the status 1, or 2 for bad usage."""
    arguments = sys.argv[1:] if arguments is None else arguments
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # Our own error names the fault.
    with warnings_sent_to(lambda message: _say(f"Warning: {message}", sys.stderr)):
        try:
            return app(arguments or ["--help"], "napari-dtgv", standalone_mode=False) or 0
        except (ValueError, OSError) as error:
            _say(f"Error: {error}", sys.stderr)
        except MemoryError:
            _say("Error: The image is too large for this machine's memory.", sys.stderr)
        except typer.TyperException as error:
            _say(f"Error: {error.format_message()}", sys.stderr)
            return 2
    return 1
