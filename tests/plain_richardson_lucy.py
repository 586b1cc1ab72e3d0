"""A method that the package does not have, added as docs/development.md says."""

import numpy as np

from napari_dtgv.models import Model, papers
from napari_dtgv.models.method import Iterate, Method
from napari_dtgv.solvers.stopping import Record


class PaddedLight:
    """The way from the light on a padded grid back to the image."""

    def __init__(self, problem):
        (data,), (term,) = problem.data, problem.data_terms
        self.data = np.pad(data, problem.padding, constant_values=np.nan)
        self.blur = term.forward.on_grid(self.data.shape)
        pairs = zip(problem.padding, data.shape, strict=True)
        self._inside = tuple(slice(before, before + length) for (before, _), length in pairs)

    def image(self, light):
        return np.where(np.isnan(self.data), np.nan, light)[self._inside][None]

    def predicted(self, light, image):
        return self.blur.apply(light)[self._inside][None]


class PlainRichardsonLucy(Method):
    iterations = 10

    def iterates(self, problem):
        grid = PaddedLight(problem)
        seen = grid.blur.adjoint(np.isfinite(grid.data).astype("f4")).clip(0.01)
        light = np.full(grid.data.shape, problem.means[0], "f4")
        while True:
            ratio = np.nan_to_num(grid.data / grid.blur.apply(light).clip(1e-6))
            before, light = light, light * grid.blur.adjoint(ratio).clip(0) / seen
            change = float(np.std(light - before)) / problem.contrast
            yield Iterate(grid, light, Record(change, 0, 0))


MODEL = Model(
    PlainRichardsonLucy(),
    "Richardson–Lucy iterations",
    (papers.RICHARDSON, papers.LUCY),
    "A comparison.",
    parameters={},
)
