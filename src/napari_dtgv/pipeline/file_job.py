"""Restore a file into a file, and take up such a job again."""

import json
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from napari_dtgv.core.checks import listened_to, warn, warnings_sent_to
from napari_dtgv.core.geometry import checked_spacing
from napari_dtgv.core.limits import check_disk
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.in_use import reading
from napari_dtgv.files.ome_zarr import is_zarr
from napari_dtgv.files.provenance import from_json, to_json
from napari_dtgv.files.read import Source, is_folder, loaded, read_picture
from napari_dtgv.files.write import CHECKPOINT, Target, check_output, hidden
from napari_dtgv.optics.from_file import with_optics
from napari_dtgv.pipeline import digests, report
from napari_dtgv.pipeline.checkpoint import Checkpoint
from napari_dtgv.pipeline.layout import layout_of
from napari_dtgv.pipeline.request import prepare
from napari_dtgv.pipeline.restoration import Progress, Restoration
from napari_dtgv.pipeline.stack import StackRestoration
from napari_dtgv.settings import Settings

_Begun = tuple[Restoration, Checkpoint]


@dataclass(frozen=True)
class Options:
    """What the jobs of a batch share."""

    psf: Callable[[Picture], Any]
    """It may depend on the source's pixel size."""
    arguments: dict[str, Any]
    """Those of `restore`."""
    channel_axis: int | None = None
    dtype: str | None = None
    overwrite: bool = False
    resume: bool = False
    residual: Path | None = None
    truth: Path | None = None
    inputs: tuple[Path, ...] = ()
    """The other files that the result is made from."""
    request: str = ""
    """The options in words, by which a later run knows its own work. Without it none can."""
    across_time: bool = False


