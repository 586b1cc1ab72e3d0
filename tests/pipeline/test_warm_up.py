import subprocess
import sys

SCRIPT = """
import gc, sys
import napari_dtgv as nd
from napari_dtgv.run.warm_up import warm_up

def kernels():
    found = [each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher"]
    return sum(len(each.signatures) for each in found)

assert not {"numba", "scipy.optimize", "scipy.interpolate", "scipy.spatial"} & set(sys.modules)
list(warm_up())
ready = kernels()
for psf in (None, nd.psf.gaussian(1)):
    sample = nd.degrade(nd.phantom((64, 64)), psf, peak=50)
    for angle in (None, "local"):
        nd.restore(sample.image, psf, angle=angle)
assert 0 < ready == kernels()
"""


def test_the_import_loads_little_and_warming_up_leaves_no_kernel_to_compile():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
