from functools import partial
from itertools import product

import numpy as np
import pytest

import napari_dtgv as nd
from napari_dtgv.core.progress import completed
from napari_dtgv.pipeline.check import check
from napari_dtgv.pipeline.shared_search import SharedSearch


def searched(image, psf, **arguments):
    search = SharedSearch(partial(check, image, psf, **arguments))
    completed(search.chosen())
    return search


def box_of(search, *arguments):
    return completed(completed(search.preview()).restored(*arguments))


@pytest.mark.parametrize(
    "arguments",
    [{}, {"model": "tgv", "boundary": "periodic"}, {"model": "dtgv", "angle": "local"}],
    ids=str,
)
def test_a_box_is_nearly_that_part_of_the_result_even_at_a_border(sample, arguments):
    search = searched(sample.image, sample.psf, **arguments)
    whole = nd.restore(sample.image, settings=search.settings(), strength=2).image
    for rows, columns in product(
        [range(50), range(47, 97), range(104, 144)], [range(50, 110), range(100, 160)]
    ):
        (box,) = box_of(search, (), rows, columns, 2)
        assert nd.metrics.rmse(box, whole[np.ix_(rows, columns)]) < 0.004 * np.ptp(whole)


@pytest.mark.parametrize("angle", [None, "local"])
def test_a_large_box_takes_fewer_iterations_and_is_as_near(angle):
    made = nd.degrade(nd.phantom((400, 400)), nd.psf.gaussian(2), peak=200)
    search = searched(made.image, made.psf, angle=angle)
    whole = nd.restore(made.image, settings=search.settings())
    for side in (range(256), range(70, 326)):
        *_, last = completed(search.preview()).restored((), side, side)
        assert last.done < 0.75 * whole.iterations
        (box,) = box_of(search, (), side, side)
        assert nd.metrics.rmse(box, whole.image[np.ix_(side, side)]) < 0.004 * np.ptp(whole.image)


def test_each_plane_and_channel_has_its_own_choices():
    clean = np.array([[k * nd.phantom((96, 96), angle) for k in (1, 50)] for angle in (20, -60)])
    image = nd.degrade(clean, peak=500, channel_axis=1).image
    search = searched(image, None, model="dtgv", channel_axis=1)
    whole = nd.restore(image, model="dtgv", channel_axis=1).image[1, :, 30:60, 20:50]
    for box, part in zip(box_of(search, (1,), range(30, 60), range(20, 50)), whole, strict=True):
        assert nd.metrics.rmse(box, part) < 0.01 * np.ptp(part)


def test_a_search_that_is_left_goes_on_where_it_was(sample):
    search, hand_overs = SharedSearch(partial(check, sample.image, sample.psf)), 0
    while search.plan is None:
        next(search.chosen(), None)
        hand_overs += 1
    assert hand_overs > 10
    assert search.settings() == nd.restore(sample.image, sample.psf).settings
