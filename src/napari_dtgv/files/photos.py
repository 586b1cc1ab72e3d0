"""PNG and JPEG. Provenance goes into their comments, and the orientation into their EXIF."""

import io
import struct
import zlib
from contextlib import suppress
from pathlib import Path

import imagecodecs
import imageio.v3 as iio
import numpy as np
from PIL import Image

from napari_dtgv.core.checks import Array
from napari_dtgv.core.picture import Picture

_MARK = b"napari-dtgv\0"
_PNG_HEADER = 33  # The signature and IHDR.
_LONGEST_SEGMENT = 65_000
_ORIENTATION = 274


def read_png(path: Path) -> Picture:
    raw, ours = path.read_bytes(), None
    length, kind = struct.unpack_from(">I4s", raw, _PNG_HEADER)
    if kind == b"tEXt" and raw.startswith(_MARK, _PNG_HEADER + 8):
        ours = raw[_PNG_HEADER + 8 :][len(_MARK) : length].decode()
    # Pillow would cut 16-bit colour to 8.
    return _picture(imagecodecs.png_decode(raw), ours, _png_exif(raw))


def read_jpeg(path: Path) -> Picture:
    raw, at, ours = path.read_bytes(), 2, b""
    while raw[at : at + 1] == b"\xff" and (0xE0 <= raw[at + 1] <= 0xEF or raw[at + 1] == 0xFE):
        end = at + 2 + int.from_bytes(raw[at + 2 : at + 4])
        if raw.startswith(_MARK, at + 4):
            ours += raw[at + 4 + len(_MARK) : end]
        at = end
    with Image.open(io.BytesIO(raw)) as image:
        data = np.array(image.convert("L" if image.mode == "L" else "RGB"))
        return _picture(data, ours.decode() or None, image.info.get("exif", b""))


def _png_exif(raw: bytes) -> bytes:
    """Find the EXIF chunk of a PNG. Pillow would decode the whole image again to look for it."""
    at = 8
    while at + 8 <= len(raw):
        length, kind = struct.unpack_from(">I4s", raw, at)
        if kind == b"eXIf":
            return raw[at + 8 : at + 8 + length]
        at += length + 12
    return b""


def _picture(data: Array, provenance: str | None, exif: bytes) -> Picture:
    tags = Image.Exif()
    with suppress(SyntaxError, struct.error):  # Damaged EXIF does the pixels no harm.
        tags.load(exif)
    turn = tags.get(_ORIENTATION, 1)
    samples = data.shape[2] if data.ndim == 3 else 1
    axes = {1: "YX", 2: "YXC"}.get(samples, "YXS")
    orientation = turn if turn in range(1, 9) else 1
    return Picture(data, axes, samples in (2, 4), provenance=provenance, orientation=orientation)


def _exif(orientation: int) -> bytes:
    tags = Image.Exif()
    tags[_ORIENTATION] = orientation
    return b"" if orientation == 1 else tags.tobytes()


def write_png(path: Path, data: Array, like: Picture) -> None:
    raw = bytes(imagecodecs.png_encode(np.ascontiguousarray(data)))
    contents = {
        b"tEXt": like.provenance and _MARK + like.provenance.encode("ascii"),
        b"eXIf": _exif(like.orientation).removeprefix(b"Exif\0\0"),
    }
    chunks = b"".join(
        len(content).to_bytes(4) + kind + content + zlib.crc32(kind + content).to_bytes(4)
        for kind, content in contents.items()
        if content
    )
    path.write_bytes(raw[:_PNG_HEADER] + chunks + raw[_PNG_HEADER:])


def write_jpeg(path: Path, data: Array, like: Picture) -> None:
    raw = iio.imwrite("<bytes>", data, extension=".jpg", quality=98, exif=_exif(like.orientation))
    text = (like.provenance or "").encode()
    parts = (_MARK + text[n : n + _LONGEST_SEGMENT] for n in range(0, len(text), _LONGEST_SEGMENT))
    comments = b"".join(b"\xff\xfe" + (len(part) + 2).to_bytes(2) + part for part in parts)
    after_jfif = 4 + int.from_bytes(raw[4:6])
    path.write_bytes(raw[:after_jfif] + comments + raw[after_jfif:])
