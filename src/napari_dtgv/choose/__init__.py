"""Choose a plan with nothing undecided from a request and its image. Start at `choose`."""
