"""The Direction widget."""
