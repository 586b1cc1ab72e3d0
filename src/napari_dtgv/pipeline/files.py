"""`restore_file`."""

import os
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from napari_dtgv.settings import Settings

_Path = str | os.PathLike[str]


def restore_file(
    source: _Path,
    output: _Path,
    psf: ArrayLike | Literal["auto", "optics"] | None = None,
    *,
    series: int | None = None,
    dtype: str | None = None,
    overwrite: bool = False,
    **arguments: Any,
) -> Settings:
    """Restore a file of any size into an OME-TIFF or an OME-Zarr, and return the settings.

    Args:
        source: A file, or a folder of numbered planes, which are one z stack.
        output: Its name ends in .tif or .zarr. It gets the source's axes, pixel size and channel
            names, and the settings.
        psf: As for `restore`, or `optics` for each channel's own, from the file's numerical
            aperture, wavelengths and pixel size.
        series: Which of the file's images, counted from 0. By default the first, with a warning
            if there are others.
        dtype: An integer type to round to. By default the result is float32.
        overwrite: Whether `output` may be replaced. `source` never is.
        arguments: Those of `restore`. `channel_axis` is only for a file that names no channels.
    """
    from napari_dtgv.files.read import Source, is_folder, planes_in  # The formats are slow to load.
    from napari_dtgv.pipeline.file_job import FileJob, Options

    path, channel_axis = Path(source), arguments.pop("channel_axis", None)
    options = Options(lambda _: psf, arguments, channel_axis, dtype, overwrite)
    opened = Source(path, planes_in(path) if is_folder(path) else ())
    job = FileJob(opened, series, Path(output), options)
    for _ in job.run():
        pass
    assert job.settings
    return job.settings
