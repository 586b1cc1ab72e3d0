"""The camera, and the pixels that do not follow its noise."""
