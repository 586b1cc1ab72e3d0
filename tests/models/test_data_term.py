import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from napari_dtgv.models.data_term import kl_root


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
