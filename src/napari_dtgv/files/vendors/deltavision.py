"""Read DeltaVision, and the MRC files of Priism, which have the same header."""

import math
import struct
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mrc
import mrc.lenses
import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import optics_from
from napari_dtgv.core.modality import TRANSMITTED
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.axes import even_step, forgiving, separated, spacing, squeezed, with_steps
from napari_dtgv.files.lazy import lazy
from napari_dtgv.files.raw import RawArray

_HEADER_BYTES = 1024
# The order of the planes, slowest axis first, by the header's number for it. P is the panel.
_SEQUENCES = (
    *("PCTZ", "PTZC", "PTCZ", "TCPZ", "TPCZ", "TPZC", "ZTPC", "ZTCP"),
    *("ZCTP", "TCZP", "TZCP", "TZPC", "ZPTC", "ZPCT", "ZCPT"),
)
# A file of this type has four titles, and in place of the other six a count of time points with
# 32 bits, a count of panels, and the wavelengths of its channels from the sixth to the twelfth.
_WITH_PANELS, _TIMES_AT, _PANELS_AT, _MORE_WAVELENGTHS_AT = 100, 852, 880, 676
_TITLES_AT, _TITLE_BYTES = 224, 80
# What softWoRx writes for each plane: so many integers, and then at least so many floats.
_PLANE_INTEGERS, _PLANE_FLOATS = 8, 14
_TIME, _STAGE, _LASER = 1, slice(2, 4), 10  # Their places among those floats.


class _Headers(mrc.DVFile):
    """The headers of a file. Its pixels are not mapped, since the file may be cut short."""

    def open(self) -> None:
        """Leave the pixels in the file."""

    def numbers(self, layout: str, offset: int) -> tuple[Any, ...]:
        """Read values of the main header that the library does not name."""
        with Path(self.path).open("rb") as file:
            return struct.unpack_from(self._byte_order + layout, file.read(_HEADER_BYTES), offset)


def images(path: Path) -> list[Callable[[], Picture]]:
    """List the images of a file: one for each panel, or for each position of the stage."""
    file = _Headers(path)
    header = file.hdr
    shape = header.n_sections, header.height, header.width
    RawArray(path, offset := _HEADER_BYTES + header.ext_hdr_len, shape, file.dtype).check_length()
    sizes, records = _sizes(file), _plane_records(file)
    if sizes["P"] == 1 and records is not None:
        sizes = _with_positions(sizes, records)
    axes, leading = "".join(sizes), tuple(sizes.values())
    pixels = lazy(RawArray(path.resolve(), offset, leading + shape[1:], file.dtype))
    records = np.zeros((header.n_sections, _PLANE_FLOATS)) if records is None else records
    each_record = separated(Picture(records.reshape(*leading, -1), axes + "F"), "P")
    return [
        partial(_described, squeezed(picture), file, own)
        for picture, own in zip(
            separated(Picture(pixels, axes + "YX"), "P"), each_record, strict=True
        )
    ]


def _sizes(file: _Headers) -> dict[str, int]:
    """Return the number of panels, times, depths and channels, slowest axis first."""
    header, panels = file.hdr, 1
    times = header.nt % 2**16  # It has no sign.
    (stated,) = file.numbers("i", _PANELS_AT)
    # Other programs keep the type, and write titles over the counts.
    if header.img_type == _WITH_PANELS and 0 <= stated <= header.n_sections:
        panels = stated
        (many_times,) = file.numbers("i", _TIMES_AT)
        if times in (0, 2**16 - 1) and many_times > 0:
            times = many_times
    counts = {"P": panels or 1, "T": times or 1, "C": header.nc or 1}
    counts["Z"], left_over = divmod(header.n_sections, math.prod(counts.values()))
    if left_over or min(counts.values()) < 1:
        raise Refusal(
            "unsupported_file", "its planes do not divide among its channels and time points"
        )
    sequence = header.img_seq if 0 <= header.img_seq < len(_SEQUENCES) else 0
    return {axis: counts[axis] for axis in _SEQUENCES[sequence]}


def _plane_records(file: _Headers) -> Array | None:
    """Return the floats that softWoRx wrote for each plane, as rows, or None if it wrote none."""
    header = file.hdr
    count = (header.n_ints + header.n_floats) * header.n_sections
    is_usual = header.n_ints == _PLANE_INTEGERS and header.n_floats >= _PLANE_FLOATS
    if not is_usual or header.ext_hdr_len < 4 * count:
        return None
    words = np.frombuffer(file.ext_hdr.buffer, f"{file._byte_order}f4", count)
    return words.reshape(header.n_sections, -1)[:, _PLANE_INTEGERS:]


def _with_positions(sizes: dict[str, int], records: Array) -> dict[str, int]:
    """Split the time points of a file without panels into rounds of the stage's positions.

    The stage visits all its positions in each round, in the same order. One that follows a cell
    by small steps, or corrects a drift, never returns so, and leaves one image.
    """
    planes = np.arange(len(records)).reshape(list(sizes.values()))
    firsts = planes[tuple(slice(None) if axis == "T" else 0 for axis in sizes)]
    stages = records[firsts, _STAGE]
    count = len(np.unique(stages, axis=0))
    if len(stages) % count or (stages.reshape(-1, count, 2) != stages[:count]).any():
        return sizes
    split = {"T": sizes["T"] // count, "P": count}
    parts = (split if axis == "T" else {axis: sizes[axis]} for axis in sizes if axis != "P")
    return {axis: length for part in parts for axis, length in part.items()}


@forgiving
def _described(picture: Picture, file: _Headers, records: Picture) -> Picture:
    """Add the sizes and the optics. `records` has the floats of each of the picture's planes."""

    def along(wanted: str, field: int) -> list[float]:
        key = (slice(None) if axis == wanted else 0 for axis in records.axes[:-1])
        return records.data[*key, field].tolist()

    header, sizes = file.hdr, dict(zip("XYZ", file.voxel_size, strict=True))
    is_calibrated = set(sizes.values()) != {1}  # Programs write 1 where they know no size.
    steps = {axis: spacing(f"{size:.7g}", "µm") for axis, size in sizes.items() if is_calibrated}
    is_new, count = header.img_type == _WITH_PANELS, picture.length("C")
    lights = [getattr(header, f"wave{n}") for n in range(1, 6)]
    lights = [*lights, *file.numbers("7h", _MORE_WAVELENGTHS_AT) * is_new, *[0] * count][:count]
    lens: Any = mrc.lenses.D.get(header.lens_num, {})
    # softWoRx gives transmitted light a negative wavelength, and a SIM reconstruction this ending.
    mode = "SIM" if "_SIR" in Path(file.path).name else "widefield"
    optics = (
        optics_from(
            TRANSMITTED if light < 0 else mode,
            # The list has no word for silicone oil, which only the lens's name tells.
            immersion=lens["name"] if lens.get("immersion") == "Other" else lens.get("immersion"),
            na=lens.get("lensNA"),
            emission_nm=light,
            excitation_nm=laser,
        )
        for light, laser in zip(lights, along("C", _LASER), strict=True)
    )
    names = tuple(f"{light} nm" if light > 0 else "" for light in lights)
    titles = file.numbers(f"{_TITLE_BYTES}s" * (4 if is_new else 10), _TITLES_AT)
    return replace(
        with_steps(picture, steps | {"T": even_step(along("T", _TIME), "s")}),
        channel_names=names * any(names),
        optics=tuple(optics),
        notes=b"\n".join(titles).decode("latin-1"),
    )
