"""Every choice of a restoration, in one frozen, validated object."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
)

from napari_dtgv.imaging.blur import as_psf
from napari_dtgv.imaging.checks import Array, as_numbers
from napari_dtgv.imaging.degrade import Boundary
from napari_dtgv.imaging.noise import measured_spectrum, noise_spectrum
from napari_dtgv.imaging.planes import wrap_angle

Noise = Literal["auto", "poisson", "gaussian"]
Solver = Literal["admm", "primal-dual"]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Correlation = Annotated[float, Field(ge=0, le=0.95)]
Matrix = tuple[tuple[float, ...], ...]


class _Validated(BaseModel):
    """Frozen, and wrong in one plain sentence where pydantic would give a report."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
        try:
            super().__init__(**plain)
        except ValidationError as error:
            raise ValueError(_sentence(error.errors()[0])) from None

    def replace(self, **changes: Any) -> Self:
        """A copy with these values changed."""
        return type(self)(**dict(self) | changes)


def _sentence(fault: Any) -> str:
    name = fault["loc"][0]
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "extra_forbidden":
        return f"There is no setting named {name!r}."
    rule = fault["msg"].replace("Input should", "must").split(", unable")[0]
    return f"{name} {rule}, not {fault['input']!r:.60}."


def _powers(spectrum: Matrix) -> Matrix:
    if [len(row) for row in spectrum] != [8] * 8 or min(map(min, spectrum)) <= 0:
        raise ValueError("spectrum must be 8 rows of 8 numbers above 0.")
    return spectrum


class Camera(_Validated):
    """A detector whose variance is gain · (value − offset) + read_noise²."""

    gain: Positive
    """The image's units a photon."""
    offset: float
    """Its value in the dark."""
    read_noise: NonNegative
    """Its standard deviation there."""
    correlation: tuple[Correlation, Correlation]
    """Between the noise of neighbouring pixels: down a column, and along a row."""
    spectrum: Annotated[Matrix, AfterValidator(_powers)] | None = Field(repr=False)
    """Where the correlation reaches further: the noise's relative power, in steps of 1/16 cycle a
    pixel down and along. It then takes the place of `correlation`."""

    def __init__(
        self,
        gain: float = 1,
        offset: float = 0,
        read_noise: float = 0,
        *,
        correlation: tuple[float, float] = (0, 0),
        spectrum: Any = None,
    ) -> None:
        line = {"gain": gain, "offset": offset, "read_noise": read_noise}
        super().__init__(**line, correlation=correlation, spectrum=spectrum)

    @property
    def shift(self) -> float:
        """The s for which value + s has a variance in proportion to it."""
        return self.read_noise**2 / self.gain - self.offset

    @property
    def darkest(self) -> float:
        """Noise takes no pixel below this."""
        return -self.shift - 6 * max(self.read_noise, self.gain)

    @property
    def is_white(self) -> bool:
        return self.spectrum is None and not any(self.correlation)

    @property
    def coarse_power(self) -> float:
        """The noise's power at the scale of a specimen's detail, over that of white noise."""
        return float(self.colour((12, 12))[1, 1])

    def colour(self, shape: tuple[int, ...]) -> Array:
        """The noise's power at each frequency of `rfft2`, with a mean of 1."""
        if self.spectrum:
            return measured_spectrum(self.spectrum, shape)
        return noise_spectrum(self.correlation, shape)

    def noise_at(self, value: float) -> float:
        """The standard deviation there, and never less than that of a millionth of a photon."""
        return math.sqrt(self.gain * max(value + self.shift, 1e-6 * self.gain))

    def variance(self, values: Array, unit: float = 1) -> Array:
        """The variance at each value, in `unit`s squared. float32 cannot square every unit."""
        return np.maximum(values + self.shift, 0) / unit * (self.gain / unit)


class Finish(_Validated):
    """How a model's result is blended with Wiener filters that it guides."""

    shares: tuple[tuple[Annotated[int, Field(ge=3, le=384, multiple_of=3)], NonNegative], ...]
    """The side of each filter's window, and its share. The model's own result has the rest."""
    fidelity: Positive
    """The λ for which the shares were chosen. At a lower one the filters smooth more too."""
    two_passes: bool = False
    """Whether the filters are guided by a first one, and not by the model's result itself."""
    ripple: NonNegative = 0
    """Detail that is lower than so many deviations of the noise is smoothed away at the end."""
    blur: Annotated[float, Field(ge=0, le=1e3)] = 0
    """The σ of a Gaussian that takes back what a PSF that is too wide has sharpened too much."""
    extrapolate: bool = False
    """Whether what the PSF does not pass is filled in, so that bright detail has no dark rim."""


