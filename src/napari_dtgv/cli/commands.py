"""The commands of `napari-dtgv`, and how their errors and warnings are shown."""

import json
import os
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Option

import napari_dtgv as nd
from napari_dtgv.cli import flags
from napari_dtgv.cli.destripe import destripe
from napari_dtgv.cli.measure import measure
from napari_dtgv.cli.options import (
    ChannelAxis,
    CorrectionsFlag,
    Image,
    Overwrite,
    Series,
    SpacingFlag,
    number,
)
from napari_dtgv.cli.restore import restore
from napari_dtgv.cli.terminal import progress_bar, say
from napari_dtgv.cli.trace import trace
from napari_dtgv.cli.wording import for_the_terminal
from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal, notice_of, warn, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import read_picture
from napari_dtgv.files.write import Target, check_output, write_picture
from napari_dtgv.jobs.folders import stem
from napari_dtgv.pipeline.layout import layout_of, z_before_rows
from napari_dtgv.reports import report
from napari_dtgv.simulation.demo import BLUR_SIGMA, PEAK_PHOTONS, cell_stains

app = typer.Typer(
    help="Restore blurred, noisy microscope images of fibres and other oriented structure.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        say(f"napari-dtgv {nd.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    _version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    output: Annotated[
        Path, Option("--output", "-o", help="The folder for the images, where there is no display.")
    ] = Path("demo-output"),
) -> None:
    """Open napari on a sample. With no display, restore it and write the images."""
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        if not any(find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5")):
            raise Refusal("no_qt", "The demo's window needs a Qt binding: run `pip install PyQt6`.")
        from napari_dtgv.viewer.demo import run

        run()
        return
    output.mkdir(parents=True, exist_ok=True)
    phantom = nd.degrade(nd.phantom(), nd.psf.gaussian(BLUR_SIGMA), peak=PEAK_PHOTONS)
    tubulin = cell_stains()["tubulin"]
    _restore_sample(tubulin.image, tubulin.psf, tubulin.truth, output / "cell")
    _restore_sample(phantom.image, phantom.psf, phantom.truth, output / "phantom")
    say(f"There is no display, so the images were written to {output}")


def _restore_sample(image: Array, psf: Any, truth: Array, prefix: Path) -> None:
    """Restore a sample, print its scores, and write its three images beside each other."""
    with progress_bar():
        result = nd.restore(image, psf)
    say(f"The {prefix.name}: {report.summary(result.settings)}. {report.outcome(result)}.")
    for state, values in {"truth": truth, "degraded": image, "restored": result.image}.items():
        write_picture(Path(f"{prefix}_{state}.tif"), values, Picture(values))
    say(report.scored(report.scores(result.image, truth, image, None)))


@app.command()
def direction(
    image: Image,
    method: Annotated[str, Option(help="auto, spectrum, hough or gradient.")] = "auto",
    as_json: Annotated[bool, Option("--json", help='Print "angle" and "confidence".')] = False,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    dimensions: Annotated[int, Option(help="3 for the direction of a z stack as a volume.")] = 2,
    spacing: SpacingFlag = None,
    corrections: CorrectionsFlag = True,
) -> None:
    """Estimate the direction of the fibres, in degrees counter-clockwise from horizontal."""
    picture = read_picture(image, channel_axis, series)
    volume: dict[str, Any] = {"dimensions": dimensions, "spacing": flags.spacing(spacing)}
    volume |= layout_of(picture, None, volume)
    light, axis = z_before_rows(picture, volume.pop("z_axis", None))
    found = nd.estimate_direction(
        light, _unchecked(method), channel_axis=axis, corrections=corrections, **volume
    )
    entries: list[dict[str, Any]] = [
        {"angle": each.angle, "confidence": each.confidence} for each in (found, *found.planes)
    ]
    lines = [f"{each.angle:.1f}°, {report.verdict(each)}" for each in (found, *found.planes)]
    for place, (entry, each) in enumerate(zip(entries, (found, *found.planes), strict=True)):
        if each.families:
            entry["families"] = [family._asdict() for family in each.families]
        if dimensions == 3:
            entry |= {"elevation": each.elevation, "vector": each.vector.tolist()}
            lines[place] = f"{report.line(each.angle, each.elevation)}, {report.verdict(each)}"
        elif (angle := picture.angle_in_specimen(entry["angle"])) is not None:
            warn(
                "pixels_not_square",
                "The pixels are not square, so this angle is not the one in the specimen.",
            )
            entry["angle_in_specimen"] = angle
            lines[place] += f". In the specimen: {angle:.1f}°"
    if as_json:
        say(json.dumps(entries[0] | {"planes": entries[1:]} if found.planes else entries[0]))
        return
    for place, line in enumerate(lines):
        say(f"{'Plane' if dimensions == 2 else 'Volume'} {place}: {line}" if place else line)


@app.command()
def degrade(
    image: Image,
    output: Annotated[
        Path | None, Option("--output", "-o", help="By default NAME_degraded.tif in this folder.")
    ] = None,
    psf: Annotated[str | None, Option(help=f"The blur: {flags.PSF_FORMS}.")] = None,
    snr: Annotated[float | None, number("Poisson noise at this SNR, in dB.")] = None,
    peak: Annotated[float | None, number("Poisson noise: photons at the maximum.")] = None,
    sigma: Annotated[float | None, number("Gaussian noise, in the image's units.")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same noise.")] = 0,
    boundary: Annotated[str, Option(help="open or periodic.")] = "open",
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
) -> None:
    """Blur an image and add noise, as a microscope would."""
    if psf is None and snr is None and peak is None and sigma is None:
        raise Refusal(
            "bad_argument",
            "There is nothing to do: give --psf, or one of --snr, --peak and --sigma.",
        )
    picture = read_picture(image, channel_axis, series)
    kernel = flags.psf_maker([psf] if psf else [])(picture)
    if isinstance(kernel, str):
        raise Refusal(
            "bad_argument",
            f"--psf {kernel} is for restoring: say which blur to add, as gaussian:2.",
        )
    output = output or Path(f"{stem(image, series)}_degraded.tif")
    check_output(output, [image, *picture.files, flags.psf_file(psf or str(image))], overwrite)
    Target(output, picture)  # Refuses a format that cannot hold it.
    z_axis = picture.z_axis
    if np.ndim(kernel) == 3 and z_axis is not None and "T" in picture.axes[z_axis:]:
        raise Refusal(
            "bad_argument", f"A 3D blur needs time before z, but the axes are {picture.axes}."
        )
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
    write_picture(output, simulation.image, picture, overwrite=overwrite)
    say(f"Wrote {output}")


app.command()(restore)
app.command()(destripe)
app.command()(measure)
app.command()(trace)


def _unchecked(choice: str) -> Any:
    """Pass a choice on as it was typed. The library checks it, and its error lists the others."""
    return choice


def run(arguments: list[str]) -> int:
    """Run a command, and return its exit status. Each warning is shown once."""
    warn_once = cache(lambda notice: say(f"Warning: {for_the_terminal(notice)}", sys.stderr))
    with warnings_sent_to(warn_once):
        try:
            return app(arguments or ["--help"], "napari-dtgv", standalone_mode=False) or 0
        except (ValueError, OSError) as error:
            say(f"Error: {for_the_terminal(notice_of(error))}", sys.stderr)
        except MemoryError:
            say("Error: The image is too large for this machine's memory.", sys.stderr)
        except typer.TyperException as error:
            say(f"Error: {error.format_message()}", sys.stderr)
            return 2
    return 1
