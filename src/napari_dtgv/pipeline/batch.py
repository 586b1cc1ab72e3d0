"""Many files into one folder, with a summary, and a way to go on after an interruption."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_dtgv.direction.estimate import estimate_direction
from napari_dtgv.files.ome_zarr import is_zarr
from napari_dtgv.files.provenance import from_json
from napari_dtgv.files.read import SUFFIXES, read_picture
from napari_dtgv.files.table import write_table
from napari_dtgv.files.write import check_output
from napari_dtgv.imaging.checks import warnings_sent_to
from napari_dtgv.imaging.stack import Stack
from napari_dtgv.pipeline.files import FileJob
from napari_dtgv.settings import Settings

SUMMARY = "summary.csv"
OK = "ok"


class Row(NamedTuple):
    file: str
    angle: float | str = ""
    confidence: float | str = ""
    model: str = ""
    weight: float | str = ""
    status: str = OK


class Ended(NamedTuple):
    row: Row
    warnings: list[str]


def is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def stem(source: Path) -> str:
    name = source.resolve().stem if source.name in ("", "..") else source.stem
    return name[:-4] if name.lower().endswith(".ome") else name


def sources_of(paths: Sequence[Path], folder: Path, suffix: str) -> dict[Path, Path]:
    """Each image, and the name of its result. A folder stands for the images directly in it."""
    found: dict[Path, Path] = {}
    for path in paths:
        inside = sorted(filter(_is_image, path.iterdir())) if is_folder(path) else [path]
        if is_folder(path) and path.resolve() == folder.resolve():  # Earlier results lie here too.
            inside = [each for each in inside if not each.name.endswith(f"_restored{suffix}")]
        if not inside:
            raise ValueError(f"There is no TIFF, PNG, JPEG, .npy or zarr image in {path}.")
        found |= {each.resolve(): each for each in inside if each.resolve() not in found}
    outputs, taken = {}, Counter[str]()
    for source in found.values():
        name = stem(source)
        while taken[name.casefold()]:  # a.tif and a.png, or one name in two folders.
            taken[stem(source).casefold()] += 1
            name = f"{stem(source)}_{taken[stem(source).casefold()]}"
        taken[name.casefold()] = 1
        outputs[source] = folder / f"{name}_restored{suffix}"
    return outputs


def _is_image(path: Path) -> bool:
    return not path.name.startswith(".") and path.suffix.lower() in SUFFIXES and not is_folder(path)


def run_batch(
    outputs: dict[Path, Path], like: FileJob, resume: bool
) -> Iterator[tuple[float, str] | Ended]:
    """Yield the progress, and for each file its row and its warnings. No file ends the batch."""
    summary, rows = like.output / SUMMARY, []
    inputs = [*like.inputs, *outputs]
    like.output.mkdir(parents=True, exist_ok=True)
    check_output(summary, inputs, like.overwrite or resume)
    for number, (source, output) in enumerate(outputs.items()):
        job, warnings = replace(like, source=source, output=output, protected=inputs), list[str]()
        steps = resumed(job) if resume else job.run()
        try:
            while True:
                with warnings_sent_to(warnings.append):
                    if (progress := next(steps, None)) is None:
                        break
                yield (
                    (number + progress[0]) / len(outputs),
                    f"{number + 1} of {len(outputs)}: {progress[1]}",
                )
            rows.append(_row(job))
        except Exception as error:
            cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
            rows.append(Row(str(source), status=f"failed: {cause}"))
        write_table(summary, Row._fields, rows)
        yield Ended(rows[-1], list(dict.fromkeys(warnings)))


def resumed(job: FileJob) -> Iterator[tuple[float, str]]:
    """Run the job, unless its result is there: from this source, as it is now, and this request."""
    if job.output.exists() and not job.source.samefile(job.output):
        try:
            text = read_picture(job.output).provenance or "{}"
        except ValueError:
            text = "{}"
        made = json.loads(text)
        if (made.get("source"), made.get("request")) == (job.source.name, job.digest()):
            job.settings, job.words = from_json(text), ["It was restored already."]
            return
        if not job.overwrite:
            raise ValueError(
                f"{job.output} was made from another image or with other options: pass --overwrite."
            )
    yield from job.run()


def _row(job: FileJob) -> Row:
    """The direction is that of the middle plane, whether or not the model followed it."""
    assert job.settings
    with warnings_sent_to(lambda _: None):  # They were given when it was first read.
        picture = read_picture(job.source, job.arguments.get("channel_axis"))
    stack = Stack(picture.light, picture.channel_axis)
    planes = stack.overview(tuple(side // 2 for side in stack.leading))
    grey = planes.mean(axis=0)
    direction = estimate_direction(grey if np.isfinite(grey).any() else np.zeros_like(grey))
    channels: Sequence[Settings] = job.settings.channels or [job.settings]
    models = (each.model + " local" * (each.angle == "local") for each in channels)
    return Row(
        str(job.source),
        direction.angle,
        round(direction.confidence, 3),
        " / ".join(models),
        " / ".join(f"{each.fidelity:.4g}" for each in channels),
    )
