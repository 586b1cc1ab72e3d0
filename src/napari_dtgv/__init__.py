"""Restore blurred, noisy microscope images of fibres and other oriented structure.

The names in `__all__` are the public interface. The subpackages are internal. A name is imported
when it is first used, so that the command line starts, and can be interrupted, at once.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_dtgv import psf
    from napari_dtgv.api import iterate, open_image, restore, restore_file
    from napari_dtgv.core.notices import RestorationWarning
    from napari_dtgv.core.progress import Forecast
    from napari_dtgv.destripe.removal import Destriped, remove_stripes
    from napari_dtgv.direction.estimate import Direction, estimate_direction
    from napari_dtgv.direction.field import DirectionField, estimate_direction_field
    from napari_dtgv.files.provenance import load_settings, save_settings
    from napari_dtgv.measure.alignment import measure_alignment
    from napari_dtgv.measure.row import Alignment
    from napari_dtgv.measure.tracing.fibre import Fibre
    from napari_dtgv.measure.tracing.trace import trace_fibres
    from napari_dtgv.noise.camera import Camera
    from napari_dtgv.pipeline.results import Result, Step
    from napari_dtgv.settings import Settings
    from napari_dtgv.simulation import metrics
    from napari_dtgv.simulation.degrade import Simulation, degrade
    from napari_dtgv.simulation.phantom import phantom

    __version__: str

__all__ = [
    "Alignment",
    "Camera",
    "Destriped",
    "Direction",
    "DirectionField",
    "Fibre",
    "Forecast",
    "RestorationWarning",
    "Result",
    "Settings",
    "Simulation",
    "Step",
    "degrade",
    "estimate_direction",
    "estimate_direction_field",
    "iterate",
    "load_settings",
    "measure_alignment",
    "metrics",
    "open_image",
    "phantom",
    "psf",
    "remove_stripes",
    "restore",
    "restore_file",
    "save_settings",
    "trace_fibres",
]

_MODULES = {"psf": "psf", "metrics": "simulation.metrics"}
_NAMES_BY_MODULE = {
    "api": ("iterate", "open_image", "restore", "restore_file"),
    "core.notices": ("RestorationWarning",),
    "measure.alignment": ("measure_alignment",),
    "core.progress": ("Forecast",),
    "measure.row": ("Alignment",),
    "destripe.removal": ("Destriped", "remove_stripes"),
    "measure.tracing.fibre": ("Fibre",),
    "measure.tracing.trace": ("trace_fibres",),
    "direction.estimate": ("Direction", "estimate_direction"),
    "direction.field": ("DirectionField", "estimate_direction_field"),
    "files.provenance": ("load_settings", "save_settings"),
    "noise.camera": ("Camera",),
    "pipeline.results": ("Result", "Step"),
    "settings": ("Settings",),
    "simulation.degrade": ("Simulation", "degrade"),
    "simulation.phantom": ("phantom",),
}


def _load(name: str) -> Any:
    if name == "__version__":
        return _import_module("importlib.metadata").version("napari-dtgv")
    if name in _MODULES:
        return _import_module(f"{__name__}.{_MODULES[name]}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(_import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # Type checkers would otherwise accept any misspelt name.

    def __getattr__(name: str) -> Any:
        globals()[name] = value = _load(name)
        return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
