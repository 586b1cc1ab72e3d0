"""Restore blurred, noisy microscope images of fibres and other oriented structure.

The names in `__all__` are the public interface. The subpackages are internal.
"""

from importlib.metadata import version as _version

from napari_dtgv import psf
from napari_dtgv.api import iterate, restore, restore_file
from napari_dtgv.core.checks import RestorationWarning
from napari_dtgv.direction.alignment import Alignment, measure_alignment
from napari_dtgv.direction.estimate import Direction, estimate_direction
from napari_dtgv.direction.field import DirectionField, estimate_direction_field
from napari_dtgv.files.provenance import load_settings, save_settings
from napari_dtgv.noise.camera import Camera
from napari_dtgv.pipeline.results import Result, Step
from napari_dtgv.settings import Settings
from napari_dtgv.simulation import metrics
from napari_dtgv.simulation.degrade import Simulation, degrade
from napari_dtgv.simulation.phantom import phantom

__version__ = _version("napari-dtgv")

__all__ = [
    "Alignment",
    "Camera",
    "Direction",
    "DirectionField",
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
    "phantom",
    "psf",
    "restore",
    "restore_file",
    "save_settings",
]
