"""The bar that shows how far a job has come, and how long is left."""

import time

from qtpy.QtWidgets import QProgressBar

from napari_dtgv.core.progress import Forecast, time_left

# Each change of the bar has the whole window drawn again, so it changes no more often than this.
_LEAST_SECONDS = 0.5


class WaitBar(QProgressBar):
    def __init__(self) -> None:
        super().__init__()
        self.setToolTip("How far the run has come, and how long it is likely to take still.")
        self._newest: list[tuple[Forecast, float]] = []
        self._shown_at = 0.0

    def begin(self) -> None:
        """Empty the bar for a new job."""
        self._newest, self._shown_at = [], 0
        self.setValue(0)
        self.setFormat("%p%")

    def tell(self, forecast: Forecast) -> None:
        """Note a forecast. A worker's thread may call this."""
        self._newest = [(forecast, time.monotonic())]

    def refresh(self) -> float:
        """Show the newest forecast, counted down to now. Return the share that is shown."""
        now = time.monotonic()
        for forecast, made_at in self._newest if now - self._shown_at > _LEAST_SECONDS else ():
            self._shown_at = now
            self.setUpdatesEnabled(False)  # Or else the window would be drawn twice, and at once.
            self.setValue(round(100 * forecast.share))
            self.setFormat(time_left(forecast.seconds_left - (now - made_at)))
            self.setUpdatesEnabled(True)
        return self.value() / 100
