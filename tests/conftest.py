import os

import pytest
from hypothesis import settings

import napari_dtgv as nd

os.environ["NAPARI_CONFIG"] = ""  # napari then neither reads nor changes the user's own settings.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def sample():
    """A small degraded phantom. Its arrays are read-only, so nothing may write to an input."""
    made = nd.degrade(nd.phantom((144, 160)), nd.psf.gaussian(2), peak=200)
    for array in (made.image, made.truth, made.psf):
        array.flags.writeable = False
    return made


@pytest.fixture
def in_tiles(monkeypatch):
    """A small plane is restored tile by tile, as a large one is."""
    monkeypatch.setattr("napari_dtgv.run.stack.whole_window", lambda _: None)
