"""Zeiss's description of an LSM file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from napari_dtgv.core.light_path import Optics, exciting_line, optics_from
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.axes import (
    even_step,
    forgiving,
    from_metres,
    hex_colour,
    spacing,
    with_steps,
)


@forgiving
def with_lsm(picture: Picture, about: dict[str, Any]) -> Picture:
    steps = {axis: from_metres(about.get(f"VoxelSize{axis}")) for axis in "XYZ"}
    stamps = about.get("TimeStamps", [])
    timed = even_step(stamps, "s") if len(stamps) == picture.length("T") else None
    colours = about.get("ChannelColors", {})
    return replace(
        with_steps(picture, steps | {"T": timed or spacing(about.get("TimeIntervall"), "s")}),
        channel_names=tuple(colours.get("ColorNames", ())),
        channel_colours=tuple(hex_colour(*each[:3]) for each in colours.get("Colors", ())),
        notes=about.get("ScanInformation", {}).get("Description", ""),
        optics=tuple(_optics(about, picture.length("C"))),
    )


def _optics(about: dict[str, Any], count: int) -> Iterator[Optics]:
    scan = about.get("ScanInformation", {})
    na = re.search(r"/\s*(\d[.,]\d+)", scan.get("Objective", ""))  # As in "40x/1.30 Oil".
    tracks = [track for track in scan.get("Tracks", []) if track.get("Acquire")]
    every = ((track, each) for track in tracks for each in track.get("DetectionChannels", []))
    detectors = [(track, each) for track, each in every if each.get("Acquire")]
    if len(detectors) != count:  # A spectral detector gives many channels.
        detectors = [(tracks[0] if len(tracks) == 1 else {}, {})] * count
    names = about.get("ChannelColors", {}).get("ColorNames", ())
    bands = np.reshape(about.get("ChannelWavelength", []), (-1, 2)) * 1e9
    for number, (track, detector) in enumerate(detectors):
        start, stop = (detector.get(f"SpiWavelength{end}", 0) for end in ("Start", "Stop"))
        if len(bands) == count and bands[number].all():
            start, stop = bands[number]
        lasers = track.get("IlluminationChannels", [])
        lines = [each["Wavelength"] for each in lasers if each.get("Aquire", 1)]  # Sic.
        yield optics_from(
            "confocal",
            immersion=scan.get("Objective"),
            name=(*names[number:], "")[0],
            na=na and na[1].replace(",", "."),
            emission_nm=(start + stop) / 2,
            excitation_nm=exciting_line(lines, (start + stop) / 2) if start else None,
        )
