"""One channel of a plane or a volume, made ready for tracing, and the fibres in it."""

import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import angles_of
from napari_dtgv.core.notices import warn
from napari_dtgv.core.statistics import fill_missing, finite_values, spread
from napari_dtgv.measure.tracing.crests import along_crests
from napari_dtgv.measure.tracing.evidence import evidence_for
from napari_dtgv.measure.tracing.fibre import Fibre
from napari_dtgv.measure.tracing.linking import Piece
from napari_dtgv.measure.tracing.noise import Noise
from napari_dtgv.measure.tracing.paths import lengths_along, runs, tangents
from napari_dtgv.measure.tracing.ribbons import along_ribbons, are_ribbons
from napari_dtgv.measure.tracing.ridges import busiest_block
from napari_dtgv.measure.tracing.sections import REACH, Bell, bells_of, typical_section
from napari_dtgv.measure.tracing.spans import spans_in

_SMALLEST_SIDE = 8  # A plane with a shorter side holds no fibre that could be told from a spot.
_NARROW_HINT = 6  # Fibres that are said to be narrower than so many pixels are no ribbons.
_SHORTEST_PART = 4  # A part of a fibre within a region counts from so many points.
_LOOK_AHEAD = 3  # An end looks for a border within one width and so many pixels more.
_SAMPLED_TRACES = 50  # The longest so many say how much wider the fibres are in the raw image.
# Traces are rims if their two flanks typically differ by this share of their height. Those of
# twenty images of true fibres reach 0.3.
_LOPSIDED = 0.7
_MIXED = 2.5  # Ribbons are of mixed kinds if the quartiles of their widths differ by this factor.


