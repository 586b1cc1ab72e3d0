"""Fourier transforms, differences and convolution, in any number of dimensions."""
