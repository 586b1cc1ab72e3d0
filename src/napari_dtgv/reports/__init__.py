"""Put a restoration into words, for the command line and the viewer alike."""
