"""Have the kernels of an automatic restoration compiled or loaded before they are needed."""

from collections.abc import Generator

import numpy as np

from napari_dtgv.engine.run import iterations, screen_parts
from napari_dtgv.engine.whole_plane import parts_of
from napari_dtgv.finish import Finish
from napari_dtgv.models import MODELS
from napari_dtgv.noise.camera import Camera
from napari_dtgv.settings import Settings


def warm_up() -> Generator[None]:
    """Restore a tiny plane. It yields wherever it can be cancelled."""
    plane = np.random.default_rng(0).poisson(9, (1, 24, 24)).astype(np.float32)
    finish = Finish(shares=((9, 1),), fidelity=1, two_passes=True)
    plain = Settings(model="tgv", camera=Camera(), fidelity=1, **MODELS["tgv"].parameters)
    parts = parts_of([plain.replace(finish=finish, max_iterations=7)])
    for _ in iterations(screen_parts(plane, parts), parts, residual=False):
        yield
