"""Restore a file into a file, and take up such a job again."""

import json
from collections.abc import Callable, Generator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from napari_dtgv.core.geometry import checked_spacing
from napari_dtgv.core.limits import check_disk
from napari_dtgv.core.notices import (
    Notice,
    Refusal,
    Remedy,
    WarningLog,
    about_file,
    ignore,
    listened_to,
    pass_on,
    warn,
    warnings_sent_to,
)
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.files.in_use import identity, reading
from napari_dtgv.files.ome_zarr import is_zarr
from napari_dtgv.files.provenance import from_json, to_json, warnings_of, with_warnings
from napari_dtgv.files.read import Source, is_folder, loaded, read_picture
from napari_dtgv.files.replacing import CHECKPOINT, hidden
from napari_dtgv.files.write import Target, check_output
from napari_dtgv.jobs import digests
from napari_dtgv.jobs.checkpoint import Checkpoint
from napari_dtgv.optics.from_file import in_medium, with_optics
from napari_dtgv.pipeline.arguments import with_volume_as_array
from napari_dtgv.pipeline.check import Call, check
from napari_dtgv.pipeline.layout import layout_of
from napari_dtgv.pipeline.memory import check_room
from napari_dtgv.pipeline.steps import StepReady, choose, run
from napari_dtgv.pipeline.wait import Wait
from napari_dtgv.plan import Plan
from napari_dtgv.reports import report
from napari_dtgv.run import dispatch
from napari_dtgv.settings import Settings

OTHER_OPTIONS = "other_options"
"""The kind of error for an output that was made from this very image, but with other options."""

# These kinds of warning say how the job went, and nothing about its result, so they are not stored.
_ABOUT_THE_JOB = "no_worker", "restored_again"


@dataclass(frozen=True)
class Options:
    """What the jobs of a batch share."""

    psf: Callable[[Picture], Any]
    """A function that makes the PSF, which may depend on the source's pixel size."""
    arguments: dict[str, Any]
    """The other arguments of `restore`."""
    channel_axis: int | None = None
    dtype: str | None = None
    overwrite: bool = False
    resume: bool = False
    residual: Path | None = None
    truth: Path | None = None
    inputs: tuple[Path, ...] = ()
    """The files besides the source that the result is made from."""
    request: str = ""
    """The options in words, by which a later run knows its own work. Without them, none can."""
    across_time: bool = False
    medium: float | None = None
    depth_um: float | None = None
    """This and `medium` are given to each PSF that is a `Microscope`."""


class _Ready(NamedTuple):
    """A job that has made every choice, and may have finished some tiles."""

    call: Call
    plan: Plan
    checkpoint: Checkpoint
    wait: Wait


