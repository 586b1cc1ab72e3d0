"""From an image and arguments to a stream of restored images."""
