"""Run settings that leave nothing to choose, on one plane or one tile."""
