"""The `napari-dtgv` command."""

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
from napari_dtgv.cli.measure import measure
from napari_dtgv.cli.options import ChannelAxis, Image, Images, Overwrite, Series, Spacing
from napari_dtgv.cli.terminal import progress_bar, say
from napari_dtgv.core.checks import warn, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.engine.channel import allowed_models
from napari_dtgv.files.read import Source, is_folder, planes_in, read_picture
from napari_dtgv.files.write import DTYPES, SUFFIXES, Target, check_output, write_picture
from napari_dtgv.models import MODELS
from napari_dtgv.pipeline import batch, report
from napari_dtgv.pipeline.arguments import overridden
from napari_dtgv.pipeline.file_job import FileJob, Options
from napari_dtgv.pipeline.layout import layout_of, z_before_rows
from napari_dtgv.simulation.demo import BLUR_SIGMA, PEAK_PHOTONS

app = typer.Typer(
    help="Restore blurred, noisy microscope images of fibres and other oriented structure.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

_FORMATS = {"tiff": ".ome.tif", "zarr": ".ome.zarr"}
_SINCE_FORMAT_2 = "dimensions", "spacing", "elevation"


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
    with progress_bar():
        result = nd.restore(sample.image, sample.psf)
    say(f"{report.summary(result.settings)}. {report.outcome(result)}.")
    images = {"truth": sample.truth, "degraded": sample.image, "restored": result.image}
    for name, image in images.items():
        write_picture(output / f"phantom_{name}.tif", image, Picture(image))
    say(report.scored(report.scores(result.image, sample.truth, sample.image, None)))
    say(f"There is no display, so the images were written to {output}")


@app.command()
def direction(
    image: Image,
    method: Annotated[str, Option(help="spectrum, hough or gradient.")] = "spectrum",
    as_json: Annotated[bool, Option("--json", help='Print "angle" and "confidence".')] = False,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    dimensions: Annotated[int, Option(help="3 for the direction of a z stack as a volume.")] = 2,
    spacing: Spacing = None,
) -> None:
    """Estimate the direction of the fibres, in degrees counter-clockwise from horizontal."""
    picture = read_picture(image, channel_axis, series)
    volume: dict[str, Any] = {"dimensions": dimensions, "spacing": flags.spacing(spacing)}
    volume |= layout_of(picture, None, volume)
    light, axis = z_before_rows(picture, volume.pop("z_axis", None))
    found = nd.estimate_direction(light, _unchecked(method), channel_axis=axis, **volume)
    entries: list[dict[str, Any]] = [
        {"angle": each.angle, "confidence": each.confidence} for each in (found, *found.planes)
    ]
    lines = [f"{each.angle:.1f}°, {report.verdict(each)}" for each in (found, *found.planes)]
    for number, (entry, each) in enumerate(zip(entries, (found, *found.planes), strict=True)):
        if dimensions == 3:
            entry |= {"elevation": each.elevation, "vector": each.vector.tolist()}
            lines[number] = f"{report.line(each.angle, each.elevation)}, {report.verdict(each)}"
        elif (angle := picture.angle_in_specimen(entry["angle"])) is not None:
            warn(
                "The pixels are not square, so the angle on their grid is not that in the specimen."
            )
            entry["angle_in_specimen"] = angle
            lines[number] += f". In the specimen: {angle:.1f}°"
    if as_json:
        say(json.dumps(entries[0] | {"planes": entries[1:]} if found.planes else entries[0]))
        return
    for number, line in enumerate(lines):
        say(f"{'Plane' if dimensions == 2 else 'Volume'} {number}: {line}" if number else line)


@app.command()
def degrade(
    image: Image,
    output: Annotated[
        Path | None, Option("--output", "-o", help="By default NAME_degraded.tif in this folder.")
    ] = None,
    psf: Annotated[str | None, Option(help=f"The blur: {flags.PSF_FORMS}.")] = None,
    snr: Annotated[float | None, _number("Poisson noise at this SNR, in dB.")] = None,
    peak: Annotated[float | None, _number("Poisson noise: photons at the maximum.")] = None,
    sigma: Annotated[float | None, _number("Gaussian noise, in the image's units.")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same noise.")] = 0,
    boundary: Annotated[str, Option(help="open or periodic.")] = "open",
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
) -> None:
    """Blur an image and add noise, as a microscope would."""
    if psf is None and snr is None and peak is None and sigma is None:
        raise ValueError("There is nothing to do: give --psf, or one of --snr, --peak and --sigma.")
    picture = read_picture(image, channel_axis, series)
    kernel = flags.psf_maker([psf] if psf else [])(picture)
    if isinstance(kernel, str):
        raise ValueError(f"--psf {kernel} is for restoring: say which blur to add, as gaussian:2.")
    output = output or Path(f"{batch.stem(image, series)}_degraded.tif")
    check_output(output, [image, *picture.files, flags.psf_file(psf or str(image))], overwrite)
    Target(output, picture)  # Refuses a format that cannot hold it.
    if (
        np.ndim(kernel) == 3
        and (z_axis := picture.z_axis) is not None
        and "T" in picture.axes[z_axis:]
    ):
        raise ValueError(f"A 3D blur needs time before z, but the axes are {picture.axes}.")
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
    say(f"Wrote {output}")


@app.command()
def restore(
    images: Images,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A .tif or a .zarr, or a folder. By default this folder."),
    ] = None,
    psf: Annotated[
        list[str] | None,
        Option(
            help=f"The blur: auto to estimate it, optics for the file's own, {flags.PSF_FORMS}. "
            "Once, or once a channel."
        ),
    ] = None,
    settings: Annotated[
        Path | None, Option(help="A settings file or an earlier result, to treat these alike.")
    ] = None,
    exact: Annotated[bool, Option("--exact", help="Keep its estimated directions too.")] = False,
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
    elevation: Annotated[
        float | None, _number("In 3D: the fibres' rise along z, in degrees.")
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
    tolerance: Annotated[float | None, _number("By default 0.001 for admm, or 0.01 in 3D.")] = None,
    truth: Annotated[Path | None, Option(help="The clean image, to print metrics.")] = None,
    residual: Annotated[
        Path | None, Option(help="A TIFF for what was removed, in units of the noise.")
    ] = None,
    dimensions: Annotated[
        int | None, Option(help="2 for plane by plane, or 3. By default that of the PSF.")
    ] = None,
    spacing: Spacing = None,
    across_time: Annotated[
        bool, Option("--across-time", help="Each frame draws on its neighbours.")
    ] = False,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    stack: Annotated[
        str | None,
        Option(help="The files, or those of a folder, are the planes of one stack.", metavar="z|t"),
    ] = None,
    tile: Annotated[
        int | None, Option(help="The side of a tile. By default from the shape.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(help="Run the tiles on this dask cluster.", metavar="ADDRESS")
    ] = None,
    dtype: Annotated[str | None, Option(help=f"{', '.join(DTYPES)}. By default float32.")] = None,
    format_: Annotated[str, Option("--format", help="In a folder: tiff or zarr.")] = "tiff",
    save_settings: Annotated[Path | None, Option(help="A JSON file for the settings.")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Keep the results and the tiles that are done.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Remove noise and, given a PSF, blur: plane by plane, or under a 3D PSF in 3D."""
    given = {name: value for name, value in locals().items() if name in nd.Settings.model_fields}
    # A result is known by this text, so a flag that format 1 lacked is in it only where given.
    said = {k: v for k, v in given.items() if v is not None or k not in _SINCE_FORMAT_2}
    request = (
        repr((sorted(said.items()), exact, channel_axis, dtype)) + " across time" * across_time
    )
    given |= {"psf": None, "camera": flags.camera(camera), "spacing": flags.spacing(spacing)}
    if exact and settings is None:
        raise ValueError("--exact needs --settings.")
    if format_ not in _FORMATS or dtype not in (None, *DTYPES):
        raise ValueError(f"--format must be tiff or zarr, and --dtype one of {', '.join(DTYPES)}.")
    stored = nd.load_settings(settings) if settings else nd.Settings()
    allowed_models(overridden(stored, given))  # A faulty flag is one error, and not one a file.
    del given["psf"]
    options = Options(
        flags.psf_maker(psf or [], dimensions or (3 if stored.dimensions == 3 else None)),
        given | {"settings": stored if exact else stored.recipe(), "scheduler": scheduler},
        channel_axis,
        dtype,
        overwrite,
        resume,
        residual,
        truth,
        (*map(flags.psf_file, psf or []), *filter(None, (settings, truth))),
        request,
        across_time,
    )
    suffix = _FORMATS[format_]
    into_folder = output is not None and (is_folder(output) or not output.suffix)
    if not stack and (len(images) > 1 or is_folder(images[0]) or into_folder):
        if residual or truth or save_settings:
            raise ValueError("--residual, --truth and --save-settings are for one output file.")
        _restore_many(images, output or Path(), suffix, options, series)
        return
    source = _stack(images, stack) if stack else Source(images[0])
    if output is None or into_folder:
        (folder := output or Path()).mkdir(parents=True, exist_ok=True)
        output = folder / f"{batch.stem(images[0], series)}_restored{suffix}"
    _restore_one(FileJob(source, series, output, options), options, save_settings)


app.command()(measure)


def _stack(images: list[Path], axis: str) -> Source:
    if axis.lower() not in ("z", "t"):
        raise ValueError(f"--stack must be z or t, not {axis!r}.")
    if images[1:] and any(map(is_folder, images)):
        raise ValueError("--stack makes one stack: give one folder, or the files of the stack.")
    return Source(images[0], planes_in(images[0]) if is_folder(images[0]) else images, axis.upper())


def _restore_one(job: FileJob, options: Options, save_settings: Path | None) -> None:
    if save_settings:
        inputs = [*job.picture.files, *options.inputs]
        check_output(save_settings, inputs, options.overwrite or options.resume)
        if save_settings.suffix.lower() in SUFFIXES:
            raise ValueError(f"--save-settings writes JSON, so it cannot be {save_settings}.")
    with progress_bar() as show:
        for progress in job.run():
            show(*progress)
    if save_settings and job.settings:
        nd.save_settings(job.settings, save_settings)
    for line in [*job.words, f"The result is {job.output}"]:
        say(line)


def _restore_many(
    images: list[Path], folder: Path, suffix: str, options: Options, series: int | None
) -> None:
    if not is_folder(folder) and (folder.exists() or folder.suffix.lower() in SUFFIXES):
        raise ValueError(
            f"Several images need a folder as their output, and {folder} is none. If they are the "
            "planes of one stack, pass --stack z or --stack t."
        )
    restored = failed = 0
    with progress_bar() as show:
        for news in batch.Batch(images, folder, suffix).run(options, series):
            if isinstance(news, batch.LeftOut):
                say(f"Left out {news.path}: {news.why}")
            elif isinstance(news, batch.Row):
                bad = news.status != batch.OK
                restored, failed = restored + (not bad), failed + bad
                say(f"{news.file}: {news.status}", sys.stderr if bad else sys.stdout)
            else:
                show(*news)
    say(f"Restored {restored} of {restored + failed}. See {folder / batch.SUMMARY}")
    if failed:
        raise typer.Exit(1)


def _unchecked(choice: str) -> Any:
    """The library checks a choice, and its error lists the others."""
    return choice


def main(arguments: list[str] | None = None) -> int:
    """Run a command. Bad input ends in one sentence and the status 1, or 2 for bad usage."""
    arguments = sys.argv[1:] if arguments is None else arguments
    once = cache(lambda message: say(f"Warning: {message}", sys.stderr))
    with warnings_sent_to(once):
        try:
            return app(arguments or ["--help"], "napari-dtgv", standalone_mode=False) or 0
        except (ValueError, OSError) as error:
            say(f"Error: {error}", sys.stderr)
        except MemoryError:
            say("Error: The image is too large for this machine's memory.", sys.stderr)
        except typer.TyperException as error:
            say(f"Error: {error.format_message()}", sys.stderr)
            return 2
    return 1
