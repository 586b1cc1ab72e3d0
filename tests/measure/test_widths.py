import numpy as np
import pytest

from napari_dtgv.measure.widths import fibre_width

X = np.arange(41.0)


def fibre(middle, sigma):
    return np.exp(-(((X - middle) / sigma) ** 2) / 2)


@pytest.mark.parametrize("sigma", [0.9, 1.5, 4, 7])
def test_the_width_of_a_gaussian_fibre_is_right_under_noise(sigma):
    values = np.random.default_rng(0).poisson(100 + 2000 * fibre(20.3, sigma))
    assert fibre_width(65 * X, values) == pytest.approx(65 * 2.355 * sigma, rel=0.05)


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).normal(size=41),
        fibre(12, 2) + 0.6 * fibre(28, 2),
        fibre(17, 2) + fibre(23, 2),
        fibre(1, 3),
        np.tanh(X - 20),
        1 - fibre(20, 2),
        np.ones(41),
        X * np.nan,
    ],
    ids=["noise", "two", "two that touch", "half", "edge", "dark", "flat", "missing"],
)
def test_what_is_no_single_fibre_has_no_width(values):
    assert fibre_width(X, values) is None
