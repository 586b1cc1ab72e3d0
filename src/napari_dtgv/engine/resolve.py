"""From settings to the problem that a model is handed. Local directions are estimated here."""

import math
from collections import deque
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import padding
from napari_dtgv.core.statistics import fill_missing, noise_residual, spread, standardised
from napari_dtgv.direction.tensor import tensor_field
from napari_dtgv.direction.volume import tangent_field
from napari_dtgv.engine.channel import fit_of, geometry_of, psf_sides
from napari_dtgv.engine.whole_plane import Part, measure_whole
from napari_dtgv.models import MODELS, Iterate, iterates
from napari_dtgv.models.problem import Problem
from napari_dtgv.noise.fill import faded, presence
from napari_dtgv.settings import AngleMap, Settings

_PILOT_ITERATIONS = 12
_FAINT = 0.06  # A slope below this share of the noise, a pixel, may be what is left of the noise.
_DEEPER = 25  # On its square in a volume, whose deblurring leaves more.


def resolve(data: Array, part: Part, earlier: Iterate | None = None) -> Problem:
    """The settings leave nothing to choose. The first channel's hold what the channels share.

    `earlier` is for a search: a run on the same data and under the same PSF, whose local directions
    serve again. If it has none, its image is the pilot. A plane also goes on from where that run
    ended. A volume does not: it stops so far from its minimum that the later run would always win.
    """
    shared, fits = part.channels[0], list(map(fit_of, part.channels))
    model, whole = MODELS[shared.model], part.whole or measure_whole(data, part.channels)
    geometry = geometry_of(shared, data.shape[1:])
    axes = zip_longest(whole.lengths, geometry.shape, psf_sides(part.channels))
    pads = [padding(plane or own, psf, shared.dimensions) for plane, own, psf in axes]
    problem = Problem(
        shared.model,
        data,
        geometry,
        [(0, 0)] * len(pads) if geometry.periodic else pads,
        fits,
        whole.means,
        math.hypot(*whole.contrasts) / math.sqrt(len(data)),
        {name: getattr(shared, name) for name in model.parameters}
        | {"rules": whole.rules, "span": whole.span},
        down=whole.down,
        solver=shared.solver,
        schedule=whole.schedule,
        start=earlier.state if earlier and model.resumes and shared.dimensions == 2 else None,
    )
    if shared.angle != "local":
        given = shared.angle or 0
        angle, rise = given.view() if isinstance(given, AngleMap) else given, shared.elevation or 0
        if shared.axial_weight:  # The regulariser takes the planes to be so much closer.
            rise = math.degrees(math.atan(math.tan(math.radians(rise)) / shared.axial_weight))
        return replace(problem, angle=angle, elevation=rise)
    if earlier and np.ndim((old := earlier.state.problem).angle):
        return replace(problem, angle=old.angle, elevation=old.elevation, coherence=old.coherence)
    if not model.has_pilot:
        return _from_data(problem, shared)
    pilot = earlier or _pilot(problem, shared, _PILOT_ITERATIONS // (1 + part.hurried))
    if part.hurried and shared.model == "dtgv" and shared.solver == "admm":
        problem = replace(problem, start=pilot.state)
    pilot = pilot.ended()  # The structure tensor needs the memory.
    return _from_pilot(problem, shared, pilot.image)


def _pilot(problem: Problem, settings: Settings, count: int) -> Iterate:
    """A first restoration that favours no direction."""
    (fit,) = problem.fits
    plain = replace(
        problem,
        model="tgv",
        fits=[fit._replace(fidelity=fit.fidelity / problem.parameters["cross_weight"] ** 0.5)],
        parameters={"balance": settings.balance or MODELS["tgv"].parameters["balance"]},
        solver="admm",
        schedule=(),  # The penalties are held, so that a tile's pilot is that of its plane.
    )
    (pilot,) = deque(islice(iterates(plain), count), maxlen=1)
    return pilot


def _from_pilot(problem: Problem, settings: Settings, pilot: Array) -> Problem:
    """By its structure tensor. The noisy image would give directions to its noise."""
    (fit,), (data,), camera = problem.fits, problem.data, settings.camera
    smooth = fill_missing(pilot[0])
    in_plane = [(0, 0)] * (data.ndim - 2) + [(1, 1)] * 2
    noise = noise_residual(np.pad(fill_missing(data), in_plane, mode="reflect"))
    if camera and camera.spectrum:  # Such noise has little at the finest scale.
        noise = np.sqrt(camera.variance(smooth + fit.background * (data.ndim == 3), camera.gain))
        noise *= camera.gain
    floor = (_FAINT * noise / (spread(smooth) or np.inf)) ** 2
    mode = "wrap" if problem.geometry.periodic else "reflect"
    weight = presence(data) if settings.fill else None
    if spacing := problem.geometry.spacing:
        found = tangent_field(standardised(smooth), spacing, _DEEPER * floor, mode, weight)
        return replace(problem, **found._asdict())
    angle, coherence = tensor_field(standardised(smooth), floor, mode, weight)
    return replace(problem, angle=angle, coherence=coherence)


def _from_data(problem: Problem, settings: Settings) -> Problem:
    """By the NLADSTV paper's own procedure, with the linearity scaled as in its equation (18)."""
    from napari_dtgv.direction.dpe import dpe_field  # It loads numba.

    grey, psf = problem.data.mean(axis=0), settings.psf.values if settings.psf else None
    angle, linearity = dpe_field(faded(grey)[0] if settings.fill else grey, psf)
    coherence = (linearity - linearity.min()) / (np.ptp(linearity) or 1)
    return replace(problem, angle=angle, coherence=coherence)
