"""Trace single fibres: find their ridges, link the pieces, and measure each against the noise."""