class Scene(NamedTuple):
    """An image with bright fibres, a standard deviation of about 1, and no gaps."""

    values: Array
    known: Array
    unit: float
    """The image's own units per unit of `values`."""
    noise: Noise

    @classmethod
    def of(cls, image: Array, dark: bool) -> "Scene":
        """Prepare an image whose missing pixels are NaN."""
        known = np.isfinite(image)
        own = finite_values(image.flat[:: 1 + image.size // 2**20 * 2])
        level, unit = (float(np.median(own)), spread(own) or 1) if own.size else (0, 1)
        values, signed = np.zeros(image.shape, np.float32), -unit if dark else unit
        for index in np.ndindex(image.shape[:-2]):
            if known[index].any():
                values[index] = (fill_missing(image[index]) - level) / signed
        return cls(values, known, unit, Noise.of(image, level, signed))


def fibres_in(
    scene: Scene, raw: Scene | None, labels: Array | None, steps: Array, width: float | None,
    **place: Any,
) -> Generator[None, None, list[Fibre]]:  # fmt: skip
    """Trace and measure the fibres of a scene, longest first.

    `raw` gives the evidence, and may be the scene itself. `place` has their plane and channel.
    """
    if min(scene.values.shape[-2:]) < _SMALLEST_SIDE:
        return []
    if is_mat := scene.values.ndim == 2 and _shows_ribbons(scene, width):
        yield
        traces = along_ribbons(scene.values, spans_in(scene.values, scene.known, scene.noise))
    else:
        traces = yield from along_crests(scene.values, scene.known, scene.noise, steps, width)
    parts = sorted(_in_regions(traces, labels, steps), key=lambda x: -len(x[0].path))
    traces = [each for each, _ in parts]
    bells = yield from _bells(scene, traces, steps)
    raw_bells = (yield from _bells_in_raw(raw, traces, steps)) if raw and raw is not scene else None
    fibres = []
    for number, ((trace, region), bell) in enumerate(zip(parts, bells, strict=True)):
        yield
        own = trace.width if is_mat else bell.width
        in_raw = own * raw_bells[number].width / bell.width if raw_bells else math.nan
        evidence = math.nan
        if raw and raw.noise.camera:
            widest = own if math.isnan(in_raw) else max(own, in_raw)
            evidence = evidence_for(trace.path, widest, raw.values, raw.known, raw.noise, steps)
        is_cut = _touches_border(trace, scene.known, labels, region, steps)
        figures: dict[str, Any] = {
            "brightness": bell.height * scene.unit,
            "evidence": evidence,
            "raw_width": in_raw,
        }
        shape: dict[str, Any] = _shape_of(trace.path) | {
            "width": own,
            "touches_border": is_cut,
            "region": region,
        }
        fibres.append(Fibre(trace.path / steps, **figures, **shape, **place))
    if fibres:
        _doubt_widths(fibres, bells, is_mat)
    return fibres


def _shows_ribbons(scene: Scene, width: float | None) -> bool:
    if width and width < _NARROW_HINT:
        return False
    sample = busiest_block(scene.values)
    return are_ribbons(spans_in(sample, np.ones(sample.shape, bool), scene.noise))


def _in_regions(
    traces: list[Piece], labels: Array | None, steps: Array
) -> Iterator[tuple[Piece, int]]:
    """Cut traces where they leave a region, and yield each part with its label."""
    for trace in traces:
        if labels is None:
            yield trace, 0
            continue
        own = labels[
            *np.rint(trace.path / steps).astype(int).clip(0, np.subtract(labels.shape, 1)).T
        ]
        for label in np.unique(own[own != 0]).tolist():
            parts = (trace.path[each] for each in runs(own == label))
            yield from ((trace._replace(path=x), label) for x in parts if len(x) >= _SHORTEST_PART)


def _bells(scene: Scene, traces: list[Piece], steps: Array) -> Generator[None, None, list[Bell]]:
    """Fit a bell to each trace in a scene, which need not be the one that they were found in."""
    sections = []
    for trace in traces:
        yield
        sections.append(typical_section(scene.values, trace.path, steps, REACH * trace.width))
    return bells_of(sections, [len(each.path) for each in traces])


def _bells_in_raw(
    raw: Scene, traces: list[Piece], steps: Array
) -> Generator[None, None, list[Bell]]:
    """Fit bells in the raw image, over sections that are as much wider as its typical fibre is."""
    first = yield from _bells(raw, traces[:_SAMPLED_TRACES], steps)
    ratios = [bell.width / trace.width for bell, trace in zip(first, traces, strict=False)]
    factor = max(float(np.median(ratios or [1])), 1)
    return (yield from _bells(raw, [x._replace(width=factor * x.width) for x in traces], steps))


def _shape_of(path: Array) -> dict[str, Any]:
    """Return the length, the straightness and the mean direction of a path."""
    along, length = tangents(path), float(lengths_along(path)[-1])
    axis = np.linalg.eigh(along.T @ along)[1][:, -1]
    angle, elevation = angles_of(*np.pad(axis, (3 - len(axis), 0)))
    straightness = min(float(np.linalg.norm(path[-1] - path[0])) / (length or 1), 1)
    figures = {"angle": float(angle) + 0, "elevation": float(elevation) + 0}
    return figures | {"length": length, "straightness": straightness}


def _touches_border(
    trace: Piece, known: Array, labels: Array | None, region: int, steps: Array
) -> bool:
    """Tell whether either end of a trace heads out of the image, its data or its region."""
    ends, headings = trace.path[[0, -1]], tangents(trace.path)[[0, -1]] * [[-1], [1]]
    ahead = np.arange(trace.width + _LOOK_AHEAD)[:, None, None]
    pixels = np.rint((ends + ahead * headings) / steps).astype(int).reshape(-1, known.ndim)
    if (pixels < 0).any() or (pixels >= known.shape).any():
        return True
    leaves_region = labels is not None and (labels[*pixels.T] != region).any()
    return bool(leaves_region or not known[*pixels.T].all())


def _doubt_widths(fibres: list[Fibre], bells: list[Bell], is_mat: bool) -> None:
    """Warn where the widths may be those of the rims of ribbons."""
    low, high = np.quantile([each.width for each in fibres], [1 / 4, 3 / 4])
    lopsided = np.median([abs(each.step) / max(each.height, 1e-9) for each in bells])
    if is_mat and high > _MIXED * low:
        finding = (
            f"The fibres are flat ribbons of very different widths, from {low:.0f} to {high:.0f} "
            "pixels between the quartiles. The narrow ones may be rims or scraps of wider ones."
        )
        warn("doubtful_widths", finding, "Look at the traces before you use their widths.")
    elif not is_mat and lopsided > _LOPSIDED:
        finding = (
            "Most traces are far brighter on one side than on the other, so they may be the rims "
            "of wider things. Their widths would then be those of the rims."
        )
        warn(
            "doubtful_widths", finding, "Look at the traces, and give the fibres' width as a hint."
        )
