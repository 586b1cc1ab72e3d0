"""One channel's settings, and what they allow."""

from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.geometry import Geometry
from napari_dtgv.models import MODELS, PARAMETERS
from napari_dtgv.models.problem import Fit
from napari_dtgv.settings import Settings


def allowed_models(settings: Settings) -> list[str]:
    """The models that these settings allow. A parameter is never ignored, so it may be an error."""
    if settings.model != "auto" and settings.model not in MODELS:
        raise ValueError(
            f"model must be auto or one of {', '.join(MODELS)}, not {settings.model!r}."
        )
    given = [name for name in PARAMETERS if getattr(settings, name) is not None]
    having = {name: [key for key, m in MODELS.items() if name in m.parameters] for name in given}
    if settings.solver != "admm":
        able = [key for key, model in MODELS.items() if settings.solver in model.solvers]
        having[f"solver {settings.solver}"] = able
    if settings.dimensions == 3:
        having["3D form"] = [key for key, model in MODELS.items() if model.in_3d]
        if settings.model in MODELS and not MODELS[settings.model].in_3d:
            raise ValueError(
                f"The model {settings.model} exists only in 2D: restore plane by plane, or choose "
                f"from {', '.join(having['3D form'])}."
            )
    if settings.elevation is not None:
        having["elevation"] = [key for key, model in MODELS.items() if "angle" in model.parameters]
    for name, models in having.items():
        if settings.model not in ("auto", *models):
            raise ValueError(
                f"The model {settings.model} has no {name}: leave it out, or choose from "
                f"{', '.join(models)}."
            )
    if settings.model != "auto":
        return [settings.model]
    if able := [key for key in MODELS if all(key in models for models in having.values())]:
        return able
    raise ValueError(f"No model has all of {', '.join(having)}: leave one of them out.")


def coupled(channels: Sequence[Settings]) -> list[slice]:
    """The channels that are restored together: all of them if the model couples them."""
    if all(MODELS[allowed_models(each)[0]].couples_channels for each in channels):
        return [slice(None)]
    return [slice(c, c + 1) for c in range(len(channels))]


def fit_of(settings: Settings) -> Fit:
    pedestal = (settings.pedestal or 0) if settings.noise == "auto" else 0
    others = settings.psf, pedestal, settings.background or 0, settings.ceiling
    return Fit(settings.fidelity or 0, settings.shift, *others, settings.floor, settings.dimensions)


def geometry_of(settings: Settings, shape: tuple[int, ...]) -> Geometry:
    """With the spacing that the regulariser goes by."""
    if settings.dimensions == 2:
        return Geometry(shape, settings.boundary)
    z, y, x = settings.spacing or (1, 1, 1)
    return Geometry(shape, settings.boundary, (z / (settings.axial_weight or 1), y, x))


def psf_sides(channels: Sequence[Settings]) -> list[int]:
    """The longest along each axis."""
    return np.max([fit_of(each).kernel.shape for each in channels], axis=0).tolist()


def widest_reach(channels: Sequence[Settings]) -> int:
    return max((max(each.psf.reach) for each in channels if each.psf), default=0)


def bytes_a_pixel(settings: Settings) -> int:
    """About the peak memory of one channel."""
    if settings.dimensions == 3:
        return 180  # Of each voxel of the padded grid.
    return 170 + MODELS[allowed_models(settings)[0]].bytes_a_neighbour * (settings.neighbours or 9)
