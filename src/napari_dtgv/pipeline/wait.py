"""Forecast how long a job will take, from its first moment and with the search included.

The first forecast comes from the size of the job, and from the time that a few Fourier transforms
take on this machine. As the run goes on, its own pace takes over.
"""

import math
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Forecast, Progress, Work
from napari_dtgv.pipeline.check import Call
from napari_dtgv.plan import Plan
from napari_dtgv.plan.footprint import Footprint
from napari_dtgv.run.tiling.tiles import tile_cost
from napari_dtgv.solvers.threads import CORES

_T = TypeVar("_T")

# Looking through the whole image before the choices are made costs this much per pixel, in the
# unit of `Method.run_cost`.
_READING = 25
_SAMPLE_PIXELS = {2: 2**17, 3: 2**19}  # The choices are made on at most so many pixels.
_PROBE = 16, 180, 180  # The shape that is transformed. It is too large for a core's own cache.
_SPEED_BY_CORES = 0.7  # The speed is taken to go with this power of the number of cores.
_LEAST_LEFT = 0.15  # Work that has outlasted its forecast is given this share of that again.
_TRUSTED_SHARE = 0.08  # After this share of a run, its own pace counts as much as the forecast.
_LONGEST_PAUSE = 0.5  # If the caller takes more seconds than this between two steps, it has paused.


@cache
def _seconds_per_pixel() -> float:
    """Time a transform in place, since asking for new memory takes an uncertain time."""
    field: Array = np.zeros(_PROBE, np.complex64)
    times = []
    for _ in range(5):
        began = time.perf_counter()
        np.fft.fftn(field, norm="ortho", out=field)
        times.append(time.perf_counter() - began)
    return min(times) / field.size


class Wait:
    """The clock of one job. Work that goes through it yields its progress with a `forecast`."""

    def __init__(self, call: Call, tell: Callable[[Forecast], object] = id) -> None:
        """`tell` is called with each forecast too."""
        self._request, self._tell, self._share = call.request, tell, 0.0
        self._speed = min(call.outputs.threads, CORES) ** _SPEED_BY_CORES
        self.spent = 0.0
        """The seconds that the job has taken so far, without any pause."""

    def choosing(self, work: Work[_T]) -> Work[_T]:
        """Pass on the work of making the choices."""
        request, image = self._request, self._request.image
        sample = min(math.prod(image.sides), _SAMPLE_PIXELS[len(image.sides)])
        costs = (x.method.choosing_cost for x in request.channels if not x.fidelity)
        own = _seconds_per_pixel() * (_READING * math.prod(image.shape) + sample * sum(costs))
        own /= self._speed
        run = self._of_run(request.channels)
        return self._timed(work, lambda _, spent: max(own - spent, _LEAST_LEFT * own) + run)

    def running(self, plan: Plan, work: Generator[Progress]) -> Generator[Progress]:
        """Pass on the work of following a plan. A resumed run begins with a share that is done."""
        planned = total = self._of_run(plan.channels)
        first = share = -1.0

        def left(progress: Progress, spent: float) -> float:
            nonlocal first, share, total
            if progress.of_run > share:
                first, share = progress.of_run if first < 0 else first, progress.of_run
                # This is the pace so far, as if some share had been done at the planned one before.
                head_start = _TRUSTED_SHARE * (1 - first) or 1
                pace = (spent + head_start * planned) / (share - first + head_start)
                total = spent + (1 - share) * pace
            return max(total - spent, _LEAST_LEFT * (1 - share) * total)

        return self._timed(work, left)

    def _of_run(self, channels: Sequence[Footprint]) -> float:
        image = self._request.image
        pixels = image.count * tile_cost(image, channels, self._request.tile).pixels
        costs = (each.method.run_cost for each in channels)
        return _seconds_per_pixel() * pixels * sum(costs) / self._speed

    def _timed(self, work: Work[_T], left: Callable[[Progress, float], float]) -> Work[_T]:
        """Add a forecast to each progress. `left` gets it, and the seconds spent on this work."""
        before, resumed_at = self.spent, time.perf_counter()
        try:
            while True:
                progress = next(work)
                self.spent += (yielded_at := time.perf_counter()) - resumed_at
                seconds = left(progress, self.spent - before)
                self._share = max(self._share, self.spent / (self.spent + seconds))
                self._tell(forecast := Forecast(progress.words, self._share, seconds))
                yield replace(progress, forecast=forecast)
                resumed_at = max(yielded_at, time.perf_counter() - _LONGEST_PAUSE)
        except StopIteration as end:
            self.spent += time.perf_counter() - resumed_at
            return end.value
        finally:
            work.close()
