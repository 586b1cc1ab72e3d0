"""A small picture of the PSF, as the restoration will use it."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import Container
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel, QWidget

from napari_dtgv.core.checks import Array, size
from napari_dtgv.core.notices import notice_of
from napari_dtgv.optics.beads import Beads
from napari_dtgv.optics.psf import ANY_SIDE, focal_plane, prepare_psf, width
from napari_dtgv.viewer.controls import SteadyLabel, as_tooltip
from napari_dtgv.viewer.job import Job
from napari_dtgv.viewer.wording import for_the_window

_SIDE = 36  # The side of the picture, in pixels of the screen.
_WIDTHS_SHOWN = 8  # A 3D PSF is shown out to this many times its σ.
_POLLING_MILLISECONDS = 30
_Maker = Callable[[], Any]


class Shown(NamedTuple):
    """A PSF, with what is known of the beads that it was measured on."""

    psf: Any
    words: str = ""
    beads: Beads | None = None


class Thumbnail:
    """The picture of the PSF and its caption.

    Finding beads or reading a file takes time, so a job makes the PSF.
    """

    def __init__(self, maker: Callable[[], _Maker], parent: QWidget) -> None:
        self._maker = maker
        self._job: Job | None = None
        self.picture, self.caption = QLabel(), SteadyLabel(3)
        self.picture.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.picture.setToolTip("The PSF, with its faint parts brightened. In 3D: xy, and then xz.")
        self.caption.setStyleSheet("min-width: 0; max-width: 99em;")
        self.control = Container(layout="horizontal", label=" ")
        self.control.margins, self.control.min_height = (0, 0, 0, 0), _SIDE
        self.control.native.layout().addWidget(self.picture)
        self.control.native.layout().addWidget(self.caption, 1)
        self.beads: Beads | None = None
        """The beads behind the PSF that is shown, if it was measured on any."""
        self._stale = False
        self._timer = QTimer(parent)
        self._timer.timeout.connect(self._poll)

    def refresh(self) -> None:
        self._stale = True
        self._timer.start(_POLLING_MILLISECONDS)

    def _poll(self) -> None:
        """Show the finished PSF, or start making a new one.

        Only one job runs at a time, however fast the controls change.
        """
        if self._job and not self._job.ended:
            return
        job, self._job, self.beads = self._job, None, self.beads if self._job is None else None
        if self._stale:
            self._stale = False
            try:
                self._job = Job(partial(_prepared, self._maker()))
            except ValueError as error:
                self.show(None, str(error))
        elif job is None:
            self._timer.stop()
        elif job.error or job.result is None:
            self.show(None, for_the_window(notice_of(job.error)) if job.error else "")
        else:
            psf, words, self.beads = job.result
            caption = f"{size(psf.shape)} {'pixels' if psf.ndim == 2 else 'voxels'}"
            caption += f", σ ≈ {width(psf):.1f}." if psf.size > 1 else "."
            sentences = [caption, words, *(each.finding for each in job.warnings)]
            self.show(psf, " ".join(filter(None, sentences)))
            self.caption.setToolTip(as_tooltip(" ".join(map(for_the_window, job.warnings))))

    def show(self, psf: Array | None, caption: str) -> None:
        """Show a PSF that is already made."""
        self.caption.setText(caption)
        self.caption.setToolTip("")
        self.picture.setVisible(psf is not None)
        if psf is not None:
            grey = np.ascontiguousarray(255 * _views(psf), np.uint8)
            rows, columns = grey.shape
            image = QImage(grey.tobytes(), columns, rows, columns, QImage.Format.Format_Grayscale8)
            whole, wide = QPixmap.fromImage(image.copy()), _SIDE * (psf.ndim - 1)
            self.picture.setPixmap(whole.scaled(wide, _SIDE, Qt.AspectRatioMode.KeepAspectRatio))
            # The form gives every label one width.
            self.picture.setStyleSheet(f"min-width: {wide}px; max-width: {wide}px;")


def _views(psf: Array) -> Array:
    """Draw a PSF in values from 0 to 1.

    A 3D one shows the middle of its plane of focus beside that of its xz section.
    """
    if psf.ndim == 2:
        return np.sqrt(psf / psf.max())
    radius = min(max(psf.shape) // 2, round(_WIDTHS_SHOWN * width(psf)))
    views = []
    for view in (focal_plane(psf), psf[:, psf.shape[1] // 2]):
        rows, columns = (slice(n // 2, n // 2 + 2 * radius + 1) for n in view.shape)
        views.append(np.pad(view, radius)[rows, columns])
    return np.cbrt(np.hstack(views) / psf.max())


def _prepared(make: _Maker) -> Generator[None, None, Shown | None]:
    yield
    made = make()
    shown = made if isinstance(made, Shown) else Shown(made)
    psf = shown.psf
    if isinstance(psf, list):  # One for each channel.
        psf = next((each for each in psf if each is not None), None)
    if psf is None:
        return None
    return shown._replace(psf=prepare_psf(psf, (ANY_SIDE,) * np.ndim(psf)))
