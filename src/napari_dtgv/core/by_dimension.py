"""The tuned numbers that differ between planes and volumes, in one table.

Each entry maps the number of dimensions to its value. The `automatic` and `volumes` benchmarks
measure what a change to one of them does.
"""

# Solving

# The default tolerance of ADMM. What a volume still gains below its tolerance is mostly under
# 0.1 dB, and 0.3 dB on straight fibres under a widefield PSF.
TOLERANCE = {2: 1e-3, 3: 1e-2}

# The first ADMM penalty on TGV's second-order term. It adapts, so it changes only the speed.
SECOND_ORDER_PENALTY = {2: 3.0, 3: 1.5}

# A factor on the first penalty of a data term with blur. A 3D PSF passes few frequencies, so the
# data hold the image less firmly than the curvature of the term suggests.
BLURRED_DATA_PENALTY = {2: 1.0, 3: 0.5}

# The peak memory of one channel, in bytes per pixel, as the `large` and `volumes` benchmarks
# measure it. In a volume it counts for each voxel of the padded grid.
BYTES_PER_PIXEL = {2: 170, 3: 180}

# Following directions

# A factor on the squared slope below which a first restoration is taken to show only noise.
# Deblurring a volume leaves far more noise behind, and that noise would be given directions.
NOISE_SLOPE_FACTOR = {2: 1, 3: 25}

# The confidence from which the search tries one angle for the whole image. Below it, one angle may
# still have the lowest error, but it combs out the fibres that run another way.
ONE_DIRECTION_CONFIDENCE = {2: 0.9, 3: 0.65}

# Estimating the error

# The error estimate stops undoing the blur where the PSF passes less than this share of the power.
# A 3D PSF passes less at every frequency, so its limit is lower.
STABLE_POWER = {2: 2e-3, 3: 3e-4}

# The weight of the noise that a result holds beyond that limit. In a volume it is low, because
# there the lower bound wins back nearly as much true detail at those frequencies.
UNSEEN_NOISE_WEIGHT = {2: 1, 3: 0.2}

# Finishing

# The sides, in pixels, of the Wiener windows among which the search shares out the result. A
# window's cost grows with its volume, so a volume gets fewer and smaller ones.
WIENER_WINDOWS = {2: (12, 30, 72), 3: (9, 18)}

# The same for the second of two passes, whose guide has finer detail.
SECOND_PASS_WINDOWS = {2: (9, 24, 60), 3: (9, 18)}

# The side of the window of the first of two passes.
FIRST_PASS_WINDOW = {2: 24, 3: 12}

# The largest side of a window that reaches across time, which has one more axis to hold in memory.
LARGEST_WINDOW_ACROSS_TIME = {2: 30, 3: 18}

# Where the PSF passes less than this share of the power, the Wiener filter keeps the model's
# result. Otherwise a widefield stack would lose the missing cone that the lower bound filled in.
SPARED_POWER = {2: 0, 3: 0.02}
