"""Restore a file into a file."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from napari_dtgv.files.provenance import to_json
from napari_dtgv.imaging.limits import check_disk
from napari_dtgv.imaging.picture import Picture
from napari_dtgv.pipeline import report
from napari_dtgv.pipeline.restore import prepare
from napari_dtgv.settings import Settings

_Path = str | os.PathLike[str]


def restore_file(
    source: _Path,
    output: _Path,
    psf: ArrayLike | Literal["auto"] | None = None,
    *,
    dtype: str | None = None,
    overwrite: bool = False,
    **arguments: Any,
) -> Settings:
    """Restore a file of any size into an OME-TIFF or an OME-Zarr, and return the settings.

    Args:
        output: Its name ends in .tif or .zarr. It gets the source's axes, pixel size and channel
            names, and the settings.
        dtype: An integer type to round to. By default the result is float32.
        overwrite: Whether `output` may be replaced. `source` never is.
        arguments: Those of `restore`. `channel_axis` is only for a file that names no channels.
    """
    job = FileJob(Path(source), Path(output), lambda _: psf, arguments, dtype, overwrite)
    for _ in job.run():
        pass
    assert job.settings
    return job.settings


@dataclass
class FileJob:
    source: Path
    output: Path
    psf: Callable[[Picture], Any]
    """It may depend on the source's pixel size."""
    arguments: dict[str, Any]
    dtype: str | None = None
    overwrite: bool = False
    residual: Path | None = None
    truth: Path | None = None
    inputs: Iterable[Path] = ()
    """The other files that the result is made from."""
    protected: Iterable[Path] = ()
    """Further files that must not be overwritten."""
    request: str = ""
    """The options in words, by which a later run knows its own result."""
    settings: Settings | None = field(default=None, init=False)
    words: list[str] = field(default_factory=list, init=False)
    """What was done."""

    def digest(self) -> str:
        """Of the request, and of each input's size and middle. All would be slow to read."""
        digest = hashlib.sha256(self.request.encode(errors="backslashreplace"))
        for path in (self.source, *self.inputs):
            if path.is_file():
                with path.open("rb") as file:
                    file.seek(max((length := path.stat().st_size) // 2 - 2**22, 0))
                    digest.update(str(length).encode() + file.read(2**23))
        return digest.hexdigest()[:16]

    def run(self) -> Iterator[tuple[float, str]]:
        """Yield how far it is, from 0 to 1 and in words. An error names the file."""
        try:
            yield from self._run()
        except ValueError as error:
            if self.source.name in str(error):
                raise
            raise ValueError(f"{self.source}: {error}") from error

    def _run(self) -> Iterator[tuple[float, str]]:
        from napari_dtgv.files.read import read_picture  # The formats are slow to load.
        from napari_dtgv.files.write import Target, check_output

        arguments = dict(self.arguments)
        channel_axis = arguments.pop("channel_axis", None)
        picture = read_picture(self.source, channel_axis)
        for path in filter(None, (self.output, self.residual)):
            check_output(path, [self.source, *self.inputs, *self.protected], self.overwrite)
        targets = [Target(self.output, picture, self.dtype)]
        if self.residual:
            if self.residual.resolve() == self.output.resolve():
                raise ValueError(f"The residual and the result cannot both be {self.output}.")
            light = replace(picture, data=picture.light, has_alpha=False)
            targets.append(Target(self.residual, light, "float32"))
            check_disk(sum(each.bytes for each in targets), self.output.parent)
            arguments["residual"] = targets[1]
        if self.truth:  # The metrics need the whole result.
            arguments["truth"] = read_picture(self.truth, channel_axis).light
        else:
            arguments["out"] = targets[0]
        run = prepare(
            picture.light, self.psf(picture), channel_axis=picture.channel_axis, **arguments
        )
        for candidates in run.search():
            yield 0, report.searching(candidates)
        self.settings = run.settings()
        provenance = to_json(self.settings, None, source=self.source.name, request=self.digest())
        with ExitStack() as files:
            for target in targets:
                files.enter_context(target.opened(provenance))
            for step in run.steps():
                yield run.progress(step)
            if self.truth:
                targets[0][...] = step.image
        self.words = [f"{report.choices(step.settings)}. {report.outcome(step)}."]
        if self.truth:
            scores = step.image, arguments["truth"], picture.light, picture.channel_axis
            self.words.append(report.scored(report.scores(*scores)))
