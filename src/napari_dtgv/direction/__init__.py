"""Which way the structure of an image runs. One file an estimator."""
