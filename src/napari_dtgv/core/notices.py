"""Warnings and errors as data, so that each front end can word the remedy for its own controls."""

import sys
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum
from pathlib import Path
from typing import Any, Self, TypeVar

_Yielded = TypeVar("_Yielded")
_Returned = TypeVar("_Returned")
_PACKAGE = str(Path(__file__).parents[1])


class RestorationWarning(UserWarning):
    """The input or the result is doubtful, but the work could go on."""


class Remedy(StrEnum):
    """The remedies that name an argument, as the library words them.

    The command line and the viewer each have a table that names their own flag or control instead.
    A remedy that reads the same everywhere is a plain sentence, and is not listed here.
    """

    OVERWRITE = "Choose another output, or pass overwrite=True."
    MORE_ITERATIONS = "Raise max_iterations."
    ESTIMATE_PSF = "Set the PSF to auto, or give a measured one."
    CHECK_OPTICS = "Check the pixel size and the optics, or set the PSF to auto."
    STATE_OPTICS = "Give a PSF from nd.psf, such as nd.psf.airy, or set it to auto."
    STATE_CONFOCAL = "If it is confocal, give nd.psf.confocal as the PSF."
    GIVE_PINHOLE = "If it was another, give an nd.psf.Microscope with its pinhole."
    GIVE_LASER = 'Give nd.psf.Microscope("multiphoton", …) with the laser as its wavelength.'
    BEADS_OR_ESTIMATE = "Give a PSF measured on beads, or set the PSF to auto."
    GIVE_SPACING = "Give the voxel's sides in nm as the spacing."
    OMIT_SPACING = "Leave the spacing out to use the file's own."
    GIVE_CAMERA = "Give the camera, if you know it."
    USE_RAW_IMAGE = "Use the raw image, or give the camera."
    CHECK_RESIDUAL = "Check the residual, and give the camera if you know it."
    MEASURE_PSF = "Check the residual, and use a PSF measured on beads if you can."
    GIVE_MEDIUM = "If you know them, give the Microscope its medium and depth_um."
    NO_CORRECTIONS = "If that is the specimen's own, pass corrections=False."
    FORCE_FLICKER = 'If the instrument caused it, pass corrections={"flicker"}.'
    FORCE_STRIPES = 'If the instrument caused it, pass corrections={"stripes"}.'
    FORCE_BLANK = 'If the instrument caused it, pass corrections={"blank_planes"}.'
    USE_RECIPE = "Pass settings.recipe(), which estimates the directions again."
    WRITE_TO_DISK = "Write the result to a file, or to a zarr array as `out`."
    SMALLER_TILE = "Set a smaller tile."


class Notice(str):
    """A warning or an error message. It reads as its sentences, and also holds their parts."""

    kind: str
    """A short, stable name for what was found, such as "saturated"."""
    finding: str
    """The sentences that say what was found."""
    remedy: str
    """The sentence that says what to do. It is empty if there is nothing to do."""
    channel: int | None
    """The channel concerned, counted from 0. None stands for the whole image."""

    def __new__(cls, kind: str, finding: str, remedy: str = "", channel: int | None = None) -> Self:
        notice = super().__new__(cls, _sentences(finding, remedy, channel))
        notice.kind, notice.finding, notice.remedy, notice.channel = kind, finding, remedy, channel
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return Notice, (self.kind, self.finding, self.remedy, self.channel)

    def worded(self, remedies: Mapping[str, str]) -> str:
        """Return the message with a front end's own wording of the remedy, where it has one."""
        return _sentences(self.finding, remedies.get(self.remedy, self.remedy), self.channel)

    def about_file(self, path: Path) -> "Notice":
        """Return the same notice with the name of a file before it."""
        return Notice(self.kind, f"{path}: {self.finding}", self.remedy, self.channel)


def _sentences(finding: str, remedy: str, channel: int | None) -> str:
    where = "" if channel is None else f"(Channel {channel + 1})"
    return " ".join(filter(None, [finding, remedy, where]))


class Refusal(ValueError):
    """Input that cannot be used. Like a warning, it has a `kind` and a message in parts."""

    def __init__(self, kind: str, finding: str, remedy: str = "", path: Path | None = None) -> None:
        """`path` is the file that the `finding` names as its subject, if it names one."""
        super().__init__(notice := Notice(kind, finding, remedy))
        self.kind, self.notice, self.path = kind, notice, path

    def __reduce__(self) -> tuple[Any, ...]:
        return Refusal, (self.kind, self.notice.finding, self.notice.remedy, self.path)


def notice_of(error: Exception) -> Notice:
    """Return the message of any error as a notice."""
    return error.notice if isinstance(error, Refusal) else Notice("error", str(error))


def about_file(error: Exception, path: Path) -> Refusal:
    """Return an error that names this file, unless it does so already."""
    if isinstance(error, Refusal) and error.path == path:
        return error
    notice = notice_of(error).about_file(path)
    return Refusal(notice.kind, notice.finding, notice.remedy, path)


Listener = Callable[[Notice], object]

_listeners = ContextVar[tuple[Listener, ...]]("listeners", default=())


def warn(kind: str, finding: str, remedy: str = "") -> None:
    """Give a warning. The arguments are those of a `Notice`."""
    pass_on(Notice(kind, finding, remedy))


def pass_on(notice: Notice) -> None:
    """Hand a warning to the innermost listener, or without one to Python's `warnings`.

    A listener that calls this in turn reaches the next listener outwards.
    """
    if listeners := _listeners.get():
        with _listening(listeners[:-1]):
            listeners[-1](notice)
        return
    # The warning points at the first caller outside this package.
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(RestorationWarning(notice), stacklevel=level)


@contextmanager
def _listening(listeners: tuple[Listener, ...]) -> Iterator[None]:
    token = _listeners.set(listeners)
    try:
        yield
    finally:
        _listeners.reset(token)


@contextmanager
def warnings_sent_to(listener: Listener) -> Iterator[None]:
    """Redirect this thread's warnings. `warnings.catch_warnings` would catch every thread's."""
    with _listening((*_listeners.get(), listener)):
        yield


def listened_to(
    work: Generator[_Yielded, None, _Returned], listener: Listener
) -> Generator[_Yielded, None, _Returned]:
    """Redirect the warnings of a generator, but not those of its caller between its steps."""
    try:
        while True:
            yield _next_step(work, listener)
    except StopIteration as end:
        return end.value
    finally:
        work.close()


def _next_step(work: Iterator[_Yielded], listener: Listener) -> _Yielded:
    token = _listeners.set((*_listeners.get(), listener))
    try:
        return next(work)
    finally:
        _listeners.reset(token)


def ignore(_notice: Notice) -> None:
    """Drop a warning. This is the listener for work whose warnings are given again later."""


def naming_channel(number: int, channel_count: int) -> Listener:
    """Make a listener that passes warnings on with their channel, if the image has several."""
    if channel_count == 1:
        return pass_on
    return lambda each: pass_on(Notice(each.kind, each.finding, each.remedy, number))


class WarningLog:
    """A listener that keeps each new warning and passes it on. A repeated one is dropped."""

    def __init__(self, earlier: tuple[Notice, ...] = ()) -> None:
        self.warnings = earlier

    def __call__(self, notice: Notice) -> None:
        if notice not in self.warnings:
            self.warnings += (notice,)
            pass_on(notice)
