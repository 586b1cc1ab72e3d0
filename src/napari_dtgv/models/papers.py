"""The papers that a user of each model should cite."""

KL_DTGV = (
    "di Serafino D, Landi G, Viola M (2021). Directional TGV-based image restoration under Poisson "
    "noise. J. Imaging 7, 99. doi:10.3390/jimaging7060099"
)
DTGV = (
    "Kongskov RD, Dong Y, Knudsen K (2017). Directional total generalized variation regularization."
)
HTVP_OGS = (
    "Jon K, Liu J, Lv X, Zhu W (2021). Poisson noisy image restoration via overlapping group "
    "sparse and nonconvex second-order total variation priors. PLoS ONE 16, e0250260. "
    "doi:10.1371/journal.pone.0250260"
)
NLADSTV = (
    "Demircan-Tureyen E, Kamasak ME (2021). Nonlocal adaptive direction-guided structure tensor "
    "total variation for image recovery. Signal Image Video Process. doi:10.1007/s11760-021-01884-8"
)
RICHARDSON = (
    "Richardson WH (1972). Bayesian-based iterative method of image restoration. J. Opt. Soc. Am. "
    "62, 55. doi:10.1364/JOSA.62.000055"
)
LUCY = (
    "Lucy LB (1974). An iterative technique for the rectification of observed distributions. "
    "Astron. J. 79, 745. doi:10.1086/111605"
)
