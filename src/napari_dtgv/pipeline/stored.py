"""Between `Settings`, the public and stored form, and the request and the plan of one channel."""

from dataclasses import fields
from typing import Any

from napari_dtgv.choose.request import ChannelRequest
from napari_dtgv.finish import Finish
from napari_dtgv.finish.stages import STAGES, Stage
from napari_dtgv.models import MODELS, MULTIPLICATIVE, PARAMETERS
from napari_dtgv.optics.forward import Forward
from napari_dtgv.plan.channel import ChannelPlan, ChosenBy, Corrections
from napari_dtgv.plan.regulariser import Local, ModelDirection, Regulariser, Straight
from napari_dtgv.settings import Settings


def is_resolved(settings: Settings) -> bool:
    """Tell whether these are the settings of one channel of a result, which leave nothing open."""
    always_set = settings.fidelity, settings.background, settings.max_iterations, settings.tolerance
    return None not in always_set


def request_of(
    settings: Settings, estimates_psf: bool = False, has_new_background: bool = False
) -> ChannelRequest:
    """Read the settings of one channel as a request. What they leave at None is left to choose."""
    given = {name: getattr(settings, name) for name in PARAMETERS if name != "angle"}
    elevations = settings.elevations or [None] * len(settings.angles)
    pairs = zip(settings.angles, elevations, strict=True)
    wanted = settings.corrections
    return ChannelRequest(
        forward=Forward(
            settings.psf,
            settings.dimensions,
            settings.light_kept,
            settings.microscope,
            settings.fitted_microscope,
            settings.psf_fits,
        ),
        estimates_psf=estimates_psf,
        noise=settings.noise,
        camera=settings.camera,
        corrections=Corrections(
            settings.fill,
            instrument=not is_resolved(settings) if wanted is None else wanted,
            flat=settings.flat,
            dark=settings.dark,
            no_light=settings.no_light,
        ),
        background=settings.background,
        floor=settings.floor,
        keeps_plain_floor=is_resolved(settings) and not has_new_background,
        pedestal=settings.pedestal or 0,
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
            # The stored formats say that `auto` chose the model only by having a finish.
            smoothing="auto" if settings.finish else "caller",
        ),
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
        model=regulariser.model,
        noise=term.noise,
        camera=plan.camera if plan.knows_camera else None,
        ceiling=term.ceiling,
        fill=plan.corrections.fill,
        corrections=plan.corrections.instrument,
        flat=plan.corrections.flat,
        dark=plan.corrections.dark,
        no_light=plan.corrections.no_light,
        pedestal=term.pedestal or None,
        background=term.background,
        background_estimated=plan.chosen_by.background == "auto",
        floor=term.floor,
        fidelity=term.fidelity,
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
    )


def allowed_models(settings: Settings) -> list[str]:
    """List the models that these settings allow. A parameter that none of them has is an error."""
    if settings.model != "auto" and settings.model not in MODELS:
        raise ValueError(
            f"model must be auto or one of {', '.join(MODELS)}, not {settings.model!r}."
        )
    needs = _models_by_need(settings)
    if settings.model == "auto":
        if not (able := [n for n in MODELS if all(n in each for each in needs.values())]):
            raise ValueError(f"No model has all of {', '.join(needs)}: leave one of them out.")
        if MULTIPLICATIVE in able and _is_best_multiplied(settings):
            return [MULTIPLICATIVE]
        return [name for name in able if name != MULTIPLICATIVE]
    if settings.model == MULTIPLICATIVE and not _can_multiply(settings):
        raise ValueError(
            f"The model {MULTIPLICATIVE} is for a volume with open borders and the noise of "
            "photons: give a 3D PSF and leave noise and boundary as they are, or choose dtgv."
        )
    if settings.dimensions == 3 and not MODELS[settings.model].in_3d:
        raise ValueError(
            f"The model {settings.model} exists only in 2D: restore plane by plane, or choose "
            f"from {', '.join(needs['3D form'])}."
        )
    for need, able in needs.items():
        if settings.model not in able:
            raise ValueError(
                f"The model {settings.model} has no {need}: leave it out, or choose from "
                f"{', '.join(able)}."
            )
    return [settings.model]


def _can_multiply(settings: Settings) -> bool:
    has_photons = settings.noise != "gaussian"
    return settings.dimensions == 3 and settings.boundary == "open" and has_photons


def _is_best_multiplied(settings: Settings) -> bool:
    """Tell whether `auto` deblurs along z. A given weight is meant for the papers' models."""
    blurs_along_z = settings.psf is not None and len(settings.psf) > 1
    return _can_multiply(settings) and blurs_along_z and settings.fidelity is None


def _models_by_need(settings: Settings) -> dict[str, list[str]]:
    """Map each thing that the settings ask of a model, in words, to the models that have it."""

    def having(parameter: str) -> list[str]:
        return [name for name, model in MODELS.items() if parameter in model.parameters]

    needs = {name: having(name) for name in PARAMETERS if getattr(settings, name) is not None}
    if settings.solver != "admm":
        able = [name for name, model in MODELS.items() if settings.solver in model.solvers]
        needs[f"solver {settings.solver}"] = able
    if settings.dimensions == 3:
        needs["3D form"] = [name for name, model in MODELS.items() if model.in_3d]
    if settings.elevation is not None:
        needs["elevation"] = having("angle")
    return needs


def _direction(settings: Settings) -> ModelDirection:
    if isinstance(settings.angle, float):
        return Straight(settings.angle, settings.elevation)
    if settings.elevation is not None:
        raise ValueError("elevation goes with one angle: give that too, in degrees.")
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
