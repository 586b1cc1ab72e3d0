import numpy as np
import pytest
from reference import cut_gaussian, load

import napari_dtgv as nd


@pytest.mark.parametrize(
    ("psf", "peak", "eta", "paper"), [(None, 100, 10, 34.92), (cut_gaussian(9, 1), 200, 6, 34.66)]
)
@pytest.mark.parametrize("given", [True, False], ids=["the paper's parameters", "automatic"])
def test_the_mean_over_the_papers_images_matches_its_tables(psf, peak, eta, paper, given):
    arguments = {"noise": "poisson", "fidelity": 3 * peak, "hessian_weight": eta} if given else {}
    scores = []
    for name in ("beauty", "lotus", "dolphin"):
        image = load(f"clean/{name}.png")
        made = nd.degrade(image * peak / image.max(), psf, peak=peak, boundary="periodic")
        result = nd.restore(made.image, psf, model="htvp-ogs", boundary="periodic", **arguments)
        scores.append(nd.metrics.psnr(result.image, made.truth))
    assert np.mean(scores) >= paper - 0.2


def test_the_parameters_follow_the_photon_count_in_any_units():
    image = nd.degrade(nd.phantom((200, 200)), nd.psf.gaussian(1), peak=200).image
    settings = next(nd.iterate(image, model="htvp-ogs")).settings
    assert settings.fidelity == pytest.approx(3 * 200, rel=0.2)
    assert settings.hessian_weight == pytest.approx(15, rel=0.2)
