"""Pose a model's problem, from a plan and pixels. Local directions are read here."""

import math
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from napari_dtgv.core.angle_map import AngleMap
from napari_dtgv.core.by_dimension import NOISE_SLOPE_FACTOR
from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Work
from napari_dtgv.core.statistics import fill_missing, noise_residual, spread, standardised
from napari_dtgv.corrections.fill import faded, presence
from napari_dtgv.direction.tensor import tensor_field
from napari_dtgv.direction.volume import tangent_field
from napari_dtgv.models import MODELS
from napari_dtgv.models.method import Iterate
from napari_dtgv.models.problem import Problem
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.plan.footprint import psf_sides
from napari_dtgv.plan.regulariser import Local, Straight
from napari_dtgv.run.engine.driver import solved
from napari_dtgv.run.engine.whole_plane import Part, measure_whole
from napari_dtgv.solvers.buffers import Zeros
from napari_dtgv.solvers.stopping import StoppingRule

# In the pilot, a slope of less than this many standard deviations of the noise per pixel may be
# leftover noise. It gives no direction, so that pure noise is not drawn into fibres.
_NOISE_SLOPE = 0.06


def pose(
    data: Array, part: Part, earlier: Iterate | None = None, zeros: Zeros = np.zeros
) -> Work[Problem]:
    """Pose the problem of these channels. The first channel's plan holds what they share.

    `earlier` is for a search: it is a run on the same data and under the same PSF. Its local
    directions serve again, or if it has none, its image is the pilot. A plane also goes on from
    where that run ended. A volume does not, because it stops so far from its minimum that the
    later of two runs would always win.
    """
    plan = part.channels[0]
    model, direction = MODELS[plan.regulariser.model], plan.regulariser.direction
    problem = replace(_without_direction(data, part), zeros=zeros)
    if earlier and plan.method.resumes and plan.dimensions == 2:
        problem = replace(problem, start=earlier.state)

    if isinstance(direction, AngleMap):
        return replace(problem, angle=direction.view())
    if isinstance(direction, Straight):
        return replace(problem, angle=direction.angle, elevation=_elevation(direction, plan))
    if not isinstance(direction, Local):
        return problem
    if plan.method.reads_directions:
        return replace(problem, reads_directions=True)
    if earlier and earlier.state and np.ndim(earlier.state.problem.angle):
        old = earlier.state.problem
        return replace(problem, angle=old.angle, elevation=old.elevation, coherence=old.coherence)
    if not model.has_pilot:
        return _with_directions_of_data(problem, plan)
    pilot = earlier or (yield from _pilot(problem, direction.pilot_iterations))
    if direction.resumes_pilot:
        problem = replace(problem, start=pilot.state)
    pilot = pilot.ended()  # The structure tensor needs the memory.
    return _with_directions_of_pilot(problem, plan, pilot.image)


def _without_direction(data: Array, part: Part) -> Problem:
    plan, whole = part.channels[0], part.whole or measure_whole(data, part.channels)
    geometry = plan.geometry(data.shape[1:])
    lengths = [plane or own for plane, own in zip_longest(whole.lengths, geometry.shape)]
    pads = plan.method.padding(lengths, psf_sides(part.channels))
    measures = {"rules": whole.rules, "span": whole.span, "gain": plan.camera.gain}
    return Problem(
        plan.regulariser.model,
        data,
        geometry,
        padding=[(0, 0)] * len(pads) if geometry.periodic else pads,
        data_terms=[each.data_term for each in part.channels],
        means=whole.means,
        contrast=math.hypot(*whole.contrasts) / math.sqrt(len(data)),
        parameters={**plan.regulariser.parameters, **measures},
        down=whole.down,
        solver=plan.solver,
        schedule=whole.schedule,
    )


def _elevation(direction: Straight, plan: ChannelPlan) -> float:
    """Return the elevation as the regulariser sees it: an axial weight brings the planes closer."""
    elevation, axial_weight = direction.elevation or 0, plan.regulariser.axial_weight
    if not axial_weight:
        return elevation
    return math.degrees(math.atan(math.tan(math.radians(elevation)) / axial_weight))


def _pilot(problem: Problem, iterations: int) -> Work[Iterate]:
    """Run a short first restoration that favours no direction."""
    (term,), parameters = problem.data_terms, problem.parameters
    plain = replace(
        problem,
        model="tgv",
        data_terms=[replace(term, fidelity=term.fidelity / parameters["cross_weight"] ** 0.5)],
        parameters={"balance": parameters.get("balance", MODELS["tgv"].parameters["balance"])},
        solver="admm",
        schedule=(),  # The penalties are held, so that a tile's pilot is that of its plane.
    )
    return solved(plain, StoppingRule.exactly(iterations), "Finding the directions")


def _with_directions_of_pilot(problem: Problem, plan: ChannelPlan, pilot: Array) -> Problem:
    """Take the directions from the pilot's structure tensor. The data's would follow the noise."""
    (data,), camera, smooth = problem.data, plan.camera, fill_missing(pilot[0])
    if camera.spectrum:  # Correlated noise has too little power at the finest scale to be seen.
        noise = np.sqrt(camera.variance(plan.data_term.as_recorded(smooth), camera.gain))
        noise *= camera.gain
    else:
        in_plane = [(0, 0)] * (data.ndim - 2) + [(1, 1)] * 2
        noise = noise_residual(np.pad(fill_missing(data), in_plane, mode="reflect"))
    noise_slope = _NOISE_SLOPE * noise / (spread(smooth) or np.inf)
    floor = NOISE_SLOPE_FACTOR[plan.dimensions] * noise_slope**2
    mode = "wrap" if problem.geometry.periodic else "reflect"
    weight = presence(data) if plan.corrections.fill else None
    if spacing := problem.geometry.spacing:
        found = tangent_field(standardised(smooth), spacing, floor, mode, weight)
        return replace(problem, **found._asdict())
    angle, coherence = tensor_field(standardised(smooth), floor, mode, weight)
    return replace(problem, angle=angle, coherence=coherence)


def _with_directions_of_data(problem: Problem, plan: ChannelPlan) -> Problem:
    """Take the directions as the NLADSTV paper does, and scale the linearity by its (18)."""
    from napari_dtgv.direction.dpe import dpe_field  # It loads numba.

    grey = problem.data.mean(axis=0)
    psf = plan.forward.kernel if plan.forward.blurs else None
    angle, linearity = dpe_field(faded(grey)[0] if plan.corrections.fill else grey, psf)
    coherence = (linearity - linearity.min()) / (np.ptp(linearity) or 1)
    return replace(problem, angle=angle, coherence=coherence)