class FileJob:
    """One image of a file."""

    def __init__(self, source: Source, series: int | None, output: Path, options: Options) -> None:
        self.source, self.output, self._options = source.path, output, options
        self.picture = source.picture(series, options.channel_axis)
        self.settings: Settings | None = None
        self.words: list[str] = []
        """What was done."""
        self._marks: dict[str, Any] = {"source": self.source.name}
        if len(source) > 1:
            self._marks["series"] = int(series or 0)
        if is_zarr(self.source) and options.request:
            self._marks["location"] = digests.of_request(str(self.source.resolve()))
        self._marks["request"] = digests.of_request(options.request, options.inputs)

    def run(self) -> Iterator[Progress]:
        """An error names the file."""
        try:
            # The folder of a stack of planes may take the result.
            whole = [] if is_folder(self.source) else [self.source]
            with reading(inputs := [*whole, *self._options.inputs, *self.picture.files]):
                yield from self._run(inputs)
        except ValueError as error:
            if self.source.name in str(error):
                raise
            raise ValueError(f"{self.source}: {error}") from error

    def _run(self, inputs: list[Path]) -> Iterator[Progress]:
        options, overwrite = self._options, self._options.overwrite
        if options.resume and self.output.exists() and not self.source.samefile(self.output):
            yield from self._compare_with_result()
            if self.settings:
                return
            overwrite = True
        for path in filter(None, (self.output, options.residual)):
            check_output(path, inputs, overwrite)
        targets = self._targets()
        truth: Any = options.truth and read_picture(options.truth, options.channel_axis).light
        earlier = yield from self._taken_up(targets[0])
        run, checkpoint = earlier or (yield from self._begun(targets, truth))
        for message in checkpoint.warnings:
            warn(message)
        self.settings = run.settings()
        with ExitStack() as files:
            for target in targets:
                files.enter_context(target.opened(checkpoint.provenance, bool(earlier)))
            for progress in run.advance():
                if isinstance(run, StackRestoration) and self._is_resumable and progress[0] < 1:
                    checkpoint.save(hidden(self.output, CHECKPOINT), run.reached, targets[0])
                yield progress
            step = run.step()
            if options.truth:
                targets[0][...] = step.image
        self.words.append(f"{report.summary(step.settings)}. {report.outcome(step)}.")
        self.words += report.in_specimen(step.settings, self.picture)
        if options.truth:
            scores = step.image, truth, self.picture.light, self.picture.channel_axis
            self.words.append(report.scored(report.scores(*scores)))

    @property
    def _is_resumable(self) -> bool:
        options = self._options
        return bool(options.request) and not (options.truth or options.residual)

    def _targets(self) -> list[Target]:
        """The result's, and the residual's."""
        residual, self.picture = self._options.residual, loaded(self.picture, self.source)
        targets = [Target(self.output, self.picture, self._options.dtype)]
        if residual:
            if residual.resolve() == self.output.resolve():
                raise ValueError(f"The residual and the result cannot both be {self.output}.")
            light = replace(self.picture, data=self.picture.light, has_alpha=False)
            targets.append(Target(residual, light, "float32"))
            check_disk(sum(each.bytes for each in targets), self.output.parent)
        return targets

    def _begun(self, targets: list[Target], truth: Any) -> Generator[Progress, None, _Begun]:
        """With every choice made."""
        picture, options, heard = self.picture, self._options, list[str]()
        with warnings_sent_to(heard.append):
            psf, optics = self._psf()
            layout = layout_of(picture, psf, options.arguments, options.across_time)
        # The metrics need the whole result.
        arguments = {"out": targets[0]} if truth is None else {"truth": truth}
        arguments |= options.arguments | layout | ({"residual": targets[1]} if targets[1:] else {})
        with warnings_sent_to(heard.append):
            run = prepare(picture.light, psf, channel_axis=picture.channel_axis, **arguments)
        for candidates in listened_to(run.search(), heard.append):
            yield 0, report.searching(candidates)
        if self._options.request:
            yield from self._mark_content()
        more = self._marks | ({"optics": optics} if optics else {})
        return run, Checkpoint(to_json(run.settings(), None, **more), heard)

    def _psf(self) -> tuple[Any, list[dict[str, Any] | None]]:
        picture, arguments = self.picture, self._options.arguments
        if arguments.get("spacing") is not None:
            picture = picture.with_voxel(checked_spacing(arguments["spacing"]))
        return with_optics(self._options.psf(picture), picture, arguments.get("dimensions"))

    def _mark_content(self) -> Iterator[Progress]:
        if "content" not in self._marks:
            self.picture = loaded(self.picture, self.source)
            self._marks["content"] = yield from digests.of_content(self.picture)

    def _differences(self, provenance: str) -> set[str]:
        made = json.loads(provenance)
        return {key for key, value in self._marks.items() if made.get(key) != value}

    def _compare_with_result(self) -> Iterator[Progress]:
        """Take its settings if it is this job's. Otherwise it is refused, or may be replaced."""
        try:
            text = Source(self.output).picture(0).provenance or "{}"
        except ValueError:
            text = "{}"
        yield from self._mark_content()
        made, differing = json.loads(text), self._differences(text)
        if made.get("format_version") == 1 and self.picture.files == (self.source.resolve(),):
            # Its request has a digest of the source's file in it, and knew a zarr only by name.
            own = digests.of_request(self._options.request, [self.source, *self._options.inputs])
            if made.get("request") == own:
                differing &= {"source", "content"} if is_zarr(self.source) else {"source"}
        if differing <= {"location"}:
            self.settings, self.words = from_json(text), ["It was restored already."]
        elif differing == {"content"} and is_zarr(self.source):
            warn(f"{self.source} may have changed since it was restored, so it is restored again.")
        elif not self._options.overwrite:
            raise ValueError(
                f"{self.output} was made from another image or with other options: "
                "pass --overwrite."
            )

    def _taken_up(self, target: Target) -> Generator[Progress, None, _Begun | None]:
        """An earlier run of this job, if its finished tiles are all as it wrote them."""
        path, picture = hidden(self.output, CHECKPOINT), self.picture
        if not (self._options.resume and self._is_resumable and path.exists()):
            return None
        yield from self._mark_content()
        try:
            checkpoint = Checkpoint.load(path)
            if differing := self._differences(checkpoint.provenance) - {"location"}:
                raise ValueError(f"the {'options' if 'request' in differing else 'source'} changed")
            if json.loads(checkpoint.provenance)["version"] != version("napari-dtgv"):
                raise ValueError("another version of napari-dtgv made them")
            # The same settings, even where this machine's search would end a little elsewhere.
            run = prepare(
                picture.light,
                settings=from_json(checkpoint.provenance),
                channel_axis=picture.channel_axis,
                z_axis=picture.z_axis,
                out=target,
                scheduler=self._options.arguments.get("scheduler"),
            )
            assert isinstance(run, StackRestoration)
            target.reopen(islice(run.cells(), checkpoint.reached.tiles))
            if target.checksum != checkpoint.checksum:
                raise ValueError("some were lost or damaged")
        except Exception as error:  # Each decoder has exceptions of its own.
            warn(f"The tiles that were finished earlier are restored again: {error}.")
            return None
        run.reached, target.clipped = checkpoint.reached, checkpoint.clipped
        self.words.append(f"Kept the {run.reached.tiles} tiles that were finished earlier.")
        for _ in listened_to(run.search(), lambda _: None):  # The checkpoint has its warnings.
            yield 0, "Measuring the image"
        return run, checkpoint
