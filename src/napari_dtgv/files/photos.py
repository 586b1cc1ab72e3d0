"""PNG and JPEG. Provenance goes into their comments."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import imageio.v3 as iio
import numpy as np

from napari_dtgv.imaging.checks import Array
from napari_dtgv.imaging.picture import Picture

_MARK = b"napari-dtgv\0"
_PNG_HEADER = 33  # The signature and IHDR.
_LONGEST_SEGMENT = 65_000


def read_png(path: Path) -> Picture:
    raw, ours = path.read_bytes(), None
    length, kind = struct.unpack_from(">I4s", raw, _PNG_HEADER)
    if kind == b"tEXt" and raw.startswith(_MARK, _PNG_HEADER + 8):
        ours = raw[_PNG_HEADER + 8 :][len(_MARK) : length].decode()
    return _picture(imagecodecs.png_decode(raw), ours)  # Pillow would cut 16-bit colour to 8.


def read_jpeg(path: Path) -> Picture:
    raw, at, ours = path.read_bytes(), 2, b""
    while raw[at : at + 1] == b"\xff" and (0xE0 <= raw[at + 1] <= 0xEF or raw[at + 1] == 0xFE):
        end = at + 2 + int.from_bytes(raw[at + 2 : at + 4])
        if raw.startswith(_MARK, at + 4):
            ours += raw[at + 4 + len(_MARK) : end]
        at = end
    mode = "L" if iio.immeta(io.BytesIO(raw), plugin="pillow")["mode"] == "L" else "RGB"
    return _picture(iio.imread(raw, plugin="pillow", index=0, mode=mode), ours.decode() or None)


def _picture(data: Array, provenance: str | None) -> Picture:
    samples = data.shape[2] if data.ndim == 3 else 1
    axes = {1: "YX", 2: "YXC"}.get(samples, "YXS")
    return Picture(data, axes, samples in (2, 4), provenance=provenance)


def write_png(path: Path, data: Array, provenance: str | None) -> None:
    raw, chunk = imagecodecs.png_encode(np.ascontiguousarray(data)), b""
    if provenance:
        body = b"tEXt" + _MARK + provenance.encode("ascii")
        chunk = (len(body) - 4).to_bytes(4) + body + zlib.crc32(body).to_bytes(4)
    path.write_bytes(bytes(raw[:_PNG_HEADER]) + chunk + bytes(raw[_PNG_HEADER:]))


def write_jpeg(path: Path, data: Array, provenance: str | None) -> None:
    raw, text = (
        iio.imwrite("<bytes>", data, extension=".jpg", quality=98),
        (provenance or "").encode(),
    )
    parts = (_MARK + text[n : n + _LONGEST_SEGMENT] for n in range(0, len(text), _LONGEST_SEGMENT))
    comments = b"".join(b"\xff\xfe" + (len(part) + 2).to_bytes(2) + part for part in parts)
    after_jfif = 4 + int.from_bytes(raw[4:6])
    path.write_bytes(raw[:after_jfif] + comments + raw[after_jfif:])
