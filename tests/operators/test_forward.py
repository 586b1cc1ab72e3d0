"""Every forward operator, and each piece that they are made of, against its adjoint."""

import numpy as np
import pytest
from reference import assert_adjoint
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.operators import convolution, linear
from napari_dtgv.operators.convolution import Convolution, Filter
from napari_dtgv.operators.fourier import Fourier
from napari_dtgv.operators.linear import Crop, Identity, Mirror, Operator, Separable, ZeroPadding
from napari_dtgv.optics.forward import Forward
from napari_dtgv.optics.psf import Psf
from napari_dtgv.optics.skirt import SplitPsf

SHAPE = 5, 11, 14


def random(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


LOPSIDED = np.abs(random(3, 5, 7, seed=1)) / 80
BLUR, OTHER = Convolution(LOPSIDED, SHAPE), Convolution(LOPSIDED[:, ::-1], SHAPE)
FORWARD = Forward(Psf(LOPSIDED), 3)
HAZY = SplitPsf(np.asarray(nd.psf.Microscope("widefield", 1.4, 520, (250, 90, 90), 1.515)))
MIRRORED = FORWARD.on_image(Geometry(SHAPE))
OPERATORS = {
    "identity": Identity(),
    "crop": Crop(SHAPE, np.s_[1:4, :, 3:9]),
    "zeros": ZeroPadding([(0, 2), (1, 0), (0, 0)]),
    "mirror, wider than the image": Mirror([(7, 2), (0, 0), (3, 3)]),
    "separable": Separable(random(4, 11), random(20, 14, seed=2)),
    "filter": Filter(BLUR.transfer),
    "sum of filters": BLUR + OTHER,
    "product of filters": BLUR @ OTHER,
    "sum without a transfer function": BLUR + MIRRORED,
    "no blur": Forward(dimensions=3).on_image(Geometry(SHAPE)),
    "open borders": MIRRORED,
    "periodic borders": FORWARD.on_image(Geometry(SHAPE, "periodic")),
    "grid": FORWARD.on_grid(SHAPE),
    "core of a widefield PSF": HAZY.core_on_grid(SHAPE),
    "removal of its glow": HAZY.glow_removal(SHAPE, slice(1, 4)),
}


def test_every_kind_of_operator_is_listed():
    classes = [each for module in (linear, convolution) for each in vars(module).values()]
    kinds = {each for each in classes if isinstance(each, type) and issubclass(each, Operator)}
    assert kinds - {Operator} == set(map(type, OPERATORS.values()))


@pytest.mark.parametrize("name", OPERATORS)
def test_the_adjoint_identity_holds(name):
    operator, x = OPERATORS[name], random(*SHAPE, seed=3)
    x.flags.writeable = False
    y = random(*operator.apply(x).shape, seed=4)
    assert_adjoint(x, operator.apply(x), y, operator.adjoint(y))


def test_open_borders_mirror_the_specimen():
    x = random(*SHAPE)
    expected = ndimage.convolve(x, LOPSIDED, mode="reflect")
    np.testing.assert_allclose(MIRRORED.apply(x), expected, atol=1e-5)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize(
    "name", [each for each in OPERATORS if each.startswith(("sum", "product"))]
)
def test_an_iteration_can_apply_any_of_them_in_place(name, adjoint):
    operator, workspace, x = OPERATORS[name], Fourier(1, SHAPE), random(*SHAPE)

    def fill(first, stop):
        workspace.fields[0, first:stop] = x.reshape(-1, SHAPE[-1])[first:stop]

    operator.in_place(workspace, fill, adjoint)
    expected = operator.adjoint(x) if adjoint else operator.apply(x)
    np.testing.assert_allclose(workspace.fields.reshape(SHAPE), expected, atol=1e-5)
