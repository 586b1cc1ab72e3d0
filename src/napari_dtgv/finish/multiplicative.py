"""A second opinion on a plane: RL-DTV without a direction, resting on the plane's lower bound.

ADMM keeps fibres and shading best. Multiplicative steps keep points best, since they sharpen what
is bright and cannot ring below that bound. The two err in different places, so a blend wins.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from napari_dtgv.core.checks import Array
from napari_dtgv.finish.instrument import Instrument
from napari_dtgv.models import FOR_VOLUMES, MODELS
from napari_dtgv.models.method import Iterate
from napari_dtgv.models.problem import Problem

# A plane has no haze to remove. The blend's constants were chosen at this many steps.
_ITERATIONS = 40


def iterates(
    instrument: Instrument, observed: Array, fidelity: float, brightness: float
) -> Iterator[Iterate]:
    """Yield each iterate of the run. `fidelity` and `brightness` are as in a `DataTerm`."""
    method, term = MODELS[FOR_VOLUMES].method, instrument.data_term
    problem = Problem(
        FOR_VOLUMES,
        observed[None],
        instrument.geometry,
        method.padding(observed.shape, term.forward.sides),
        [replace(term, fidelity=fidelity, brightness=brightness)],
        means=[term.lower_bound + brightness],
        contrast=brightness,
        parameters={"gain": instrument.camera.gain, "cross_weight": 1},
    )
    return islice(method.iterates(problem), _ITERATIONS)