@dataclass(frozen=True)
class AngleMap:
    """An angle for each pixel, as the caller gave it. `numpy.asarray` gives the array back."""

    shape: tuple[int, ...]
    values: bytes = field(repr=False)

    def view(self) -> Array:
        return np.frombuffer(self.values, "<f4").reshape(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.view(), dtype, copy=copy)


@dataclass(frozen=True)
class Scene:
    """Of the plane that a tile was cut from. See `models.scene`."""

    mean: float
    contrast: float
    down: int = 1
    rules: Any = None
    span: float = 0
    penalties: tuple[tuple[float, ...], ...] | None = None
    """Of each iteration that the plane takes, for each of the solver's splits."""
    wholes: tuple[int | None, int | None] = (None, None)
    """Along an axis where the tile has the plane's borders, the length whose pads it takes."""
    corner: tuple[int, int] = (0, 0)
    """Where in the plane the tile begins."""


def _angle(angle: Any) -> Any:
    if isinstance(angle, AngleMap) or (isinstance(angle, str) and angle == "local"):
        return angle
    if isinstance(angle, str):
        try:
            angle = float(angle)
        except ValueError:
            raise ValueError(f"angle must be degrees or 'local', not {angle!r}.") from None
    degrees = as_numbers(angle, "angle")
    if not np.isfinite(degrees).all():
        raise ValueError("angle must be finite, but it holds NaN or infinity.")
    if degrees.ndim == 0:
        return wrap_angle(float(degrees))
    return AngleMap(degrees.shape, degrees.astype("<f4").tobytes())


def _odd(side: int, info: ValidationInfo) -> int:
    if side % 2 == 0:
        raise ValueError(f"{info.field_name} must be odd, not {side}.")
    return side


def _matrix(psf: Any) -> Matrix:
    return tuple(map(tuple, as_psf(psf).tolist()))


class Settings(_Validated):
    """The arguments of `restore`. None stands for a choice that is still to be made."""

    psf: Annotated[Matrix, BeforeValidator(_matrix)] | None = Field(default=None, repr=False)
    model: str = "auto"
    noise: Noise = "auto"
    camera: Camera | None = None
    ceiling: float | None = None
    """The value at which the detector saturated, if it did."""
    fill: bool = True
    """Whether patches of zeros at which the image ends abruptly count as missing."""
    pedestal: Positive | None = None
    """Added to s, while λ is doubled: at this height above −s the data weigh as before."""
    background: NonNegative | None = None
    fidelity: Positive | None = None
    """λ as it stands in the objective: `strength` has already divided it."""
    strength: Positive = 1
    angle: Annotated[float | Literal["local"] | AngleMap, BeforeValidator(_angle)] | None = None
    angle_estimated: bool = False
    angles: tuple[float | None, ...] = ()
    """Those estimated in each plane of a stack, in C order. None is a plane without one."""
    cross_weight: Annotated[float, Field(gt=0, le=1)] | None = None
    balance: Annotated[float, Field(gt=0, lt=1)] | None = None
    hessian_weight: NonNegative | None = None
    exponent: Annotated[float, Field(gt=0, le=1)] | None = None
    group_size: Annotated[int, Field(ge=1, le=15)] | None = None
    patch_size: Annotated[int, Field(ge=1, le=31), AfterValidator(_odd)] | None = None
    search_size: Annotated[int, Field(ge=3, le=51), AfterValidator(_odd)] | None = None
    neighbours: Annotated[int, Field(ge=1, le=100)] | None = None
    finish: Finish | None = None
    boundary: Boundary = "open"
    solver: Solver = "admm"
    max_iterations: Annotated[int, Field(ge=1)] | None = None
    tolerance: NonNegative | None = None
    tile: Annotated[int, Field(ge=32)] | None = None
    scene: Scene | None = Field(default=None, repr=False, exclude=True)
    """Set only while a tile is restored, and never stored."""
    channels: tuple["Settings", ...] = ()
    """The settings of each channel, where there are several."""

    @property
    def shift(self) -> float:
        """The s of KL(Au + s, b + s). The Gaussian term is its limit, so there it is infinite."""
        if self.noise == "gaussian":
            return math.inf
        return self.camera.shift if self.noise == "auto" and self.camera else 0.0

    def fidelity_for(self, gaussian_weight: float, mean: float) -> float:
        """The λ that acts as that weight would. Near the data, KL is the square over the level."""
        if math.isinf(self.shift):
            return gaussian_weight
        assert self.camera
        return gaussian_weight * max(mean + self.shift, 1e-6 * self.camera.gain)

    def recipe(self) -> Self:
        """The same treatment for another specimen: all but the directions that were estimated."""
        return self.replace(
            angle=None if self.angle_estimated else self.angle,
            angle_estimated=False,
            angles=(),
            channels=tuple(channel.recipe() for channel in self.channels),
        )
