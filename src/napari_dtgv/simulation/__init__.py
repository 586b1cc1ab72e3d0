"""Images with a known truth, and scores against it."""
