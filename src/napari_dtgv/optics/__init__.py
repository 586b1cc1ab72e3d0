"""The PSF: checked, computed, measured on beads, or judged from the image."""
