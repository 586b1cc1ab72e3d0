"""The command `restore`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import napari_dtgv as nd
from napari_dtgv.cli import flags
from napari_dtgv.cli.options import (
    ChannelAxis,
    Images,
    Overwrite,
    Series,
    SpacingFlag,
    StripesFlag,
    number,
)
from napari_dtgv.cli.terminal import progress_bar, say
from napari_dtgv.cli.wording import REMEDIES
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.progress import Progress, completed
from napari_dtgv.corrections.verdicts import FLAWS
from napari_dtgv.files.read import Source, is_folder, planes_in
from napari_dtgv.files.write import DTYPES, SUFFIXES, check_output
from napari_dtgv.jobs import batch
from napari_dtgv.jobs.file_job import FileJob, Options
from napari_dtgv.jobs.folders import LeftOut, stem
from napari_dtgv.models import MODELS
from napari_dtgv.optics.diffraction import checked_mismatch
from napari_dtgv.pipeline.allowed import allowed_models
from napari_dtgv.pipeline.arguments import overridden
from napari_dtgv.solvers.threads import checked_threads

_FORMATS = {"tiff": ".ome.tif", "zarr": ".ome.zarr"}
_SINCE_FORMAT_2 = "dimensions", "spacing", "elevation", "flat", "dark", "stripes"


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
            "Once, or once per channel."
        ),
    ] = None,
    settings: Annotated[
        Path | None, Option(help="A settings file or an earlier result, to treat these alike.")
    ] = None,
    exact: Annotated[bool, Option("--exact", help="Keep its estimated directions too.")] = False,
    model: Annotated[str | None, Option(help=f"auto (default), {', '.join(MODELS)}.")] = None,
    strength: Annotated[float | None, number("2 smooths more, 0.5 less.")] = None,
    noise: Annotated[str | None, Option(help="auto (default), poisson or gaussian.")] = None,
    camera: Annotated[
        str | None, Option(help="By default measured.", metavar="GAIN,OFFSET,READ_NOISE")
    ] = None,
    background: Annotated[float | None, number("Light that is not the specimen's.")] = None,
    medium: Annotated[
        float | None, number("The refractive index around the specimen. By default estimated.")
    ] = None,
    depth: Annotated[
        float | None, number("In µm from the coverslip, negative if z runs towards it.")
    ] = None,
    flat: Annotated[Path | None, Option(help="The camera's image of an even field.")] = None,
    dark: Annotated[Path | None, Option(help="The camera's image without light.")] = None,
    no_corrections: Annotated[
        bool, Option("--no-corrections", help="Leave flicker, stripes and warm pixels as they are.")
    ] = False,
    correct: Annotated[
        str | None,
        Option(help=f"Correct these even in doubt: {', '.join(FLAWS)}.", metavar="FLAW,…"),
    ] = None,
    stripes: StripesFlag = None,
    fidelity: Annotated[float | None, number("The data's weight. By default chosen.")] = None,
    angle: Annotated[
        str | None, Option(help="Along the fibres. By default estimated.", metavar="DEGREES|local")
    ] = None,
    elevation: Annotated[
        float | None, number("In 3D: the fibres' rise along z, in degrees.")
    ] = None,
    cross_weight: Annotated[float | None, number("The cost of change across them.")] = None,
    balance: Annotated[float | None, number("First order against second, 0 to 1.")] = None,
    hessian_weight: Annotated[float | None, number("htvp-ogs: the second order's weight.")] = None,
    exponent: Annotated[float | None, number("htvp-ogs: the second order's power.")] = None,
    group_size: Annotated[int | None, Option(help="htvp-ogs: the side of a group.")] = None,
    patch_size: Annotated[int | None, Option(help="Nonlocal: the side of a patch.")] = None,
    search_size: Annotated[int | None, Option(help="Nonlocal: the side of the search.")] = None,
    neighbours: Annotated[int | None, Option(help="Nonlocal: the patches kept.")] = None,
    boundary: Annotated[str | None, Option(help="open (default) or periodic.")] = None,
    solver: Annotated[str | None, Option(help="admm (default) or primal-dual.")] = None,
    max_iterations: Annotated[int | None, Option(help="By default 500 for most models.")] = None,
    tolerance: Annotated[float | None, number("By default 0.001 for admm, or 0.01 in 3D.")] = None,
    truth: Annotated[Path | None, Option(help="The clean image, to print metrics.")] = None,
    residual: Annotated[
        Path | None, Option(help="A TIFF for what was removed, in units of the noise.")
    ] = None,
    dimensions: Annotated[
        int | None, Option(help="2 for plane by plane, or 3. By default that of the PSF.")
    ] = None,
    spacing: SpacingFlag = None,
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
    threads: Annotated[
        int | None, Option(help="How many work at once. By default one for each core.")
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
    corrections = flags.corrections(correct, no_corrections)
    newer = {"medium": medium, "depth": depth, "corrections": corrections}
    said |= {name: value for name, value in newer.items() if value is not None}
    frames = {name: given.pop(name) for name in ("flat", "dark")}
    given["corrections"] = newer["corrections"]
    request = repr((sorted(said.items()), exact, channel_axis, dtype))
    request += " across time" if across_time else ""
    given |= {"psf": None, "camera": flags.camera(camera), "spacing": flags.spacing(spacing)}
    if exact and settings is None:
        raise Refusal("bad_argument", "--exact needs --settings.")
    if format_ not in _FORMATS or dtype not in (None, *DTYPES):
        raise Refusal(
            "bad_argument",
            f"--format must be tiff or zarr, and --dtype one of {', '.join(DTYPES)}.",
        )
    stored = nd.load_settings(settings) if settings else nd.Settings()
    allowed_models(overridden(stored, given))  # A faulty flag is one error, not one per file.
    del given["psf"]
    given |= {name: flags.frames(path) for name, path in frames.items()}
    checked_mismatch(medium, depth)
    where = {"scheduler": scheduler, "threads": checked_threads(threads)}
    options = Options(
        flags.psf_maker(psf or [], dimensions or (3 if stored.dimensions == 3 else None)),
        given | {"settings": stored if exact else stored.recipe()} | where,
        channel_axis,
        dtype,
        overwrite,
        resume,
        residual,
        truth,
        (*map(flags.psf_file, psf or []), *filter(None, (settings, truth, flat, dark))),
        request,
        across_time,
        medium,
        depth,
    )
    suffix = _FORMATS[format_]
    into_folder = output is not None and (is_folder(output) or not output.suffix)
    if not stack and (len(images) > 1 or is_folder(images[0]) or into_folder):
        if residual or truth or save_settings:
            raise Refusal(
                "bad_argument", "--residual, --truth and --save-settings are for one output file."
            )
        _restore_many(images, output or Path(), suffix, options, series)
        return
    source = _stack(images, stack) if stack else Source(images[0])
    if output is None or into_folder:
        (folder := output or Path()).mkdir(parents=True, exist_ok=True)
        output = folder / f"{stem(images[0], series)}_restored{suffix}"
    _restore_one(FileJob(source, series, output, options), options, save_settings)


def _stack(images: list[Path], axis: str) -> Source:
    if axis.lower() not in ("z", "t"):
        raise Refusal("bad_argument", f"--stack must be z or t, not {axis!r}.")
    if images[1:] and any(map(is_folder, images)):
        raise Refusal(
            "bad_argument", "--stack makes one stack: give one folder, or the files of the stack."
        )
    return Source(images[0], planes_in(images[0]) if is_folder(images[0]) else images, axis.upper())


def _restore_one(job: FileJob, options: Options, save_settings: Path | None) -> None:
    if save_settings:
        inputs = [*job.picture.files, *options.inputs]
        check_output(save_settings, inputs, options.overwrite or options.resume)
        if save_settings.suffix.lower() in SUFFIXES:
            raise Refusal(
                "bad_argument", f"--save-settings writes JSON, so it cannot be {save_settings}."
            )
    with progress_bar() as show:
        settings = completed(job.run(), show)
    if save_settings:
        nd.save_settings(settings, save_settings)
    for line in [*job.words, f"The result is {job.output}"]:
        say(line)


def _restore_many(
    images: list[Path], folder: Path, suffix: str, options: Options, series: int | None
) -> None:
    if not is_folder(folder) and (folder.exists() or folder.suffix.lower() in SUFFIXES):
        raise Refusal(
            "bad_argument",
            f"Several images need a folder as their output, and {folder} is none. If they are the "
            "planes of one stack, pass --stack z or --stack t.",
        )
    restored = failed = 0
    with progress_bar() as show:
        for news in batch.Batch(images, folder, suffix).run(options, series, REMEDIES):
            if isinstance(news, Progress):
                show(news)
            elif isinstance(news, LeftOut):
                say(f"Left out {news.path}: {news.why}")
            elif news.error:
                failed += 1
                say(f"{news.file}: {news.status(REMEDIES)}", sys.stderr)
            else:
                restored += 1
                say(f"{news.file}: {news.status(REMEDIES)}")
    say(f"Restored {restored} of {restored + failed}. See {folder / batch.SUMMARY}")
    if failed:
        raise typer.Exit(1)
