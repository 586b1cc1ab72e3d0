"""Follow a plan on one plane, one volume or one tile."""
