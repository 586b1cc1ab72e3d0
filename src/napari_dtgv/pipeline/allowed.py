"""Which models some settings allow. This is the one place that chooses a method."""

from napari_dtgv.core.notices import Refusal
from napari_dtgv.models import FOR_VOLUMES, MODELS, PARAMETERS
from napari_dtgv.settings import Settings


def allowed_models(settings: Settings) -> list[str]:
    """List the models that these settings allow. A parameter that none of them has is an error."""
    if settings.model != "auto" and settings.model not in MODELS:
        raise Refusal(
            "bad_argument",
            f"model must be auto or one of {', '.join(MODELS)}, not {settings.model!r}.",
        )
    needs = _models_by_need(settings)
    if settings.model == "auto":
        if not (able := [n for n in MODELS if all(n in each for each in needs.values())]):
            raise Refusal(
                "bad_argument", f"No model has all of {', '.join(needs)}: leave one of them out."
            )
        if FOR_VOLUMES in able and _deblurs_volume(settings):
            return [FOR_VOLUMES]
        return [name for name in able if MODELS[name].method.is_searched]
    if reason := _why_unsuited(settings.model, settings):
        raise Refusal("bad_argument", f"The model {settings.model} {reason}.")
    if settings.dimensions == 3 and not MODELS[settings.model].in_3d:
        raise Refusal(
            "bad_argument",
            f"The model {settings.model} exists only in 2D: restore plane by plane, or choose "
            f"from {', '.join(needs['3D form'])}.",
        )
    for need, able in needs.items():
        if settings.model not in able:
            raise Refusal(
                "bad_argument",
                f"The model {settings.model} has no {need}: leave it out, or choose from "
                f"{', '.join(able)}.",
            )
    return [settings.model]


def _why_unsuited(model: str, settings: Settings) -> str:
    return MODELS[model].method.why_unsuited(settings.dimensions, settings.noise, settings.boundary)


def _deblurs_volume(settings: Settings) -> bool:
    """Tell whether `auto` deblurs along z. A given weight is meant for the papers' models."""
    blurs_along_z = settings.psf is not None and len(settings.psf) > 1
    is_suited = not _why_unsuited(FOR_VOLUMES, settings)
    return is_suited and blurs_along_z and settings.fidelity is None


def _models_by_need(settings: Settings) -> dict[str, list[str]]:
    """Map each thing that the settings ask of a model, in words, to the models that have it."""

    def having(parameter: str) -> list[str]:
        return [name for name, model in MODELS.items() if parameter in model.parameters]

    needs = {name: having(name) for name in PARAMETERS if getattr(settings, name) is not None}
    if settings.solver != "admm":
        able = [name for name, model in MODELS.items() if settings.solver in model.method.solvers]
        needs[f"solver {settings.solver}"] = able
    if settings.dimensions == 3:
        needs["3D form"] = [name for name, model in MODELS.items() if model.in_3d]
    if settings.elevation is not None:
        needs["elevation"] = having("angle")
    return needs
