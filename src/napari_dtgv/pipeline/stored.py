"""Between `Settings`, the public and stored form, and the request and the plan of one channel."""

from dataclasses import fields
from typing import Any

from napari_dtgv.choose.request import ChannelRequest
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.revisions import CHOOSING_REVISION, LATEST, Revisions
from napari_dtgv.corrections.verdicts import FLAWS
from napari_dtgv.finish import Finish
from napari_dtgv.finish.stages import STAGES, Stage
from napari_dtgv.models import PARAMETERS
from napari_dtgv.optics.forward import Forward
from napari_dtgv.pipeline.allowed import allowed_models
from napari_dtgv.plan.channel import ChannelPlan, ChosenBy, Corrections
from napari_dtgv.plan.regulariser import Local, ModelDirection, Regulariser, Straight
from napari_dtgv.settings import CHOICES, Settings


def is_of_result(settings: Settings) -> bool:
    """Tell whether these are one channel's settings from a result, and still hold its weight."""
    return settings.chosen is not None and settings.fidelity is not None


def is_chosen(settings: Settings, name: str) -> bool:
    """Tell whether napari-dtgv chose the value of this field, and not the caller."""
    return name in (settings.chosen or ())


def revisions_of(settings: Settings) -> Revisions:
    """Return the revisions to run. Settings that leave the weight open have no pixels to keep."""
    return settings.revisions if settings.revisions and settings.fidelity else LATEST


def with_choices_named(result: Settings, asked: Settings, plan: ChannelPlan) -> Settings:
    """Note in one channel's result which of its values were chosen, now or by an earlier run."""
    chosen: dict[Any, int] = dict(asked.chosen or {})
    for name in CHOICES:
        open_value = "auto" if name == "stripes" else Settings.model_fields[name].default
        was_open = getattr(asked, name) == open_value
        if was_open and getattr(result, name) != getattr(asked, name):
            chosen[name] = CHOOSING_REVISION
    if plan.chosen_by.limit == "caller":  # The limit of a draft is meant to bind too.
        chosen.pop("max_iterations", None)
    if asked.floor is None:  # To have no floor is a choice too.
        chosen.setdefault("floor", CHOOSING_REVISION)
    return result.replace(chosen=chosen)


def request_of(settings: Settings, estimates_psf: bool = False) -> ChannelRequest:
    """Read the settings of one channel as a request. What they leave at None is left to choose."""
    given = {name: getattr(settings, name) for name in PARAMETERS if name != "angle"}
    elevations = settings.elevations or [None] * len(settings.angles)
    pairs = zip(settings.angles, elevations, strict=True)
    is_limit_open = settings.max_iterations is None or is_chosen(settings, "max_iterations")
    return ChannelRequest(
        forward=Forward(
            settings.psf,
            settings.dimensions,
            settings.light_kept,
            settings.microscope,
            settings.fitted_microscope,
            settings.psf_fits,
            settings.haze_share or 0,
        ),
        estimates_psf=estimates_psf,
        noise=settings.noise,
        camera=settings.camera,
        corrections=Corrections(
            settings.fill,
            instrument=settings.corrections is not False,
            forced=frozenset(settings.forced),
            stripes=settings.stripes,
            flat=settings.flat,
            dark=settings.dark,
            no_light=settings.no_light,
        ),
        background=settings.background,
        floor=settings.floor,
        floor_estimated=settings.floor_estimated,
        keeps_plain_floor=is_of_result(settings) and is_chosen(settings, "floor"),
        pedestal=settings.pedestal or 0,
        brightness=settings.brightness or 0,
        fidelity=settings.fidelity,
        strength=settings.strength,
        is_model_named=settings.model != "auto",
        models=tuple(allowed_models(settings)),
        parameters={name: value for name, value in given.items() if value is not None},
        direction=_direction(settings),
        plane_directions=tuple(None if a is None else Straight(a, rise) for a, rise in pairs),
        axial_weight=settings.axial_weight,
        solver=settings.solver,
        max_iterations=settings.max_iterations,
        tolerance=settings.tolerance,
        boundary=settings.boundary,
        stages=_stages(settings.finish) if settings.finish else (),
        tuned_fidelity=settings.finish.fidelity if settings.finish else 0,
        chosen_by=ChosenBy(
            background="auto" if settings.background_estimated else "caller",
            direction="auto" if settings.angle_estimated else "caller",
            smoothing="auto" if is_chosen(settings, "finish") else "caller",
            limit="auto" if is_limit_open else "caller",
        ),
        revisions=revisions_of(settings),
    )


