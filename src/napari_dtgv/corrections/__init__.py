"""The flaws of the instrument: found in one pass over an image, and corrected as it is read."""
