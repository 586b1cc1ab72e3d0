"""Plans for tests of the layers that do not know `Settings`."""

from napari_dtgv.core.progress import completed
from napari_dtgv.pipeline.check import check
from napari_dtgv.pipeline.steps import choose


def channel_plan(image, psf=None, **arguments):
    """Return the plan that `restore` would follow for the image's one channel."""
    (plan,) = completed(choose(check(image, psf, **arguments))).channels
    return plan
