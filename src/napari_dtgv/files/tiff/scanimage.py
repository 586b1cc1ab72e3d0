"""Read ScanImage's TIFFs, whose pages run through channels, frames, slices and volumes."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.axes import spacing, what_is_there, with_steps
from napari_dtgv.files.tiff.pixels import next_page, pixels, with_samples

_LARGEST_CLASSIC = 2**31  # Past this, old versions write offsets that overflow.


def images(path: Path, file: Any, largest_eager: float) -> list[Callable[[], Picture]]:
    page, length = file.pages.first, file.filehandle.size
    about = _Settings(f"{page.software}\n{page.description}")
    # As a ScanImage file, tifffile guesses where pages lie, and misses an end that was cut off.
    with tifffile.TiffFile(path, is_scanimage=False, is_shaped=False) as plain:
        trusted = file if length >= _LARGEST_CLASSIC and not file.is_bigtiff else plain
        # ScanImage links to the next page before it knows whether one will come.
        if trusted is plain and next_page(plain) not in (0, *range(length, length + 16)):
            raise EOFError("some of its planes are missing")
        series = trusted.series[0]
        pages = pixels(series, series.nbytes <= largest_eager).reshape(-1, *page.shape)
    return [partial(_picture, pages, page, about)]


class _Settings:
    """The "name = value" lines of a ScanImage file.

    Each version has names of its own, so several are tried.
    """

    def __init__(self, text: str) -> None:
        self._lines = re.findall(r"([\w.]+) *= *([^\r\n]*)", text)

    def numbers(self, *names: str) -> list[float]:
        for name in names:
            for text in (value for key, value in self._lines if f".{key}".endswith(f".{name}")):
                with suppress(ValueError):
                    words = re.split(r"[\s,;]+", text.strip("[] "))
                    return [float({"true": 1, "false": 0}.get(each, each)) for each in words]
        return []

    def number(self, *names: str, default: float = 1) -> float:
        return next((each for each in self.numbers(*names) if math.isfinite(each)), default)


def _picture(pages: Any, page: Any, about: _Settings) -> Picture:
    saved = [n for n in range(1, 5) if about.number(f"acq.savingChannel{n}", default=0)]
    channels = about.numbers("hChannels.channelSave", "channelsSave") or saved or [1]
    averaged = max(about.number("logAverageFactor", "loggingAverageFactor", "numAvgFramesSave"), 1)
    slices, frames, flyback = _volume(about, averaged)
    per_volume = slices * frames + flyback
    # A file that carries on an acquisition may begin within a volume.
    skipped = int((about.number("frameNumberAcquisition") - 1) // averaged) % per_volume
    volumes = -(-(skipped * len(channels) + len(pages)) // (per_volume * len(channels)))
    if per_volume > 1000 * len(pages):
        raise EOFError("its header claims more planes than it holds")
    order: Array = np.arange(volumes * per_volume * len(channels)) - skipped * len(channels)
    order = order.reshape(volumes, per_volume, -1)[:, : slices * frames]
    order = order.reshape(volumes, slices, frames, -1).swapaxes(1, 2)
    order = order.reshape(volumes * frames, slices, -1)
    present = (order >= 0) & (order < len(pages))
    if not np.array_equal(order.ravel(), range(len(pages))):
        pages = pages[order.clip(0, len(pages) - 1).ravel()]
    picture = with_samples(pages.reshape(*order.shape, *page.shape), "TZC" + page.axes, page)

    # Frames of one slice follow each other at once, and then the next slice's do.
    period = per_volume if frames == 1 else 1 if volumes == 1 else 0
    rate = about.number("scanFrameRate", "acq.frameRate", default=0)
    depth = about.number("actualStackZStepSize", "stackZStepSize", "zStepSize", default=0)
    steps = {"T": spacing(rate and period * averaged / rate, "s"), "Z": spacing(abs(depth), "µm")}
    if len(corners := about.numbers("imagingFovUm")) == 8 and not about.number(
        "mroiEnable", default=0
    ):
        across, down = np.ptp(np.reshape(corners, (4, 2)), axis=0) / page.shape[::-1]
        steps |= {"X": spacing(across, "µm"), "Y": spacing(down, "µm")}
    picture = replace(
        with_steps(picture, steps),
        channel_names=tuple(f"Channel {n:g}" for n in channels),
        optics=(Optics(modality="multiphoton"),) * len(channels),
    )
    return what_is_there(picture, present.squeeze(), "the file holds a part of a volume")


def _volume(about: _Settings, averaged: float) -> tuple[int, int, int]:
    """Return a volume's slices, the frames saved of each slice, and the frames while the focus
    flies back.
    """
    slices = int(about.number("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices"))
    if slices < 2 or not about.number("hStackManager.enable"):
        return 1, 1, 0
    taken = about.number("framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
    frames = max(int(taken // averaged), 1)
    if not about.number("hFastZ.enable", "fastZEnable", default=0):
        return slices, frames, 0
    flyback = about.number("numDiscardFlybackFrames", "fastZNumDiscardFrames", default=0)
    total = about.number("numFramesPerVolumeWithFlyback", default=slices * frames + flyback)
    return slices, frames, max(int(total) - slices * frames, 0)
