"""Write this folder's files with Imaris's own library, PyImarisWriter, which needs Windows."""

from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np


def pixels():
    """The pixels of each file, as T, C, Z, Y, X. No two planes have the same level."""
    levels = 50 * np.arange(1, 21).reshape(2, 2, 5, 1, 1)
    return np.random.RandomState(0).poisson(levels, (2, 2, 5, 21, 27)).astype(np.uint16)


def write(path, data, compression, sections):
    from PyImarisWriter import PyImarisWriter as imaris

    class Silent(imaris.CallbackClass):
        def RecordProgress(self, *_):
            pass

    size = imaris.ImageSize(**dict(zip("tczyx", data.shape, strict=True)))
    options, parameters = imaris.Options(), imaris.Parameters()
    options.mCompressionAlgorithmType, options.mThumbnailSizeXY = getattr(imaris, compression), 8
    order, one = imaris.DimensionSequence(*"xyzct"), imaris.ImageSize(**dict.fromkeys("xyzct", 1))
    file = imaris.ImageConverter(
        "uint16", size, one, order, size, str(path), options, "", "", Silent()
    )
    file.CopyBlock(data, imaris.ImageSize())
    for section, values in sections.items():
        for name, value in values.items():
            parameters.set_value(section, name, value)
    colours = [imaris.ColorInfo() for _ in range(size.c)]
    for colour, parts in zip(colours, [(0, 1, 0, 1), (1, 0, 1, 1)], strict=False):
        colour.set_base_color(imaris.Color(*parts))
    extents = imaris.ImageExtents(
        10, 20, -1, 10 + 0.1 * size.x, 20 + 0.1 * size.y, 0.3 * size.z - 1
    )
    times = [datetime(2020, 1, 1) + timedelta(seconds=2 * n) for n in range(size.t)]
    file.Finish(extents, parameters, times, colours, False)
    with suppress(OSError):  # The library asks what it has just freed for its errors.
        file.Destroy()


if __name__ == "__main__":
    about = {
        "Image": {"NumericalAperture": 1.4, "MicroscopeMode": "Spinning Disk Confocal"},
        "Channel 0": {"Name": "α-tubulin", "LSMEmissionWavelength": "525 nm"},
        "Channel 1": {"Name": "actin", "LSMEmissionWavelength": "BP 560-615"},
    }
    folder = Path(__file__).parent
    write(folder / "gzip.ims", pixels(), "eCompressionAlgorithmGzipLevel2", about)
    write(folder / "lz4.ims", pixels()[:1, :1].copy(), "eCompressionAlgorithmShuffleLZ4", {})