class FileJob:
    """The restoration of one image of a file."""

    def __init__(self, source: Source, series: int | None, output: Path, options: Options) -> None:
        self.source, self.output, self._options = source.path, output, options
        self._log = WarningLog()
        with warnings_sent_to(self._log):
            self.picture = source.picture(series, options.channel_axis)
        self.words: list[str] = []
        """Sentences that say what was done."""
        self._marks: dict[str, Any] = {"source": self.source.name}
        """The entries of the provenance by which this job knows its own result."""
        if len(source) > 1:
            self._marks["series"] = int(series or 0)
        if is_zarr(self.source) and options.request:
            self._marks["location"] = digests.of_request(str(self.source.resolve()))
        self._marks["request"] = digests.of_request(options.request, options.inputs)

    def run(self) -> Work[Settings]:
        """Do the job, and return the settings of its result. An error names the source."""
        own = [] if is_folder(self.source) else [self.source]  # A folder may take the result.
        inputs = [*own, *self._options.inputs, *self.picture.files]
        try:
            with reading(inputs):
                return (yield from listened_to(self._run(inputs), self._log))
        except ValueError as error:
            raise about_file(error, self.source) from error

    def _run(self, inputs: list[Path]) -> Work[Settings]:
        options, overwrite = self._options, self._options.overwrite
        is_there = self.output.exists() and identity(self.output) != identity(self.source)
        if options.resume and is_there:
            if settings := (yield from self._of_finished_result()):
                return settings
            overwrite = True
        for path in filter(None, (self.output, options.residual)):
            check_output(path, inputs, overwrite)
        targets = self._targets(overwrite)
        truth: Any = options.truth and read_picture(options.truth, options.channel_axis).light
        earlier = yield from self._taken_up(targets[0])
        call, plan, checkpoint, wait = earlier or (yield from self._begun(targets, truth))

        def provenance() -> str:
            return with_warnings(checkpoint.provenance, self._warnings_to_store())

        with ExitStack() as files:
            for target in reversed(targets):  # The result is completed first, with its warnings.
                files.enter_context(target.opened(provenance, resumed=bool(earlier)))
            for progress in wait.running(plan, run(call, plan, checkpoint.finished)):
                if isinstance(progress, StepReady):
                    last = progress
                    if self._is_resumable and checkpoint.finished.count and progress.share < 1:
                        checkpoint.save(hidden(self.output, CHECKPOINT), targets[0])
                yield progress
            step = last.step()
            if options.truth:
                targets[0][...] = step.image
        self.words.append(f"{report.summary(step.settings)}. {report.outcome(step)}.")
        self.words += report.in_specimen(step.settings, self.picture)
        if options.truth:
            scores = step.image, truth, self.picture.light, self.picture.channel_axis
            self.words.append(report.scored(report.scores(*scores)))
        return step.settings

    @property
    def _is_resumable(self) -> bool:
        options = self._options
        return bool(options.request) and not (options.truth or options.residual)

    def _warnings_to_store(self) -> list[Notice]:
        """Return the warnings about the result. They name the source without its folder."""
        kept = (each for each in self._log.warnings if each.kind not in _ABOUT_THE_JOB)
        path, name = str(self.source), self.source.name
        renamed = (Notice(n.kind, n.finding.replace(path, name), n.remedy, n.channel) for n in kept)
        return list(dict.fromkeys(renamed))

    def _targets(self, overwrite: bool) -> list[Target]:
        """Return the file of the result, and that of the residual if one is wanted."""
        residual, self.picture = self._options.residual, loaded(self.picture, self.source)
        targets = [Target(self.output, self.picture, self._options.dtype, overwrite)]
        if residual:
            if residual.resolve() == self.output.resolve():
                raise Refusal(
                    "bad_argument", f"The residual and the result cannot both be {self.output}."
                )
            light = replace(self.picture, data=self.picture.light, has_alpha=False)
            targets.append(Target(residual, light, "float32", overwrite))
            check_disk(sum(each.bytes for each in targets), self.output.parent)
        return targets

    def _begun(self, targets: list[Target], truth: Any) -> Work[_Ready]:
        """Check the job, and make every choice."""
        picture, options = self.picture, self._options
        psf, optics = self._psf()
        # The metrics need the whole result, so with a truth it is written only at the end.
        arguments = {"out": targets[0]} if truth is None else {"truth": truth}
        arguments |= options.arguments
        arguments |= layout_of(picture, psf, options.arguments, options.across_time)
        if options.residual:
            arguments["residual"] = targets[1]
        call = check(picture.light, psf, channel_axis=picture.channel_axis, **arguments)
        check_room(call.request, call.outputs)
        wait = Wait(call)
        plan = yield from wait.choosing(choose(call))
        if options.request:
            yield from self._mark_content()
        more = self._marks | ({"optics": optics} if optics else {})
        provenance = to_json(call.settings_of(plan), None, **more)
        return _Ready(call, plan, Checkpoint(provenance, self._log.warnings), wait)

    def _psf(self) -> tuple[Any, list[dict[str, Any] | None]]:
        """Return the PSF argument of `restore`, and any optics that it was computed from."""
        picture, arguments = self.picture, self._options.arguments
        if arguments.get("spacing") is not None:
            picture = picture.with_voxel(checked_spacing(arguments["spacing"]))
        psf = with_volume_as_array(self._options.psf(picture), picture.channel_count)
        psf, optics = with_optics(psf, picture, arguments.get("dimensions"))
        return in_medium(psf, self._options.medium, self._options.depth_um), optics

    def _mark_content(self) -> Generator[Progress]:
        if "content" not in self._marks:
            self.picture = loaded(self.picture, self.source)
            self._marks["content"] = yield from digests.of_content(self.picture)

    def _differences(self, provenance: str) -> set[str]:
        """Name the marks in which a provenance differs from this job's."""
        made = json.loads(provenance)
        return {key for key, value in self._marks.items() if made.get(key) != value}

    def _of_finished_result(self) -> Work[Settings | None]:
        """Return the settings of the existing output if it is this job's, and repeat its warnings.

        Any other output is refused, unless it may be replaced.
        """
        try:
            text = Source(self.output).picture(0).provenance or "{}"
        except ValueError:
            text = "{}"
        yield from self._mark_content()
        made, differing = json.loads(text), self._differences(text)
        if made.get("format_version") == 1 and self.picture.files == (self.source.resolve(),):
            # In format 1 the request holds a digest of the source, and a zarr has only a name.
            own = digests.of_request(self._options.request, [self.source, *self._options.inputs])
            if made.get("request") == own:
                differing &= {"source", "content"} if is_zarr(self.source) else {"source"}
        residual = self._options.residual
        if differing <= {"location"} and residual and not residual.exists():
            warn("restored_again", f"{self.source} is restored again, to write its residual.")
        elif differing <= {"location"}:
            self.words, heard = ["It was restored already."], self._warnings_to_store()
            for notice in warnings_of(text):
                if notice not in heard:
                    pass_on(notice)
            return from_json(text)
        elif differing == {"content"} and is_zarr(self.source):
            warn(
                "restored_again",
                f"{self.source} may have changed since it was restored, so it is restored again.",
            )
        elif not self._options.overwrite:
            finding = f"{self.output} was made from another image or with other options."
            kind = OTHER_OPTIONS if differing <= {"request", "location"} else "output_exists"
            raise Refusal(kind, finding, Remedy.OVERWRITE)
        return None

    def _taken_up(self, target: Target) -> Work[_Ready | None]:
        """Take up an earlier run of this job, if its finished tiles are all as it wrote them."""
        path = hidden(self.output, CHECKPOINT)
        if not (self._options.resume and self._is_resumable and path.exists()):
            return None
        yield from self._mark_content()
        try:
            checkpoint = Checkpoint.load(path)
            call, plan = yield from listened_to(self._as_before(checkpoint, target), ignore)
            cells = dispatch.in_pieces(plan, call.request.image, call.outputs).cells()
            target.reopen(islice(cells, checkpoint.finished.count))
            if target.checksum != checkpoint.checksum:
                raise Refusal("cannot_resume", "some were lost or damaged")
        except Exception as error:  # Each decoder has exceptions of its own.
            finding = f"The tiles that were finished earlier are restored again: {error}."
            warn("restored_again", finding)
            return None
        target.clipped = checkpoint.clipped
        self.words.append(f"Kept the {checkpoint.finished.count} tiles that were finished earlier.")
        for notice in checkpoint.warnings:
            pass_on(notice)
        return _Ready(call, plan, checkpoint, Wait(call))

    def _as_before(self, checkpoint: Checkpoint, target: Target) -> Work[tuple[Call, Plan]]:
        """Make the plan of the earlier run from its settings. A new search might end elsewhere."""
        if differing := self._differences(checkpoint.provenance) - {"location"}:
            raise Refusal(
                "cannot_resume", f"the {'options' if 'request' in differing else 'source'} changed"
            )
        if json.loads(checkpoint.provenance)["version"] != version("napari-dtgv"):
            raise Refusal("cannot_resume", "another version of napari-dtgv made them")
        settings = from_json(checkpoint.provenance)
        call = check(
            self.picture.light,
            settings=settings,
            channel_axis=self.picture.channel_axis,
            z_axis=self.picture.z_axis,
            out=target,
            scheduler=self._options.arguments.get("scheduler"),
            threads=self._options.arguments.get("threads"),
        )
        if call.request.tile != settings.tile:
            raise Refusal("cannot_resume", "they are too large for this machine's memory")
        check_room(call.request, call.outputs)
        return call, (yield from choose(call))
