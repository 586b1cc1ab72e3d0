from typing import get_args

import numpy as np
import pytest
from reference import PROBLEMS, load
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.direction.estimate import Estimator


def apart(first, second):
    return abs((first - second + 90) % 180 - 90)


@pytest.mark.parametrize("method", ["hough", "spectrum"])
@pytest.mark.parametrize("problem", PROBLEMS[::2], ids=str)
def test_the_reference_problems_lie_at_20_degrees(problem, method):
    assert apart(nd.estimate_direction(problem.make()[0], method).angle, 20) <= 1


@pytest.mark.parametrize("angle", [*np.arange(-88.7, 90, 13.3).round(1), -45, 0, 45, 90])
def test_spectrum_finds_any_angle_at_31_db_under_a_disk_of_radius_9(angle):
    image = nd.degrade(nd.phantom(angle=angle, seed=abs(int(angle))), nd.psf.disk(9), snr=31).image
    found = nd.estimate_direction(image)
    assert apart(found.angle, angle) <= 1
    assert -90 < found.angle <= 90


@pytest.mark.parametrize("turn", range(0, 180, 25))
def test_spectrum_follows_the_papers_phantom_as_it_turns(turn):
    clean = ndimage.rotate(
        load("clean/fibre_phantom.tif"), turn, reshape=False, order=1, mode="reflect"
    )
    image = nd.degrade(clean, nd.psf.disk(9), snr=31).image
    assert apart(nd.estimate_direction(image).angle, 20 + turn) <= 1


@pytest.mark.parametrize("method", get_args(Estimator))
@pytest.mark.parametrize("shape", [(128, 320), (320, 128)])
@pytest.mark.parametrize("angle", [30, -30])
def test_stripes_in_wide_and_tall_frames(method, shape, angle):
    rows, columns = np.indices(shape)
    stripes = np.sin((rows * np.cos(np.radians(angle)) + columns * np.sin(np.radians(angle))) / 2)
    found = nd.estimate_direction(stripes, method)
    assert apart(found.angle, angle) <= 1
    assert found.confidence > 0.9
    assert apart(found.angles[found.scores.argmax()], found.angle) <= 0.5


@pytest.mark.parametrize("method", get_args(Estimator))
def test_what_has_no_direction_gets_no_confidence(method):
    noise = np.random.default_rng(0).normal(size=(256, 256))
    rings = np.sin(np.hypot(*np.indices(noise.shape) - 127.5) / 2)
    for image in (noise, ndimage.gaussian_filter(noise, 3), rings, np.zeros((9, 9)), noise[:1, :2]):
        assert nd.estimate_direction(image, method).confidence < 0.1


@pytest.mark.parametrize("angle", [-70, -45, 0, 20, 90])
def test_gradient_is_within_the_papers_15_degrees_at_20_percent_noise(angle):
    clean = nd.phantom((256, 256), angle)
    image = nd.degrade(clean, sigma=0.2 * np.sqrt(np.mean(clean**2))).image
    assert apart(nd.estimate_direction(image, "gradient").angle, angle) <= 15


@pytest.mark.parametrize(
    ("method", "psf"), [("tensor", None), ("dpe", None), ("dpe", nd.psf.gaussian(1.5))]
)
def test_a_field_follows_rings_round(method, psf):
    down, right = np.indices((140, 180)) - 70.5
    image = nd.degrade(np.sin(np.hypot(down, right) / 2), psf, sigma=0.1).image
    field = nd.estimate_direction_field(image, method, psf=psf)
    assert np.median(apart(field.angle, np.degrees(np.arctan2(right, down)))) < 3
    assert np.median(field.coherence) > 0.8
    assert -90 < field.angle.min() <= field.angle.max() <= 90


@pytest.mark.parametrize("method", ["tensor", "dpe"])
def test_a_flat_image_has_no_coherence(method):
    assert not nd.estimate_direction_field(np.full((2, 30), 7), method).coherence.any()


def test_holes_and_offsets_do_not_turn_the_estimate(sample):
    image = sample.image * 50.0 + 32768
    image[40:44, 50:54] = np.nan
    assert apart(nd.estimate_direction(image).angle, 20) <= 1


def test_an_unknown_method_lists_the_others(sample):
    with pytest.raises(ValueError, match="spectrum, hough"):
        nd.estimate_direction(sample.image, "radon")