def settings_of(
    plan: ChannelPlan, time_axis: int | None = None, tile: int | None = None
) -> Settings:
    """Write the plan of one channel as settings, from which the same plan is read again."""
    term, regulariser = plan.data_term, plan.regulariser
    return Settings(
        psf=term.forward.psf,
        light_kept=term.forward.light_kept,
        microscope=term.forward.microscope,
        fitted_microscope=term.forward.fitted,
        psf_fits=term.forward.fits,
        haze_share=term.forward.haze_share or None,
        model=regulariser.model,
        noise=term.noise,
        camera=plan.camera if plan.knows_camera else None,
        ceiling=term.ceiling,
        fill=plan.corrections.fill,
        corrections=plan.corrections.instrument,
        forced=tuple(each for each in sorted(FLAWS) if each in plan.corrections.forced),
        stripes=plan.corrections.stripes,
        flat=plan.corrections.flat,
        dark=plan.corrections.dark,
        no_light=plan.corrections.no_light,
        pedestal=term.pedestal or None,
        brightness=term.brightness or None,
        background=term.background,
        background_estimated=plan.chosen_by.background == "auto",
        floor=term.floor,
        floor_estimated=term.floor_estimated,
        fidelity=term.fidelity,
        fidelities=tuple(plan.plane_fidelities()),
        strength=plan.strength,
        **_angles(regulariser, plan.dimensions),
        angle_estimated=plan.chosen_by.direction == "auto",
        **regulariser.parameters,
        finish=_finish(plan) if plan.stages else None,
        dimensions=3 if plan.dimensions == 3 else 2,
        spacing=regulariser.spacing,
        axial_weight=regulariser.axial_weight,
        time_axis=time_axis,
        boundary=plan.boundary,
        solver=plan.solver,
        max_iterations=plan.stopping.max_iterations,
        tolerance=plan.stopping.tolerance,
        tile=tile,
        revisions=plan.revisions,
    )


def _direction(settings: Settings) -> ModelDirection:
    if isinstance(settings.angle, float):
        return Straight(settings.angle, settings.elevation)
    if settings.elevation is not None:
        raise Refusal("bad_argument", "elevation goes with one angle: give that too, in degrees.")
    return Local() if isinstance(settings.angle, str) else settings.angle


def _angles(regulariser: Regulariser, dimensions: int) -> dict[str, Any]:
    """Return the fields of `Settings` that store the directions."""
    direction, planes = regulariser.direction, regulariser.plane_directions
    stored: dict[str, Any] = {"angle": "local" if isinstance(direction, Local) else direction}
    if isinstance(direction, Straight):
        stored = {"angle": direction.angle, "elevation": direction.elevation}
    stored["angles"] = [each.angle if each else None for each in planes]
    if dimensions == 3:
        stored["elevations"] = [(each.elevation or 0) if each else 0 for each in planes]
    return stored


def _stages(finish: Finish) -> tuple[Stage, ...]:
    stages = (kind(**{f.name: getattr(finish, f.name) for f in fields(kind)}) for kind in STAGES)
    return tuple(each for each in stages if each.has_effect)


def _finish(plan: ChannelPlan) -> Finish:
    values = {name: value for stage in plan.stages for name, value in vars(stage).items()}
    return Finish(fidelity=plan.tuned_fidelity, **values)
