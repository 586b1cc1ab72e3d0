import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from napari_dtgv.models.data_term import fit_prox, kl_root


@given(
    point=st.floats(-5, 5),
    counts=st.floats(0, 5),
    step=st.floats(1e-3, 1e3),
    shift=st.sampled_from([0, 0.3, 40, 1e4]),
)
def test_the_kl_prox_finds_the_zero_of_the_derivative_even_under_a_large_shift(
    point, counts, step, shift
):
    def derivative(z):
        return step * (1 - (counts + shift) / (z + shift)) + z - point

    lowest = -shift + 1e-9
    expected = lowest if derivative(lowest) > 0 else optimize.brentq(derivative, lowest, 10)
    assert abs(kl_root(*np.float32([point, counts, step, shift])) - expected) < 1e-5


@pytest.mark.parametrize("shift", [3, np.inf])
@pytest.mark.parametrize(("point", "data"), [(9, 7), (5, 7), (9, 6)])
def test_a_saturated_pixel_only_pulls_upwards(point, data, shift):
    z = np.linspace(0, 12, 24_001)
    held = np.minimum(z, 7) if data == 7 else z
    fit = (held - data) ** 2 / 2 if shift == np.inf else special.kl_div(data + shift, held + shift)
    expected = z[np.argmin(2 * fit + (z - point) ** 2 / 2)]
    assert fit_prox(*np.float32([point, data, 2, shift, 7])) == pytest.approx(expected, abs=1e-3)
