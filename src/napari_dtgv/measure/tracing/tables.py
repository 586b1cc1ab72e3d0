"""The tables of traced fibres, for the command line and the viewer alike."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Work
from napari_dtgv.files.table import Cell, write_table
from napari_dtgv.measure.colours import as_brightness, as_one_channel
from napari_dtgv.measure.measuring import as_arguments
from napari_dtgv.measure.places import Place, needed_columns
from napari_dtgv.measure.tracing.fibre import Fibre
from napari_dtgv.measure.tracing.paths import lengths_along
from napari_dtgv.measure.tracing.trace import tracings

SUPPORTED = 5
"""A fibre counts as supported from this evidence on, which noise alone hardly ever gives."""

_SIZES = "length", "width", "raw_width"
_FIGURES = *_SIZES, "straightness", "angle", "brightness", "evidence"
_MEDIANS = *_SIZES, "straightness", "evidence"
_Record = dict[str, Cell]


class Traced(NamedTuple):
    """The fibres of one region, in one channel of a plane or a volume."""

    place: Place
    label: int
    plane: int
    channel: int
    channel_name: str
    fibres: list[Fibre]
    area: int
    """The number of the region's pixels or voxels that hold data."""
    dimensions: int
    sides_um: tuple[float, ...] | None
    """The sides of a pixel or a voxel in µm, if they are known."""

    def with_evidence(self, least: float) -> "Traced":
        """Drop the fibres whose evidence is known to be lower."""
        return self._replace(fibres=[each for each in self.fibres if not each.evidence < least])

    def sizes_um(self, fibre: Fibre) -> dict[str, float]:
        """Return a fibre's length and widths in µm. They are NaN if the pixel size is unknown."""
        if not self.sides_um:
            return dict.fromkeys(_SIZES, math.nan)
        length = float(lengths_along(fibre.points * self.sides_um)[-1])
        # Oblong pixels keep a fibre's area, so its width shrinks as its length grows.
        across = math.prod(self.sides_um) * fibre.length / length
        across = self.sides_um[-1] if self.dimensions == 3 else across
        return {
            "length": length,
            "width": across * fibre.width,
            "raw_width": across * fibre.raw_width,
        }


def traced_in(
    picture: Picture, raw: Picture | None, place: Place, **arguments: Any
) -> Work[list[Traced]]:
    """Trace a picture as `trace_fibres` does an array. Its own axes and voxel size are used."""
    if (grey := as_one_channel(raw or picture)) is not (raw or picture):
        picture, raw = (as_brightness(picture), grey) if raw else (grey, None)
    dimensions, sized = arguments["dimensions"], picture.with_typed_voxel(arguments.get("spacing"))
    sides = sized.voxel_nm if dimensions == 3 else sized.pixel_size_nm
    sides_um, given = (
        sides and tuple(each / 1000 for each in sides),
        as_arguments(picture, arguments),
    )
    if raw is not None:
        given["raw"] = as_arguments(in_order_of(picture, raw), arguments)["image"]
    found = []
    for plane, channel, fibres, areas in (yield from tracings(**given)):
        regions = defaultdict[int, list[Fibre]](list)
        for each in fibres:
            regions[each.region].append(each)
        name = picture.channel_name(channel)
        found += [
            Traced(place, label, plane, channel, name, regions[label], area, dimensions, sides_um)
            for label, area in areas.items()
        ]
    return found


def in_order_of(result: Picture, raw: Picture) -> Picture:
    """Give a source the axes of its result, whose format may have stored them in another order."""
    own, wanted = (each.axes.replace("S", "C") for each in (raw, result))
    order = list(map(own.index, wanted)) if sorted(own) == sorted(wanted) else range(len(own))
    return replace(result, data=raw.data.transpose(list(order)), has_alpha=raw.has_alpha)


def write_fibres(path: Path, table: Sequence[Traced]) -> None:
    """Write a row for each fibre. Sizes are in pixels, and also in µm where those are known."""
    records, has_sizes = [], any(each.sides_um for each in table)
    for traced, start in zip(table, _beginnings(table), strict=True):
        for number, fibre in enumerate(traced.fibres):
            figures = {name: getattr(fibre, name) for name in _FIGURES}
            figures |= {"elevation": fibre.elevation} if traced.dimensions == 3 else {}
            figures |= {f"{k}_um": v for k, v in traced.sizes_um(fibre).items() if has_sizes}
            marks = {"touches_border": int(fibre.touches_border)}
            records.append(start | {"fibre": number} | _rounded(figures) | marks)
    _write(path, records, ["image", "label", "plane", "channel", "fibre", *_FIGURES])


def write_summary(path: Path, table: Sequence[Traced]) -> None:
    """Write a row for each image, or for each region, plane and channel that it has."""
    has_sizes = any(each.sides_um for each in table)
    every = (
        _rounded(summary_of([each], False) | (summary_of([each], True) if has_sizes else {}))
        for each in table
    )
    _write(path, [a | b for a, b in zip(_beginnings(table), every, strict=True)], ["image"])


def summary_of(parts: Sequence[Traced], in_um: bool) -> dict[str, float]:
    """Sum up the fibres of some parts of one image, in pixels or in µm."""
    sizes_of = parts[0].sizes_um if in_um else lambda _: {}
    fibres = [vars(each) | sizes_of(each) for part in parts for each in part.fibres]
    pixel = math.prod(parts[0].sides_um or [math.nan]) if in_um else 1
    size, length = pixel * sum(x.area for x in parts), sum(each["length"] for each in fibres)
    medians = {name: _median([each[name] for each in fibres]) for name in _MEDIANS}
    space, power = ("volume", 3) if parts[0].dimensions == 3 else ("area", 2)
    density = length / size if size else math.nan
    if in_um:
        totals = {
            f"{space}_um{power}": size,
            "total_length_um": length,
            f"length_um_per_um{power}": density,
        }
        return totals | {f"median_{name}_um": medians[name] for name in _SIZES}
    known = [each["evidence"] for each in fibres if not math.isnan(each["evidence"])]
    counts = {
        "count": len(fibres),
        "supported": sum(x >= SUPPORTED for x in known) if known or not fibres else math.nan,
    }
    totals = {space: size, "total_length": length, f"length_per_{space}": density}
    return counts | totals | {f"median_{name}": value for name, value in medians.items()}


def _median(values: list[float]) -> float:
    known = [each for each in values if not math.isnan(each)]
    return float(np.median(known)) if known else math.nan


def _beginnings(table: Sequence[Traced]) -> list[_Record]:
    """Return the cells that say where each entry is from."""
    groups = needed_columns(each.place for each in table)
    return [
        {name: getattr(each.place, name) for name in ("image", *groups)}
        | {name: getattr(each, name) for name in ("label", "plane", "channel", "channel_name")}
        for each in table
    ]


def _rounded(figures: dict[str, float]) -> _Record:
    return {k: v if isinstance(v, int) else float(f"{v:.5g}") for k, v in figures.items()}


def _write(path: Path, records: list[_Record], header: list[str]) -> None:
    write_table(path, list(records[0]) if records else header, (list(x.values()) for x in records))
