"""The degradation that the demo shows, and that the Degrade widget starts from."""

BLUR_SIGMA = 2.0
PEAK_PHOTONS = 200.0
